"""One commit's changes, as rows. A meter reading's share of them is kept cheap."""

from collections import defaultdict
from functools import cache
from importlib import import_module
from typing import Any

import sqlalchemy as sa

from csms.store.rows import READING_COLUMNS, Row
from csms.store.signed_readings import signed_records

_NEW_STATE = "UPDATE sessions SET state = ? WHERE id = ?"
_NEW_READING = (
    f"INSERT INTO readings ({', '.join(READING_COLUMNS)})"
    f" VALUES ({', '.join('?' * len(READING_COLUMNS))})"
)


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
        dialect = connection.dialect.name
        for table, keys in self.deleted.items():
            for key in keys:
                connection.execute(table.delete().where(table.c.id == key))
        for table, rows in self.rows.items():
            if rows:
                connection.execute(_statement(table, dialect), rows)
        # Straight to the driver: SQLAlchemy's work on each row would cost as much as storing it.
        for sql, values in ((_NEW_STATE, self.session_states), (_NEW_READING, self.readings)):
            if values:
                marked = sql if dialect == "sqlite" else sql.replace("?", "%s")
                connection.exec_driver_sql(marked, values)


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
