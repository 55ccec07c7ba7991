"""Fill a site's SQLite file with a made-up past, in far less time than it would take to play it.

Each session is a copy of one that the real server has billed. In every month 300 drivers charge, of
whom half are always the same. All months but the last are invoiced.
"""

import random
import sqlite3
from collections import defaultdict
from contextlib import closing
from dataclasses import astuple, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import orjson
from pydantic import TypeAdapter

from csms.billing.invoices.document import Invoice, Item, Party, rate_totals
from csms.billing.invoices.rendering import with_wording
from csms.billing.statements import month_start
from csms.people.records import CardHistory, Driver, Holding
from csms.people.tag_records import StoredTag
from csms.store import retention
from csms.store.history import SPELL_SECONDS, Load
from csms.store.people import people_row
from csms.store.rows import SESSION, session_row, tag_row
from tests.csms.park import START, Park

BAYS, SESSIONS_A_DAY, STAYERS = 200, 220, 150
END = int(START // 86400 * 86400)
LAST_MONTH = month_start(datetime.fromtimestamp(END, UTC).date(), -1)
DAYS_OF_READINGS = 90
CIRCUITS = [f"floor-{n}" for n in range(10)]
SITE = {
    "site": {"limit_amps": 630, "mechanism": "fair", "timezone": "UTC"},
    "circuits": [{"id": name, "limit_amps": 125} for name in CIRCUITS],
    "invoices": {"operator": "Park Ltd", "address": "1 High Street"},
    "retention": {"history": f"{DAYS_OF_READINGS}d"},
}
_INVOICE = TypeAdapter(Invoice)


def card_of(driver):
    return f"{0x04A10000 + driver:08X}"


async def billed_session(folder, clock):
    """Make the site's database, and give a session that the server has billed elsewhere."""
    await (await Park(clock, folder).open(**SITE)).close()
    (other := folder / "model").mkdir()
    park = await Park(clock, other).open(**SITE)
    charger = await park.charger()
    await charger.start()
    await park.request(charger, energy_kwh=20)
    await charger.stop(1)
    await park.close()
    with closing(sqlite3.connect(other / "csms.db")) as db:
        return SESSION.validate_json(db.execute("SELECT state FROM sessions").fetchone()[0])


def fill(file, model, days, drivers):
    rng, begin = random.Random(0), END - days * 86400
    with closing(sqlite3.connect(file)) as db:
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("PRAGMA synchronous = OFF")
        db.execute("PRAGMA cache_size = -200000")
        _people(db, drivers, begin)
        _Books(db, model, rng).write(begin, days, drivers)
        _readings(db)
        _insert(db, "loads", _loads(rng, begin))
        _insert(db, "spells", _spells(rng, begin))
        db.execute("INSERT INTO withheld SELECT id, 12, 0, 0, 0 FROM sessions")
        db.execute(
            "INSERT INTO audit_log (at, actor, address, action, detail, status)"
            " SELECT at, 'office', '', 'PUT /api/v1/drivers', '', 200 FROM ledger WHERE id % 20 = 0"
        )
        db.commit()


def _insert(db, table, rows):
    """Tuples of all columns, or dictionaries of some."""
    if (first := next(rows := iter(rows), None)) is None:
        return
    into = f"VALUES ({', '.join('?' * len(first))})"
    if isinstance(first, dict):
        into = f"({', '.join(first)}) VALUES ({', '.join(f':{name}' for name in first)})"
    db.execute(f"INSERT INTO {table} {into}", first)
    db.executemany(f"INSERT INTO {table} {into}", rows)


def _people(db, drivers, begin):
    """Each has a card. Every third card was somebody else's before."""
    for n in range(drivers):
        name, card = f"Driver {n}", card_of(n)
        records = [Driver(id=f"d{n}", name=name, email=f"d{n}@example.org", parent_id=f"{n:016X}")]
        if n % 3 == 0:
            before = Holding(until=begin, driver=None, name="Earlier holder", passed_on=True)
            records.append(CardHistory(id=card.lower(), holdings=(before,)))
        for table, row in map(people_row, records):
            _insert(db, table.name, [row])
        stored = StoredTag(id=card, enrolled=True, name=name, driver=f"d{n}")
        _insert(db, "tags", [tag_row(card.lower(), stored)])


class _Books:
    """Sessions, their ledger and their invoices. One session in fifty has no driver."""

    def __init__(self, db, model, rng):
        self.db, self.session, self.rng = db, model, rng
        self.number = self.serial = 0
        self.items = defaultdict(list)
        account = model.account
        account.prices = [replace(account.prices[0], starts=0)]
        account.agreements, account.confirmations = [], []
        self.blank = with_wording(
            Invoice(
                kind="invoice",
                month="",
                issued_on=LAST_MONTH,
                due_on=None,
                language="en",
                currency=account.currency,
                site="Car park",
                seller=Party(name="Park Ltd", address="1 High Street"),
                driver="",
                buyer=Party(name=""),
                payment_details="",
                terms="",
                items=(),
                rates=(),
            )
        )

    def write(self, begin, days, drivers):
        for count in range(days):
            day = datetime.fromtimestamp(begin + count * 86400, UTC).date()
            if day.day == 1 and day <= LAST_MONTH:
                self._invoice(day)
            if day.day == 1 or not count:
                first = STAYERS + (drivers - 2 * STAYERS) * count // (days - 1)
                present = [*range(STAYERS), *range(first, first + STAYERS)]
            rows = [
                self._charge(begin + count * 86400, n, day, present) for n in range(SESSIONS_A_DAY)
            ]
            _insert(self.db, "sessions", [session for session, _ in rows])
            _insert(self.db, "ledger", [entry for _, entry in rows])

    def _charge(self, midnight, place, day, present):
        self.number += 1
        s, n, who = self.session, self.number, self.rng.choice(present)
        start = midnight + 6 * 3600 + place * 80
        end, wh = start + 6 * 3600, Decimal(self.rng.randrange(50, 300) * 100)
        s.id, s.charger, s.key, s.transaction = n, f"BAY-{n % BAYS}", str(n), str(n)
        s.tag, s.driver, s.holder = card_of(who), f"d{who}", f"Driver {who}"
        if n % 50 == 0:
            s.tag, s.driver, s.holder = f"POOL-{n % 7}", None, "Pool car"
        s.started_at = s.seen_at = start
        s.ended_at = s.imported.at = s.exported.at = s.heard_at = s.draw.drew_at = end
        s.request = replace(s.request, departure=end)
        s.imported.total_wh, s.imported.points = wh, [(start, Decimal(0)), (end, wh)]
        s.draw.stopped_itself = n % 10 > 0
        s.account.booked, s.account.booked_wh = (amount := round(wh / 4000, 2)), wh
        if s.driver:
            self.items[who].append((n, day, s.charger, wh / 1000, amount))
        money = {"amount": int(amount * 1000), "cost": int(wh / 4), "currency": s.account.currency}
        nothing = dict.fromkeys(("exported_wh", "tax_percent", "fee", "export_credit"), 0)
        entry = {"id": n, "at": end, "session": n, "kind": "settlement"}
        return session_row(s), entry | {"imported_wh": int(wh * 1000)} | money | nothing

    def _invoice(self, day):
        month, zero = f"{day - timedelta(1):%Y-%m}", Decimal(0)
        for who, charges in sorted(self.items.items()):
            self.serial = serial = self.serial + 1
            items = tuple(
                Item(
                    entry=n,
                    session=n,
                    kind="charging",
                    day=on,
                    charger=bay,
                    kwh=kwh,
                    amount=amount,
                    tax_percent=zero,
                )
                for n, on, bay, kwh, amount in charges
            )
            invoice = replace(
                self.blank,
                serial=serial,
                number=f"{serial:06}",
                month=month,
                issued_on=day,
                driver=f"d{who}",
                buyer=Party(name=f"Driver {who}", email=f"d{who}@example.org"),
                items=items,
                rates=rate_totals(items, self.blank.currency),
            )
            text = _INVOICE.dump_json(invoice).decode()
            row = {"id": serial, "number": invoice.number, "kind": "invoice", "month": month}
            _insert(self.db, "invoices", [row | {"driver": invoice.driver, "document": text}])
            _insert(self.db, "invoiced_entries", [(item.entry, serial, 0) for item in items])
            mail = serial, serial, END, invoice.buyer.email, "sent", None
            _insert(self.db, "invoice_mails", [mail])
        self.items.clear()


def _readings(db):
    """Each quarter of an hour, with the marks of a retention that ran yesterday."""
    db.execute(
        "WITH RECURSIVE steps(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM steps WHERE n < 24)"
        " INSERT INTO readings (at, charger, connector, session, import_wh, power_w, role)"
        " SELECT started_at + n * 900, charger, 1, s.id, imported_wh * n / 24, 3000, 'sample'"
        " FROM sessions s CROSS JOIN ledger ON ledger.id = s.id CROSS JOIN steps"
        " WHERE started_at > ?",
        [first := END - (DAYS_OF_READINGS + 1) * 86400],
    )
    a_day, others = 25 * SESSIONS_A_DAY, dict.fromkeys(("profiles", "decisions", "alerts"), 0)
    marks = [
        (first + n * 86400, others | {"readings": n * a_day}) for n in range(DAYS_OF_READINGS + 1)
    ]
    note = orjson.dumps({"marks": marks, "thinned": (DAYS_OF_READINGS - 14) * a_day}).decode()
    _insert(db, "notes", [(retention.NOTE, note)])


def _loads(rng, begin):
    """From the 45th day on, so that the load before has to be worked out from sessions."""
    for at in range(begin + 45 * 86400, END, 900):
        amps = rng.uniform(200, 560) if 28 <= at // 900 % 96 < 68 else rng.uniform(0, 30)
        sums = round(amps * 690 * 900), *[round(amps * 900)] * 3
        load = Load(900, 900, 0, 0, 0, 0, *sums, 0, 0, 0, 0, round(amps * 750), round(amps * 1.09))
        load.limit_amps = 630
        values = astuple(load)
        yield from ((at, circuit, *values) for circuit in ("main", *CIRCUITS))


def _spells(rng, begin):
    """Each charger is offline three times a week."""
    for week in range(begin // SPELL_SECONDS * SPELL_SECONDS, END - SPELL_SECONDS, SPELL_SECONDS):
        for bay in range(BAYS):
            at = week
            for day in (0, 2, 4):
                down = week + (day + rng.random()) * 86400
                yield at, f"BAY-{bay}", down, "up", ""
                yield down, f"BAY-{bay}", (at := down + rng.uniform(60, 3600)), "offline", ""
            yield at, f"BAY-{bay}", week + SPELL_SECONDS, "up", ""
