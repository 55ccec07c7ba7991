"""The database's one connection is kept between commits, and made anew once it has failed."""

import pytest
import sqlalchemy as sa

from csms.site.events import Reading
from csms.site.records import MeterRecord, StoreError
from csms.store.database import Database
from csms.store.journal import SqlJournal


async def test_what_was_queued_while_postgresql_had_hung_up_is_stored_once(on_postgres):
    database, other = (Database(*on_postgres.values()) for _ in range(2))
    await database.open()
    journal = SqlJournal(database)
    backend = await database.run(lambda db: db.scalar(sa.func.pg_backend_pid()))
    await other.run(lambda db: db.scalar(sa.func.pg_terminate_backend(backend, 5000)))
    for n in range(60):
        journal.append(MeterRecord("A", 1, 7, Reading(at=n)))
    with pytest.raises(StoreError):
        await journal.durable()
    assert [reading.at for reading in await journal.readings_of(7)] == list(range(60))
    await journal.close()
    await database.close()
    await other.close()


async def test_a_batch_that_sqlite_refuses_half_way_leaves_nothing_behind(tmp_path):
    database = Database(f"sqlite:///{tmp_path / 'csms.db'}")
    await database.open()
    journal = SqlJournal(database)
    refuse = (
        "CREATE TRIGGER refuse BEFORE INSERT ON readings WHEN new.at = 55"
        " BEGIN SELECT RAISE(FAIL, 'no room'); END"
    )
    await database.run(lambda db: db.exec_driver_sql(refuse))
    for n in range(60):
        journal.append(MeterRecord("A", 1, 7, Reading(at=n)))
    with pytest.raises(StoreError, match="no room"):
        await journal.durable()
    await database.run(lambda db: db.exec_driver_sql("DROP TRIGGER refuse"))
    assert [reading.at for reading in await journal.readings_of(7)] == list(range(60))
    await journal.close()
    await database.close()
