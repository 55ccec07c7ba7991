"""A long history costs an everyday question no more. Work is counted in SQLite's own steps."""

import random
from collections import Counter
from contextlib import contextmanager
from decimal import Decimal
from functools import partial

import pytest
import sqlalchemy as sa

from csms.billing.account import Account
from csms.billing.statements import add_up
from csms.people.records import Driver
from csms.site.registers import Register
from csms.site.sessions import Session
from csms.store import queries, reports
from csms.store.database import migrate
from csms.store.invoices import invoiced_entries, invoices
from csms.store.rows import session_row
from csms.store.schema import ledger, sessions
from tests.csms.park import START, fast
from tests.csms.store.stores import work_on

HOUR = 3600


def row(number, started_at, *, running=False, charger="BAY-1", driver="d0"):
    return session_row(
        Session(
            id=number,
            charger=charger,
            connector=1,
            key=str(number),
            transaction=str(number),
            tag=f"card-{driver}",
            driver=driver,
            started_at=started_at,
            seen_at=started_at,
            ended_at=None if running else started_at + 1,
            imported=Register(at=started_at),
            exported=Register(at=started_at),
            account=Account(currency="EUR"),
        )
    )


def entry(number, session, at, **more):
    usual = {"kind": "settlement", "amount": Decimal(1), "currency": "EUR", "cost": Decimal(1)}
    energy = {"imported_wh": Decimal(4000), "exported_wh": Decimal(0)}
    return {"id": number, "session": session, "at": at} | usual | energy | more


def add_hourly(db, numbers, last_at, drivers=1):
    at = {n: last_at - (numbers[-1] - n) * HOUR for n in numbers}
    db.execute(sessions.insert(), [row(n, at[n], driver=f"d{n % drivers}") for n in numbers])
    db.execute(ledger.insert(), [entry(n, n, at[n]) for n in numbers])


@contextmanager
def counted(db):
    steps, driver = Counter(), db.connection.driver_connection
    driver.set_progress_handler(lambda: steps.update(steps=10), 10)
    yield steps
    driver.set_progress_handler(None, 0)


@pytest.fixture(scope="module")
def history():
    """3,000 sessions, an hour apart."""
    engine = sa.create_engine("sqlite://")
    with engine.begin() as db:
        migrate(db)
        add_hourly(db, range(1, 3001), START)
        yield db
    engine.dispose()


def listed(db, **filters):
    usual = {"charger": None, "active": None, "before": None, "limit": 5}
    return [session.id for session in queries.list_sessions(db, **usual | filters)]


@pytest.mark.parametrize(
    "question",
    [
        partial(listed, active=True),
        partial(listed, active=False),
        partial(listed, started_from=0, started_before=START),
        partial(listed, driver="d0", started_from=0),
        partial(listed, started_before=START - 2990 * HOUR),
        partial(listed, started_from=START - 10 * HOUR, before=2995),
        partial(reports.lines, between=(START - 10 * HOUR, START), limit=5),
        partial(reports.sums, between=(START - 10 * HOUR, START)),
    ],
)
def test_a_question_about_a_few_sessions_takes_fewer_steps_than_there_are_sessions(
    history, question
):
    with counted(history) as steps:
        question(history)
    assert 0 < steps.total() < 1500


@pytest.mark.parametrize(
    "filters",
    [{"started_from": 0}, {"started_before": START}, {"charger": "BAY-1", "active": False}],
)
def test_a_page_of_a_long_list_reads_no_state_but_its_own(history, filters):
    reads, driver = [], history.connection.driver_connection
    driver.create_function("seen", 1, lambda state: reads.append(1) or state)
    columns = ", ".join(c.name for c in sessions.c if c.name != "state")
    driver.execute(
        f"CREATE TEMP VIEW sessions AS SELECT {columns}, seen(state) state FROM main.sessions"
    )
    try:
        assert len(listed(history, **filters)) == len(reads) == 5
    finally:
        driver.execute("DROP VIEW temp.sessions")


def on_a_new(settings, work):
    def prepared(db):
        if settings.get("database_schema"):
            db.execute(sa.schema.CreateSchema(settings["database_schema"]))
        migrate(db)
        work(db)

    work_on({"database_schema": None} | settings, prepared)


def test_every_mix_of_filters_gives_the_newest_that_match_whatever_the_chargers_clocks_said(
    target, monkeypatch
):
    monkeypatch.setattr(queries, "_MOST_WALKED", 40)  # So that both ways of searching are taken.
    rng = random.Random(1)
    rows = [
        row(
            n,
            rng.choice([n, n, rng.randrange(200)]),
            running=rng.random() < 0.2,
            charger=rng.choice("AB"),
            driver=rng.choice("xy"),
        )
        for n in range(1, 200)
    ]
    rules = {
        "charger": (lambda r, v: r["charger"] == v, "AB"),
        "driver": (lambda r, v: r["driver"] == v, "xy"),
        "active": (lambda r, v: (r["ended_at"] is None) == v, [True, False]),
        "before": (lambda r, v: r["id"] < v, range(200)),
        "started_from": (lambda r, v: r["started_at"] >= v, range(120)),
        "started_before": (lambda r, v: r["started_at"] < v, range(80, 200)),
    }

    def check(db):
        db.execute(sessions.insert(), rows)
        for _ in range(150):
            asked = {
                k: rng.choice(values) for k, (_, values) in rules.items() if rng.random() < 0.4
            }
            right = [r["id"] for r in rows if all(rules[k][0](r, v) for k, v in asked.items())]
            assert listed(db, **asked) == right[::-1][:5], asked

    on_a_new(target, check)


