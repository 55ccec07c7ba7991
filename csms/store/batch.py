"""One commit's changes, as rows. A meter reading's share of them is kept cheap."""

import sqlite3
from collections import defaultdict
from functools import cache
from importlib import import_module
from itertools import chain
from typing import Any

import sqlalchemy as sa

from csms.store import schema
from csms.store.rows import READING_COLUMNS, Row
from csms.store.signed_readings import signed_records

_NEW_STATE = "UPDATE sessions SET state = ? WHERE id = ?"
_READINGS_AT_ONCE = 50
"""In one statement. Each statement hands over the interpreter's lock several times."""
_PLAIN = {schema.chargers, schema.notes, schema.profiles, schema.decisions}
"""Those that are written often, and whose values need no conversion."""


class Batch:
    def __init__(self) -> None:
        self.rows: dict[sa.Table, list[Row]] = defaultdict(list)
        """Stored in this order. One with a `state` replaces any of the same id."""
        self.deleted: dict[sa.Table, list[object]] = {}
        """Ids."""
        self.session_states: list[tuple[str, int]] = []
        """For sessions whose other columns stand, which spares their indexes."""
        self.readings: list[tuple[object, ...]] = []

    def store(self, connection: sa.Connection) -> None:
        dialect, driver = connection.dialect.name, connection.connection.driver_connection
        for table, keys in self.deleted.items():
            for key in keys:
                connection.execute(table.delete().where(table.c.id == key))
        # Straight to the driver where that can be: SQLAlchemy's work costs more than the storing.
        for table, rows in self.rows.items():
            if rows and table in _PLAIN and isinstance(driver, sqlite3.Connection):
                driver.executemany(_for_sqlite(table, *rows[0]), rows)
            elif rows:
                connection.execute(_statement(table, dialect), rows)
        single = len(self.readings) % _READINGS_AT_ONCE
        together = [
            tuple(chain.from_iterable(self.readings[first : first + _READINGS_AT_ONCE]))
            for first in range(single, len(self.readings), _READINGS_AT_ONCE)
        ]
        for sql, values in (
            (_NEW_STATE, self.session_states),
            (_new_readings(1), self.readings[:single]),
            (_new_readings(_READINGS_AT_ONCE), together),
        ):
            if values and isinstance(driver, sqlite3.Connection):
                driver.executemany(sql, values)
            elif values:
                connection.exec_driver_sql(sql.replace("?", "%s"), values)


@cache
def _new_readings(count: int) -> str:
    row = f"({', '.join('?' * len(READING_COLUMNS))})"
    return f"INSERT INTO readings ({', '.join(READING_COLUMNS)}) VALUES {', '.join([row] * count)}"


@cache
def _for_sqlite(table: sa.Table, *columns: str) -> str:
    dialect = import_module("sqlalchemy.dialects.sqlite").dialect(paramstyle="named")
    return str(_statement(table, "sqlite").compile(dialect=dialect, column_keys=columns))


@cache
def _statement(table: sa.Table, dialect: str) -> Any:
    statement = import_module(f"sqlalchemy.dialects.{dialect}").insert(table)
    if table is signed_records:
        return statement.on_conflict_do_nothing()
    if "state" not in table.c:
        return table.insert()
    changes = {
        column.name: statement.excluded[column.name] for column in table.c if column.name != "id"
    }
    return statement.on_conflict_do_update(index_elements=["id"], set_=changes)
