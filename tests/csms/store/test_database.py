import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from csms.cli.ports import StartError
from csms.store.database import migrate
from csms.store.schema import metadata
from tests.csms.park import Park, fast


def test_the_migrations_build_the_schema_that_the_code_uses():
    with sa.create_engine("sqlite://", poolclass=sa.NullPool).begin() as connection:
        migrate(connection)
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


@fast
async def test_a_session_leaves_its_history_and_a_ledger_that_cannot_be_changed(park):
    await park.open()
    charger = await park.charger()
    await charger.start()
    await charger.meter(100)
    await charger.stop(2000)
    await park.close()
    with closing(sqlite3.connect(park.folder / "csms.db")) as db:
        assert db.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        assert db.execute("SELECT import_wh FROM readings").fetchall() == [
            (0,),
            (100_000,),
            (2_000_000,),
        ]
        assert db.execute("SELECT outcome FROM profiles").fetchall() == [("accepted",)] * 2
        assert ('{"1":32}',) in db.execute("SELECT granted_amps FROM decisions").fetchall()
        for change in ("UPDATE ledger SET amount = 0", "DELETE FROM ledger"):
            with pytest.raises(sqlite3.IntegrityError, match="append-only"):
                db.execute(change)


@fast
async def test_two_servers_cannot_share_a_database(park):
    await park.open()
    with pytest.raises(StartError, match="another server"):
        await Park(park.clock, park.folder).open()


@fast
async def test_a_database_from_a_later_release_is_left_alone(park):
    await park.open()
    await park.close()
    with closing(sqlite3.connect(park.folder / "csms.db", isolation_level=None)) as db:
        db.execute("UPDATE alembic_version SET version_num = '999'")
    with pytest.raises(StartError, match="later release"):
        await park.open()
