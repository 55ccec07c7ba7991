import asyncio
import json

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from csms.server.ports import StartError
from csms.store.journal import LATER_SECONDS
from csms.store.rows import SESSION
from csms.store.tables import metadata
from tests.csms.park import Park, both_versions, fast
from tests.csms.scripted import CallError
from tests.csms.store.stores import refuses, sql, sqlite_at, work_on


@fast
async def test_the_migrations_build_the_schema_that_the_code_uses(park, each_database):
    await park.open(server=each_database)
    differences = work_on(
        each_database, lambda db: compare_metadata(MigrationContext.configure(db), metadata)
    )
    assert differences == []


@fast
async def test_a_session_leaves_its_history(park, each_database):
    await park.open(server=each_database)
    charger = await park.charger()
    await charger.start()
    await charger.meter(100)
    await charger.stop(2000)
    await park.close()
    registers = sql(each_database, "SELECT import_wh FROM readings ORDER BY id")
    assert registers == [(0,), (100_000,), (2_000_000,)]
    assert sql(each_database, "SELECT outcome FROM profiles") == [("accepted",)] * 2
    assert ('{"1":32}',) in sql(each_database, "SELECT granted_amps FROM decisions")


@fast
async def test_a_running_session_is_stored_whole_some_time_after_its_readings(park, each_database):
    await park.open(server=each_database, site={"mechanism": "quote"})
    charger = await park.charger()
    await charger.start()
    await park.request(charger, energy_kwh=5)
    for wh in (100, 250):
        await park.settle(60)
        await charger.meter(wh, Power_Active_Import=7400, SoC=41)
        await park.settle(2)
    newest = "SELECT session, import_wh, power_w, soc FROM readings ORDER BY id DESC LIMIT 1"
    assert sql(each_database, newest) == [(1, 250_000, 7400, 41)]
    await park.settle(LATER_SECONDS)
    session = park.server.context.site.sessions.by_id[1]
    [(state,)] = sql(each_database, "SELECT state FROM sessions")
    assert json.loads(state) == json.loads(SESSION.dump_json(session))
    assert SESSION.validate_json(state).imported.total_wh == 250


@fast
async def test_the_ledger_and_the_audit_log_cannot_be_changed(park, each_database):
    await park.open(server=each_database)
    charger = await park.charger()
    await charger.start()
    await park.request(charger, energy_kwh=5)
    await charger.stop(2000)
    await park.close()
    for table in ("ledger", "audit_log"):
        refuses(each_database, f"UPDATE {table} SET at = 0", "append-only")
        refuses(each_database, f"DELETE FROM {table}", "append-only")


@fast
async def test_sessions_and_statements_are_found_by_a_tag_in_any_case(park, each_database):
    await park.open(server=each_database)
    charger = await park.charger()
    for tag, wh in (("Äb12", 2000), ("other", 1000), ("äB12", 4000)):
        await charger.start(tag=tag)
        await park.settle(900)
        await charger.stop(wh)
    assert [session["id"] for session in await park.items("sessions", tag="ÄB12")] == [3, 1]
    lines = await park.items("statements/lines", tag="ÄB12", month="2026-03")
    assert [(line["session"], line["amount"]) for line in lines] == [(1, 0.50), (3, 1.00)]


@both_versions
@fast
async def test_a_stop_that_cannot_be_stored_is_not_confirmed(park, each_database, version):
    await park.open(server=each_database)
    charger = await park.charger(version=version)
    await charger.start()
    await park.settle(900)
    sql(each_database, "ALTER TABLE ledger RENAME TO away")
    with pytest.raises(CallError, match="InternalError"):
        await charger.stop(2000)
    assert sql(each_database, "SELECT ended_at FROM sessions") == [(None,)]
    sql(each_database, "ALTER TABLE away RENAME TO ledger")
    await charger.stop(2000)
    assert sql(each_database, "SELECT session, amount FROM ledger") == [(1, 500)]


@fast
async def test_a_full_disk_confirms_only_what_it_stored(park):
    await park.open()
    database, file = park.server.context.database, sqlite_at(park.folder / "csms.db")
    charger = await park.charger()
    await database.run(lambda db: db.exec_driver_sql("PRAGMA max_page_count = 1").all())
    confirmed = []

    async def visit_for_ever():
        for _ in range(200):
            await charger.start()
            confirmed.append((charger.transactions[1], False))
            await asyncio.sleep(60)
            await charger.stop(100)
            confirmed[-1] = charger.transactions[1], True

    with pytest.raises(CallError, match="InternalError"):
        await visit_for_ever()
    assert "full" in park.server.context.journal.failure
    assert confirmed
    assert sql(file, "SELECT id, ended_at IS NOT NULL FROM sessions ORDER BY id") == confirmed
    assert sql(file, "SELECT session FROM ledger") == [(n,) for n, ended in confirmed if ended]

    await database.run(lambda db: db.exec_driver_sql("PRAGMA max_page_count = 100000").all())
    await park.settle(2)
    assert park.server.context.journal.failure is None


@fast
async def test_two_servers_cannot_share_a_sqlite_file(park):
    await park.open()
    assert sql(sqlite_at(park.folder / "csms.db"), "PRAGMA journal_mode") == [("wal",)]
    with pytest.raises(StartError, match="another server"):
        await Park(park.clock, park.folder).open()


@fast
async def test_a_database_from_a_later_release_is_left_alone(park, each_database):
    await park.open(server=each_database)
    await park.close()
    sql(each_database, "UPDATE alembic_version SET version_num = '999'")
    with pytest.raises(StartError, match="later release"):
        await park.open(server=each_database)
