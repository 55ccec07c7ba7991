"""A simulated month on a small site: the process's memory and the database's size, week by week.

The chargers run in the same process. Retention is short, so that it reaches its bound in time.
"""

import asyncio
import gc
import os
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

from csms.server.wiring import configure_logging
from simulators.fastclock import run_fast
from tests.csms.park import START, Park

BAYS, WEEKS, DAY = 4, 5, 86400
READINGS, METER_SECONDS = 36, 300
TABLES = ("sessions", "ledger", "readings", "profiles", "decisions", "alerts")


async def visit(park, charger, number, day):
    """Each day has a new card, a new connection and a spell offline."""
    await asyncio.sleep(600 * number)
    await park.connect(charger)
    await charger.start(tag=f"CARD-{number}-{day}")
    wh = 0
    for _ in range(READINGS):
        await asyncio.sleep(METER_SECONDS)
        wh += round(charger.amps() * 690 * METER_SECONDS / 3600)
        await charger.meter(wh)
    await charger.stop(wh)
    await charger.disconnect()
    charger.calls.clear()


def report(week, file):
    gc.collect()
    resident = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    with closing(sqlite3.connect(file)) as db:
        size = db.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
        rows = [db.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in TABLES]
        figures = [f"{resident / 2**20:.1f}", len(gc.get_objects()), size.fetchone()[0] // 1024]
    print(*(f"{value:>12}" for value in (week, *figures, *rows)), flush=True)


async def month(clock, folder):
    park = await Park(clock, folder).open(
        site={"mechanism": "quote"},
        server={"meter_interval": f"{METER_SECONDS}s"},
        retention={"detail": "2d", "history": "7d"},
    )
    chargers = [park.make(f"BAY-{n}", ("1.6", "2.0.1")[n % 2]) for n in range(BAYS)]
    names = ("week", "memory MiB", "objects", "database KiB", *TABLES)
    print(*(f"{name:>12}" for name in names))
    try:
        for day in range(1, 7 * WEEKS + 1):
            await asyncio.gather(*(visit(park, c, n, day) for n, c in enumerate(chargers)))
            await asyncio.sleep(START + day * DAY - clock())
            park.tasks.clear()
            park.planner.views.clear()
            if day % 7 == 0:
                report(day // 7, folder / "csms.db")
        assert len(await park.items("ledger", limit=500)) == BAYS * 7 * WEEKS
        assert park.faults == []
    finally:
        await park.close()


if __name__ == "__main__":
    configure_logging("error")
    with tempfile.TemporaryDirectory() as name:
        run_fast(lambda clock: month(clock, Path(name)), start=START)
    print(f"{time.process_time():.0f} s of CPU")
