"""Spare a start Alembic, which is slow to load, where there is nothing to migrate."""

from pathlib import Path

import sqlalchemy as sa

from csms.store.migrations.triggers import append_only
from csms.store.tables import metadata

_APPEND_ONLY = {
    "ledger": "ledger",
    "audit_log": "audit log",
    "invoices": "list of invoices",
    "invoiced_entries": "list of invoiced entries",
}
_VERSION = sa.Table(
    "alembic_version",
    sa.MetaData(),
    sa.Column("version_num", sa.String(32), nullable=False),
    sa.PrimaryKeyConstraint("version_num", name="alembic_version_pkc"),
)


def latest_revision() -> str:
    """Each migration's file begins with its revision, as in `v001_first_schema.py`."""
    return max(file.name[1:4] for file in Path(__file__).with_name("versions").glob("v*.py"))


def made_current(connection: sa.Connection) -> bool:
    """Whether it has the latest schema, which an empty SQLite database is given at once."""
    tables = sa.inspect(connection).get_table_names()
    if tables or connection.dialect.name != "sqlite":
        found = connection.scalars(_VERSION.select()).all() if _VERSION.name in tables else []
        return found == [latest_revision()]
    metadata.create_all(connection, checkfirst=False)
    for table, name in _APPEND_ONLY.items():
        for statement in append_only(table, name, "sqlite"):
            connection.exec_driver_sql(statement)
    connection.execute(metadata.tables["lease"].insert(), {"id": 1, "epoch": 0, "expires_at": 0})
    _VERSION.create(connection)
    connection.execute(_VERSION.insert(), {"version_num": latest_revision()})
    return True
