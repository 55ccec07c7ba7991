"""How long a month of the history page takes, on five made-up years of a site with 200 bays.

Run it as `python -m tests.benchmarks.bench_history`. It needs about 1 GB in the temporary folder.
"""

import asyncio
import random
import sqlite3
import time
from dataclasses import astuple
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from csms.billing.account import Account
from csms.server.wiring import configure_logging
from csms.site.draw import Draw
from csms.site.registers import Register
from csms.site.sessions import Request, Session
from csms.store.history import SPELL_SECONDS, Load
from csms.store.rows import session_row
from tests.csms.park import START, Park

DAYS, BAYS, SESSIONS_A_DAY = 1826, 200, 220
END = int(START // 86400 * 86400)
BEGIN = END - DAYS * 86400
CIRCUITS = [f"floor-{n}" for n in range(10)]
SITE = {
    "site": {"limit_amps": 630, "mechanism": "fair"},
    "circuits": [{"id": name, "limit_amps": 125} for name in CIRCUITS],
}


def sessions(rng):
    for number in range(DAYS * SESSIONS_A_DAY):
        start = BEGIN + number // SESSIONS_A_DAY * 86400 + rng.uniform(6, 11) * 3600
        end, wh = start + rng.uniform(3, 9) * 3600, Decimal(rng.randrange(5000, 30000))
        yield session_row(
            Session(
                id=number + 1,
                charger=f"BAY-{number % BAYS}",
                connector=1,
                key=str(number),
                transaction=str(number),
                tag=f"CARD-{number % 500}",
                holder=f"Driver {number % 500}",
                started_at=start,
                seen_at=start,
                ended_at=end,
                stop_received=True,
                rating_w=11040,
                imported=Register(at=end, total_wh=wh, points=[(start, Decimal(0)), (end, wh)]),
                exported=Register(at=end),
                account=Account(currency="EUR"),
                request=Request(energy_kwh=32, departure=end) if number % 3 == 0 else None,
                draw=Draw(limit_amps=8, drew_at=end, stopped_itself=number % 10 > 0),
            )
        )


def loads(rng):
    """From the second month on, so that the first has to be worked out from its sessions."""
    for at in range(BEGIN + 45 * 86400, END, 900):
        amps = rng.uniform(200, 560) if 28 <= at // 900 % 96 < 68 else rng.uniform(0, 30)
        sums = round(amps * 690 * 900), *[round(amps * 900)] * 3
        load = Load(900, 900, 0, 0, 0, 0, *sums, 0, 0, 0, 0, round(amps * 750), round(amps * 1.09))
        load.limit_amps = 630
        values = astuple(load)
        yield from ((at, circuit, *values) for circuit in ("main", *CIRCUITS))


def spells(rng):
    """Each charger is offline three times a week."""
    for week in range(BEGIN // SPELL_SECONDS * SPELL_SECONDS, END - SPELL_SECONDS, SPELL_SECONDS):
        for bay in range(BAYS):
            at = week
            for day in (0, 2, 4):
                down = week + (day + rng.random()) * 86400
                yield at, f"BAY-{bay}", down, "up", ""
                yield down, f"BAY-{bay}", (at := down + rng.uniform(60, 3600)), "offline", ""
            yield at, f"BAY-{bay}", week + SPELL_SECONDS, "up", ""


def fill(file):
    rng, db = random.Random(0), sqlite3.connect(file)
    db.execute("PRAGMA journal_mode = OFF")
    db.execute("PRAGMA synchronous = OFF")
    names = list(next(sessions(rng)))
    marks = ", ".join(f":{name}" for name in names)
    db.executemany(f"INSERT INTO sessions ({', '.join(names)}) VALUES ({marks})", sessions(rng))
    db.commit()
    before = file.stat().st_size
    db.executemany(f"INSERT INTO loads VALUES ({', '.join('?' * 22)})", loads(rng))
    db.executemany("INSERT INTO spells VALUES (?, ?, ?, ?, ?)", spells(rng))
    db.execute("INSERT INTO withheld SELECT id, 12, 0, 0, 0 FROM sessions")
    db.commit()
    db.close()
    print(f"The history's own tables take {(file.stat().st_size - before) / 1e6:.0f} MB.")


async def measure(folder):
    park = await Park(lambda: START, folder).open(**SITE)
    asked = [(name, "2024-01") for name in ("load", "short", "uptime", "load.csv")]
    for name, period in [*asked, ("load", "2021-03")]:
        began, cpu = time.perf_counter(), time.process_time()
        answer = await park.http.get(f"/api/v1/history/{name}", params={"period": period})
        answer.raise_for_status()
        seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
        print(f"{name} of {period}: {seconds:.2f} s, of which {cpu:.2f} s of processor time")
    await park.close()


async def create(folder):
    await (await Park(lambda: START, folder).open(**SITE)).close()


if __name__ == "__main__":
    configure_logging("warning")
    with TemporaryDirectory() as temporary:
        asyncio.run(create(Path(temporary)))
        fill(Path(temporary) / "csms.db")
        asyncio.run(measure(Path(temporary)))
