import asyncio
import sqlite3
from contextlib import closing

import pytest

from csms.site.records import StoreError
from csms.store import backup, restore
from csms.store.backup import BackupError, back_up
from csms.store.database import Database
from tests.csms.feeds.test_webhook import receiving
from tests.csms.park import START, both_versions, fast
from tests.csms.scripted import CallError
from tests.csms.store.stores import address, refuses, sql, sqlite_at
from tests.csms.store.test_migrations import make

SITE = '[site]\nlimit_amps = 40\n[prices]\nflat = 0.25\n[server]\ndatabase = "{}"\n'


async def visit(park, charger, wh=2000):
    await charger.start()
    await park.settle(900)
    await charger.stop(wh)


async def take(park, name="site.backup"):
    await park.settle(2)
    server = park.config.server
    back_up(server.database, server.database_schema, park.folder / name)
    return park.folder / name


async def go_back(park, file, settings=None):
    settings = settings or sqlite_at(park.folder / f"restored-{park.clock()}.db")
    await park.close()
    await restore.restore(*address(settings), file, park.clock())
    await park.open(**(park.sections | {"server": settings}))


async def books(park):
    sessions = await park.items("sessions")
    live = {"limit_amps", "plan", "plan_kw", "power_w"}
    return (
        [s if s["ended_at"] else {k: s[k] for k in s.keys() - live} for s in sessions],
        await park.items("ledger"),
        await park.items("statements/lines", month="2026-03"),
    )


@fast
async def test_a_restored_backup_gives_the_same_sessions_and_ledger(park, each_database, target):
    await park.open(server=each_database)
    one, two = await park.row(2)
    await visit(park, one)
    await visit(park, two, 3333)
    await two.start(tag="Ünï")
    await park.request(two, energy_kwh=5)
    await park.settle(600)
    await two.meter(1000)
    file = await take(park)
    assert file.stat().st_mode & 0o777 == 0o600
    before, audit = await books(park), sql(each_database, "SELECT * FROM audit_log")
    await visit(park, one)  # The server goes on, and the backup does not see this.

    await go_back(park, file, target)
    assert await books(park) == before
    assert sql(target, "SELECT * FROM audit_log") == audit != []
    await park.connect(two, boot=False)
    await park.request(two, energy_kwh=6)
    await two.stop(2000)
    assert [(e["id"], e["amount"]) for e in await park.items("ledger")] == [
        (3, 0.50),
        (2, 0.83),
        (1, 0.50),
    ]
    refuses(target, "DELETE FROM ledger", "append-only")


def test_a_backup_of_postgresql_shows_one_moment(on_postgres, tmp_path, monkeypatch):
    make(on_postgres, "003")
    copy_rows = backup.copy_rows

    def copy_while_others_write(source, copy, tables):
        for table in tables:
            sql(on_postgres, "UPDATE sessions SET tag = 'later'", "DELETE FROM alerts")
            copy_rows(source, copy, [table])

    monkeypatch.setattr(backup, "copy_rows", copy_while_others_write)
    back_up(*address(on_postgres), tmp_path / "file")
    assert sql(sqlite_at(tmp_path / "file"), "SELECT tag FROM sessions, alerts") == [("Ab12",)] * 2


@both_versions
@pytest.mark.parametrize("clears", [True, False])
@fast
async def test_the_fuse_rule_holds_for_a_car_that_the_backup_never_saw(park, version, clears):
    await park.open()
    one, two = await park.row(2, version)
    if not clears:
        one.replies["ClearChargingProfile"] = CallError("NotImplemented", "")
    file = await take(park)
    await one.start()
    assert one.amps() == 32
    await go_back(park, file)

    await park.connect(two, boot=False)
    await two.start()
    await park.settle(10)
    assert two.amps() == 8
    await park.connect(one, boot=False)
    await park.settle(10)
    assert (one.amps(), two.amps()) == ((0, 32) if clears else (32, 8))
    one.end_transaction()
    status = {"connectorId": 1, "errorCode": "NoError", "status": "Available"}
    if version != "1.6":
        status = {"evseId": 1, "connectorId": 1, "connectorStatus": "Available"}
    await one.call("StatusNotification", status | {"timestamp": one.now()})
    await park.settle(10)
    assert two.amps() == 32


