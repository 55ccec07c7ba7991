import asyncio
import threading

import pytest
import sqlalchemy as sa

from csms.site.records import StoreError
from csms.store import leases, schema
from csms.store.database import Database

ONE, TWO = (leases.Holder(name, "127.0.0.1", {"ocpp_port": 1}) for name in ("one", "two"))


@pytest.fixture
async def connect(on_postgres):
    opened = []

    def make(epoch=None):
        opened.append(Database(on_postgres["database"], on_postgres["database_schema"], epoch))
        return opened[-1]

    await asyncio.gather(make().open(), make().open())
    yield make
    for database in opened:
        await database.close()


def write(db):
    db.execute(schema.notes.insert().values(id="written", state="{}"))


async def test_of_many_who_ask_at_once_one_gets_the_lease(connect):
    nodes = [leases.Holder(str(number), "", {}) for number in range(6)]
    terms = await asyncio.gather(
        *(connect().run(lambda db, me=me: leases.contend(db, me)) for me in nodes)
    )
    assert len({(term.epoch, term.holder.node) for term in terms}) == 1


async def test_a_node_whose_lease_was_taken_can_store_nothing_and_so_raise_nothing(connect):
    free = connect()
    first = await free.run(lambda db: leases.contend(db, ONE))
    old = connect(first.epoch)
    assert await old.run(lambda db: db.scalar(sa.select(1))) == 1
    assert await free.run(lambda db: leases.contend(db, TWO)) == first

    await free.run(lambda db: leases.extend(db, first.epoch, 0))
    second = await free.run(lambda db: leases.contend(db, TWO))
    with pytest.raises(StoreError, match="another node"):
        await old.run(write)
    assert old.lost.is_set()
    assert not await free.run(lambda db: leases.extend(db, first.epoch))
    await connect(second.epoch).run(write)


async def test_a_lost_connection_ends_the_epoch_since_a_commit_may_or_may_not_have_happened(
    connect,
):
    term = await connect().run(lambda db: leases.contend(db, ONE))
    database = connect(term.epoch)
    with pytest.raises(StoreError):
        await database.run(
            lambda db: db.exec_driver_sql("SELECT pg_terminate_backend(pg_backend_pid())")
        )
    assert database.lost.is_set()
    with pytest.raises(StoreError):
        await database.run(write)


async def test_a_controller_that_hangs_in_mid_statement_does_not_hold_up_its_successor(connect):
    free, begun = connect(), threading.Event()
    first = await free.run(lambda db: leases.contend(db, ONE))

    def hang(db):
        write(db)
        begun.set()
        db.exec_driver_sql("SELECT pg_sleep(60)")

    hanging = asyncio.create_task(connect(first.epoch).run(hang))
    assert await asyncio.to_thread(begun.wait, 60)
    await free.run(lambda db: leases.extend(db, first.epoch, 0))
    second = await free.run(lambda db: leases.contend(db, TWO))
    assert second.holder == TWO
    with pytest.raises(StoreError):
        await hanging
    await connect(second.epoch).run(write)  # Its key is free, so the old write is undone.