def test_the_databases_sums_and_the_lines_that_they_leave_out_come_to_all_lines(target):
    rng = random.Random(2)

    def check(db):
        db.execute(sessions.insert(), [row(n, 0) for n in range(40)])
        entries, seen = [], set()
        for number in range(1, 80):
            session = rng.randrange(40)
            figures = {
                k: Decimal(rng.randrange(9999)) / 1000
                for k in ("amount", "imported_wh", "exported_wh", "cost")
            }
            figures |= {"cost": None} if rng.random() < 0.2 else {}
            kind, currency = "correction" if session in seen else "settlement", "AB"[session % 2]
            entries.append(
                entry(number, session, rng.randrange(100), kind=kind, currency=currency, **figures)
            )
            seen.add(session)
        db.execute(ledger.insert(), entries)
        for between in ((0, 100), (20, 60), (70, 71)):
            lines, whole = partial(reports.lines, db, between=between, limit=99), {}
            add_up(lines(), lambda line: line.currency, whole)
            add_up(
                lines(unsummed=True), lambda line: line.currency, sums := reports.sums(db, between)
            )
            assert sums == whole

    on_a_new(target, check)


async def work_of(park, path, **params):
    """The answer, its statements and its steps."""
    database, statements = park.server.context.database, []
    db = await database.run(lambda db: db.connection.driver_connection)
    steps = Counter()
    await database.run(lambda _: db.set_progress_handler(lambda: steps.update(steps=10), 10))
    await database.run(lambda _: db.set_trace_callback(statements.append))
    answer = await park.get(path, **params)
    return answer, sum(each.startswith("SELECT") for each in statements), steps.total()


@fast
async def test_drafts_search_what_is_invoiced_only_once_and_read_many_drivers_in_one_query(park):
    await park.open(invoices={"operator": "Park Ltd", "address": "1 High Street"})
    context = park.server.context

    def fill(db):
        add_hourly(db, range(1, 5001), START - 100 * 86400)
        blank = {"number": "1", "kind": "invoice", "month": "", "driver": "", "document": ""}
        db.execute(invoices.insert().values(id=1, **blank))
        done = [{"entry": n, "invoice": 1, "tax_percent": Decimal(0)} for n in range(1, 5001)]
        db.execute(invoiced_entries.insert(), done)
        add_hourly(db, range(5001, 5051), START - 10 * 86400, drivers=50)

    await context.database.run(fill)
    for n in range(50):
        context.site.people.put_driver(Driver(id=f"d{n}", name=f"Driver {n}"))
    await context.journal.durable()
    drafts, queries_made, _ = await work_of(park, "invoices/drafts", month="2026-02")
    assert len(drafts["items"]) == 50 > 2 * queries_made
    again, _, steps = await work_of(park, "invoices/drafts", month="2026-02")
    assert again == drafts and steps < 3 * 5000

    issued = await park.http.post("/api/v1/invoices", json={"month": "2026-02", "driver": "d7"})
    assert issued.status_code == 200
    await context.database.run(lambda db: add_hourly(db, [5051], START - 9 * 86400, drivers=50))
    left = {d["driver"]: d["gross"] for d in await park.items("invoices/drafts", month="2026-02")}
    assert left == {f"d{n}": 2 if n == 1 else 1 for n in range(50) if n != 7}


@fast
async def test_running_sessions_are_listed_and_filtered_without_a_query(park):
    await park.open()
    for n, charger in enumerate(await park.row(4)):
        await charger.start(tag=f"CARD-{n}")
    await charger.stop(100)
    third, second, first = everything = (await park.items("sessions"))[1:]
    await park.settle(5)

    answer, queries_made, _ = await work_of(park, "sessions", state="active")
    assert [s["id"] for s in answer["items"]] == [s["id"] for s in everything]
    assert queries_made == 0
    for filters, right in (
        ({"charger": "bay-2"}, [second]),
        ({"tag": "card-0"}, [first]),
        ({"driver": "nobody"}, []),
        ({"cursor": third["id"], "limit": 1}, [second]),
        ({"to": "2026-03-01"}, []),
        ({"from": "2026-03-03"}, []),
        ({"from": "2026-03-02", "to": "2026-03-02"}, everything),
    ):
        found = await park.items("sessions", state="active", **filters)
        assert [s["id"] for s in found] == [s["id"] for s in right]