@fast
async def test_no_session_is_confused_with_one_that_the_backup_never_saw(park):
    await park.open()
    one, two = await park.row(2)
    await one.start()
    file = await take(park)
    await one.stop(0)
    await one.start(tag="NEXT")
    given = [1, one.transactions[1]]
    for _ in range(2):
        await park.settle(600)
        await go_back(park, file)
        await park.connect(two)
        await visit(park, two)
        assert max(given) < two.transactions[1] < 2**31
        given.append(two.transactions[1])
    await park.connect(one, boot=False)
    await one.meter(3000)
    await one.stop(4000)
    first = await park.session(one)
    assert (first["id"], first["payment"]) == (1, 0.00)
    assert first["ended_at"]
    assert sql(park.sections["server"], "SELECT transaction_id FROM orphans") == [("2",)]


@fast
async def test_the_webhook_repeats_an_id_only_for_the_same_entry(park):
    async with receiving() as (receiver, webhook):
        await park.open(webhook=webhook)
        charger = await park.charger()
        receiver.status = 500
        await visit(park, charger)
        file = await take(park)
        receiver.status = 200
        await visit(park, charger)
        await go_back(park, file)
        await visit(park, await park.connect(charger))

    pairs = {(event["id"], event["session"]) for event in receiver.events}
    assert len(pairs) == len(dict(pairs)) == len({session for _, session in pairs}) == 3


@pytest.fixture
def file(tmp_path):
    make(source := sqlite_at(tmp_path / "source.db"), "003")
    back_up(*address(source), tmp_path / "site.backup")
    return tmp_path / "site.backup"


def fill(settings, file):
    return asyncio.run(restore.restore(*address(settings), file, START))


def test_a_database_with_data_is_refused_and_not_even_migrated(file, each_database):
    make(each_database, "001")
    with pytest.raises(StoreError, match="has data already"):
        fill(each_database, file)
    assert sql(each_database, "SELECT version_num FROM alembic_version") == [("001",)]


async def while_in_use(settings, file):
    server = Database(*address(settings))
    try:
        await server.open()
        sql(settings, "UPDATE lease SET expires_at = 1e11")
        await restore.restore(*address(settings), file, START)
    finally:
        await server.close()


def test_an_empty_database_with_a_running_server_is_refused(file, each_database):
    with pytest.raises(StoreError, match="server is using it"):
        asyncio.run(while_in_use(each_database, file))


def test_a_restore_that_fails_at_its_end_leaves_nothing(file, each_database, tmp_path):
    sql(source := sqlite_at(tmp_path / "source.db"), "UPDATE chargers SET state = '{'")
    back_up(*address(source), tmp_path / "bad.backup")
    with pytest.raises(BackupError, match="damaged"):
        fill(each_database, tmp_path / "bad.backup")
    assert sql(each_database, "SELECT count(*) FROM ledger") == [(0,)]
    assert fill(each_database, file) == (2, 1)


def foreign(file):
    file.unlink()
    with closing(sqlite3.connect(file)) as db:
        db.execute("CREATE TABLE recipes (name)")


def newer(file):
    sql(
        source := sqlite_at(file.with_name("source.db")), "UPDATE alembic_version SET version_num=9"
    )
    file.unlink()
    back_up(*address(source), file)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda file: file.write_bytes(b""), "no backup"),
        (lambda file: file.write_bytes(file.read_bytes()[:20000]), "cut short"),
        (lambda file: file.write_bytes(file.read_bytes().replace(b"EUR", b"USD")), "damaged"),
        (foreign, "another program"),
        (newer, "later release"),
    ],
)
def test_a_bad_file_is_named_for_what_it_is(file, tmp_path, spoil, cause):
    spoil(file)
    with pytest.raises(BackupError, match=cause):
        fill(sqlite_at(tmp_path / "new.db"), file)
    assert not (tmp_path / "new.db").exists()


def test_a_database_with_no_site_gives_no_file(each_database, tmp_path):
    with pytest.raises(StoreError, match="no site yet"):
        back_up(*address(each_database), tmp_path / "file")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.fresh_interpreter
def test_the_commands_copy_a_site_and_overwrite_nothing(csms, file, tmp_path):
    (tmp_path / "site.toml").write_text(SITE.format("sqlite:///new.db"))
    assert "Sessions: 2. Ledger entries: 1." in csms("restore", file).stdout
    assert "Sessions: 2. Ledger entries: 1." in csms("backup", "again.backup").stdout
    for command, cause in (("backup", "site.backup: it exists"), ("restore", "has data already")):
        done = csms(command, file)
        assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_a_database_that_refuses_is_reported_without_its_password(csms, tmp_path, postgres_url):
    url = postgres_url.replace("csms@", "nobody:hunter2@")
    (tmp_path / "site.toml").write_text(SITE.format(url))
    done = csms("backup", "file")
    assert done.returncode == 2
    assert "site.toml: [server] database" in done.stderr
    assert "hunter2" not in done.stderr
