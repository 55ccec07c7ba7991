"""The rows here are written as the releases of their time wrote them. Never bring them up to date."""

import json

import pytest
import sqlalchemy as sa

from csms.store.backup import back_up
from csms.store.database import migrate
from csms.store.restore import restore
from tests.csms.park import START, fast
from tests.csms.store.stores import address, refuses, sql, work_on

EARLIER = ["001", "002", "003", "004"]  # Those that a release has stored.
AT = START - 7200


def session(number, ended_at, wh, cost):
    state = {
        "id": number,
        "charger": "BAY-1",
        "connector": 1,
        "key": f"key-{number}",
        "transaction": str(number),
        "tag": "Ab12",
        "started_at": AT + number,
        "seen_at": AT + number,
        "ended_at": ended_at,
        "stop_received": ended_at is not None,
        "imported": {"at": AT + 600, "total_wh": wh, "start_wh": "0", "sure_wh": wh},
        "exported": {"at": AT},
        "bill": {
            "currency": "EUR",
            "leg": {"car": None, "terms": None, "imported_wh": wh, "import_cost": cost},
            "booked": cost if ended_at else None,
        },
        "power_w": None,
        "granted_w": 0.0,
        "unmetered_wh": 0.0,
    }
    columns = {key: state[key] for key in ("id", "charger", "tag", "started_at", "ended_at")}
    keys = {"start_key": state["key"], "transaction_id": state["transaction"]}
    return columns | keys | {"state": json.dumps(state)}


def rows_of(revision):
    charger = {"id": "BAY-1", "standing": "accepted", "connectors": {"1": {"status": "charging"}}}
    entry = {"at": AT + 600, "session": 1, "kind": "settlement", "currency": "EUR"}
    entry |= {"amount": 500, "imported_wh": 2_000_000, "exported_wh": 0}
    source = {"at": AT, "charger": "BAY-1"}
    rows = {
        "chargers": [{"id": "BAY-1", "state": json.dumps(charger)}],
        "sessions": [session(1, AT + 600, "2000", "0.50"), session(2, None, "1000", "0.25")],
        "ledger": [entry],
        "readings": [source | {"connector": 1, "session": 1, "import_wh": 0, "l1_amps": 15.9}],
        "profiles": [source | {"outcome": "accepted", "profile": "{}"}],
        "decisions": [
            {"at": AT, "slot": 1, "mechanism": "edf", "planned_kw": "{}", "granted_amps": "{}"}
        ],
        "alerts": [{"at": AT, "kind": "offline", "subject": "BAY-1", "message": "Not connected."}],
        "orphans": [source | {"transaction_id": "77", "register_wh": 5000}],
    }
    if revision >= "002":
        who = {"name": "Ann", "role": "admin", "created_at": AT}
        rows["users"] = [who | {"folded_name": "ann", "password_hash": "hash"}]
        rows["api_tokens"] = [who | {"digest": "digest", "created_by": "Ann"}]
        done = {"actor": "Ann", "address": "", "action": "POST /", "detail": "", "status": 200}
        rows["audit_log"] = [done | {"at": AT}]
    if revision >= "003":
        entry["cost"] = 500
        rows["tags"] = [{"id": "ab12", "state": '{"id": "Ab12", "name": "Ann"}'}]
    if revision >= "004":
        rows["sessions"] = [row | {"connector": 1, "tag_key": "ab12"} for row in rows["sessions"]]
    return rows


def table_of(name, rows):
    return sa.table(name, *map(sa.column, rows[0]))


def make(settings, revision):
    def work(db):
        if settings["database_schema"]:
            db.execute(sa.schema.CreateSchema(settings["database_schema"]))
        migrate(db, revision)
        for name, rows in rows_of(revision).items():
            db.execute(table_of(name, rows).insert(), rows)

    work_on(settings, work)


async def assert_whole(park, settings, revision):
    def check(db):
        for name, rows in rows_of(revision).items():
            if name != "chargers":
                if name == "sessions":  # Their state is migrated, and is checked by their bills.
                    rows = [{k: v for k, v in row.items() if k != "state"} for row in rows]
                stored = db.execute(table_of(name, rows).select()).mappings()
                assert all(row in rows for row in map(dict, stored.fetchmany(len(rows))))
                assert db.scalar(sa.select(sa.func.count()).select_from(sa.table(name))) >= len(
                    rows
                )

    await park.open(server=settings)
    work_on(settings, check)
    assert [s["id"] for s in await park.items("sessions", tag="AB12")] == [2, 1]
    charger = await park.connect(park.make())
    charger.transactions[1] = 2
    await charger.stop(4000)
    lines = await park.items("statements/lines", tag="ab12", month="2026-03")
    assert [(n["session"], n["connector"], n["amount"]) for n in lines] == [
        (1, 1, 0.50),
        (2, 1, 1.00),
    ]
    # The earliest entries have no cost of their own, so it comes from their session.
    assert (await park.get("reports/revenue"))["totals"][0]["cost"] == 1.5
    refuses(settings, "DELETE FROM ledger", "append-only")


@pytest.mark.parametrize("revision", EARLIER)
@fast
async def test_a_database_of_an_earlier_release_opens_whole(park, each_database, revision):
    make(each_database, revision)
    await assert_whole(park, each_database, revision)


@fast
async def test_a_backup_of_the_first_release_is_migrated_on_a_copy(park, each_database, target):
    make(each_database, "001")
    back_up(*address(each_database), file := park.folder / "old.backup")
    before = file.read_bytes()
    await restore(*address(target), file, park.clock())
    assert file.read_bytes() == before
    assert sql(each_database, "SELECT version_num FROM alembic_version") == [("001",)]
    await assert_whole(park, target, "001")


@fast
async def test_of_an_earlier_releases_unlisted_chargers_only_the_approved_stay(park, each_database):
    make(each_database, "004")
    held = {"connector": 1, "form": {"purpose": "default"}, "schedule": {"amps": 10}}
    old = {"standing": "accepted", "deviations": {"timestamp": 2}, "form": held["form"]}
    old["connectors"] = {"1": {"holding": {"profiles": [held], "covered": True}}}
    asked = {"at": AT, "actor": "Ann", "address": "", "detail": ""}
    rows = {
        "chargers": [
            {"id": name, "state": json.dumps(old | {"id": name})}
            for name in ("BY/HAND", "DENIED", "LISTED", "STRUCK")
        ],
        "audit_log": [
            asked | {"action": f"POST /api/v1/chargers/{name}/approve", "status": status}
            for name, status in (("by/hand", 200), ("DENIED", 403))
        ],
    }
    for name, added in rows.items():
        work_on(each_database, lambda db, n=name, a=added: db.execute(table_of(n, a).insert(), a))

    access = {"unknown_chargers": "reject"}
    await park.open(server=each_database, access=access, chargers=[{"id": "LISTED"}])

    accepted = [c for c in await park.items("chargers") if c["standing"] == "accepted"]
    assert [
        (c["id"], c["connectors"][0]["reserved_amps"], c["deviations"], c["form"]["purpose"])
        for c in accepted
    ] == [(name, 10, {"timestamp": 2}, "default") for name in ("BY/HAND", "LISTED")]
    assert {("unlisted", "DENIED"), ("unlisted", "STRUCK")} <= await park.alerts()
