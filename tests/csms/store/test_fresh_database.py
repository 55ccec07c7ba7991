"""A new SQLite database is made without the migrations, and must be what they would make."""

import re

import sqlalchemy as sa

from csms.store.database import migrate
from csms.store.engines import create_engine
from csms.store.migrations.fresh import latest_revision, made_current


def described(db):
    """The order of columns aside: every statement names them."""
    look, found = sa.inspect(db), {}
    for name in look.get_table_names():
        found[name] = {
            "columns": sorted(map(repr, look.get_columns(name))),
            "key": look.get_pk_constraint(name),
            "references": sorted(map(repr, look.get_foreign_keys(name))),
            "unique": sorted(map(repr, look.get_unique_constraints(name))),
            "checks": look.get_check_constraints(name),
            "rows": db.exec_driver_sql(f"SELECT * FROM {name}").mappings().all(),
        }
    for kind, name, sql in db.exec_driver_sql("SELECT type, name, sql FROM sqlite_master"):
        options = re.findall("AUTOINCREMENT|WITHOUT ROWID|STRICT|COLLATE \\w+", sql or "")
        found[kind, name] = options if kind == "table" else sql
    return found


def made(work):
    engine = create_engine("sqlite://")
    try:
        with engine.begin() as db:
            return work(db), described(db)
    finally:
        engine.dispose()


def test_a_new_database_is_the_one_that_all_migrations_make():
    _, migrated = made(lambda db: (migrate(db, "001"), migrate(db)))
    assert made(made_current) == (True, migrated)
    assert migrated["alembic_version"]["rows"] == [{"version_num": latest_revision()}]


def test_only_a_database_of_the_latest_revision_is_taken_for_current():
    def verdicts(db):
        migrate(db, "004")
        older = made_current(db)
        migrate(db)
        latest = made_current(db)
        db.exec_driver_sql("UPDATE alembic_version SET version_num = '999'")
        return older, latest, made_current(db)

    assert made(verdicts)[0] == (False, True, False)
