"""What a 200-bay site's jobs cost after half a year with 300 drivers, and after five with 3,000.

python -m tests.benchmarks.bench_growth [FOLDER [PART OF A JOB'S NAME]]

Each size gets a real server in a process of its own, on SQLite. Times are processor time, the
client's included. "Loop" and "store" are the longest that the event loop and the database's thread
were held, which is how long a start or a stop could have waited. A FOLDER keeps the two databases
for the next run. Linux only. It needs about 5 GB of room.
"""

import asyncio
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

from csms.billing.statements import month_start
from csms.server.process import prepare_for_many_chargers
from csms.server.wiring import configure_logging
from csms.store import retention
from csms.store.backup import back_up
from csms.store.database import Database
from csms.web.access.links import login_link
from csms.web.driver.door import HEADER
from tests.benchmarks import long_history
from tests.benchmarks.long_history import BAYS, END, LAST_MONTH, SESSIONS_A_DAY, SITE, card_of
from tests.csms.park import START, Park

SIZES = {"small": (183, 300), "large": (1826, 3000)}
CARS = 20


def clock_from(start):
    ahead = start - time.monotonic()
    return lambda: time.monotonic() + ahead


def resident_mib():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


class Stopwatch:
    def __init__(self, only):
        self.only, self.results, self.held = only, {}, {"loop": 0, "store": 0}
        self._watch(asyncio.Handle, "loop")
        self._watch(Database, "store")

    def _watch(self, owner, name):
        run = owner._run

        def watched(*arguments):
            began = time.thread_time()
            try:
                return run(*arguments)
            finally:
                self.held[name] = max(self.held[name], time.thread_time() - began)

        owner._run = watched

    @asynccontextmanager
    async def job(self, name):
        """The cheapest time counts, if a job is done more than once."""
        await asyncio.sleep(0)
        self.held, began = {"loop": 0, "store": 0}, time.process_time()
        yield
        await asyncio.sleep(0)
        result = time.process_time() - began, self.held["loop"], self.held["store"]
        if self.only in name:
            self.results[name] = min(result, self.results.get(name, result))


def pages(days):
    """What the console's pages and My charging ask for. No answer is longer for the long history."""
    month, before = f"{LAST_MONTH:%Y-%m}", f"{month_start(LAST_MONTH, -1):%Y-%m}"
    first = datetime.fromtimestamp(END - days * 86400, UTC).date()
    early, card = f"{month_start(first, 1):%Y-%m}", card_of(1)
    lately = f"from={before}-01&to={month}-28"
    api = {
        **{name: name for name in ("site", "chargers", "alerts", "limits", "settings", "groups")},
        **{name: name for name in ("notices", "notices/messages", "webhook", "guest-codes")},
        **{name: name for name in ("audit", "ledger", "prices", "dimmings", "invoices/standing")},
        **{name: name for name in ("settings/changes", "refused-tags", "taps", "users", "meters")},
        "sessions": "sessions?limit=25",
        "sessions, a late page": "sessions?limit=25&cursor=500",
        "sessions, running": "sessions?limit=25&state=active",
        "sessions, ended": "sessions?limit=25&state=ended",
        "sessions, held": "sessions?limit=25&state=held",
        "sessions of a charger": "sessions?limit=25&charger=BAY-7",
        "sessions of a charger, ended": "sessions?limit=25&charger=BAY-7&state=ended",
        "sessions of a card": f"sessions?limit=25&tag={card}",
        "sessions of a driver": "sessions?limit=25&driver=d1",
        "sessions of a driver at a charger": "sessions?limit=25&driver=d1&charger=BAY-7",
        "sessions of two months": f"sessions?limit=25&{lately}",
        "sessions of an early day": f"sessions?limit=25&from={early}-05&to={early}-05",
        "sessions since an early day": f"sessions?limit=25&from={early}-05",
        "sessions until an early day": f"sessions?limit=25&to={early}-05",
        "sessions of all time": f"sessions?limit=25&from={first}&to={month}-28",
        "a session": "sessions/777",
        "a session's bill": "sessions/777/bill",
        "a session's ledger": "ledger?session=777",
        "a session's invoices": "invoices?session=777",
        "a session's readings": f"sessions/{days * SESSIONS_A_DAY}/readings",
        "drivers": "drivers?limit=25",
        "drivers, a search": "drivers?limit=25&q=driver 29",
        "cards": "tags?limit=50",
        "cards, a search": "tags?limit=50&q=driver 29",
        "a card": f"tags?id={card}",
        "may a driver be erased": "drivers/d1/erasure",
        "revenue by day": "reports/revenue",
        "revenue of five months": f"reports/revenue?by=month&from={month_start(LAST_MONTH, -4)}",
        "statements": f"statements?month={month}&limit=25",
        "statements of an early month": f"statements?month={early}&limit=25",
        "a statement": f"statements/lines?month={month}&tag={card}&driver=d1",
        "statements.csv": f"statements.csv?month={month}",
        "lines.csv": f"statements/lines.csv?month={month}",
        "drafts, the first after a start": f"invoices/drafts?month={month}",
        "drafts, again": f"invoices/drafts?month={month}",
        "drafts of an invoiced month": f"invoices/drafts?month={before}",
        "invoices": f"invoices?month={before}&limit=25",
        "invoices, a late page": "invoices?limit=25&cursor=100",
        "an invoice": "invoices/50/page",
        "invoices.csv of a month": f"invoices.csv?month={before}",
        **{f"history, {n}": f"history/{n}?period={before}" for n in ("load", "short", "uptime")},
        "history, outages": f"history/outages?period={before}&charger=BAY-7",
        "history, load.csv": f"history/load.csv?period={before}",
        "history, load from sessions": f"history/load?period={month_start(first, 1)}",
    }
    mine = {f"my {name}": f"/driver/me/{name}" for name in ("state", "sessions", "invoices")}
    return (
        {name: f"/api/v1/{path}" for name, path in api.items()}
        | mine
        | {
            "my sessions, a late page": "/driver/me/sessions?before=5000",
            "a bay's page": "/driver/bay?charger=BAY-100&connector=1",
            "the page of money": "/console/money",
            "metrics": "/metrics",
        }
    )


WHOLE = {
    "revenue of twelve months (2)": "reports/revenue?by=month",
    "tags.csv (10)": "tags.csv",
    "invoices.csv (12)": "invoices.csv",
    "a driver's data (10)": "drivers/d1/data",
}
"""Answers that do grow, with the ratio of their sizes."""


async def measure(folder, days, drivers, only):
    async def ask(method, path, **options):
        response = await park.http.request(method, path, headers={HEADER: "1"}, **options)
        assert response.is_success, (path, response.text)
        return response

    async def at_once(seconds=0):
        pass

    warm = folder / "empty"
    warm.mkdir()
    await (await Park(clock_from(START), warm).open(**SITE)).close()
    prepare_for_many_chargers()
    watch, empty = Stopwatch(only), resident_mib()
    async with watch.job("the server's start"):
        park = await Park(clock_from(START), folder).open(**SITE)
    memory = {"after the start": resident_mib() - empty}
    chargers = [await park.charger(f"BAY-{n}") for n in range(BAYS)]
    await asyncio.sleep(3)
    park.settle = at_once
    for n, charger in enumerate(chargers[: CARS + 5]):
        card = card_of(10 + n)
        async with watch.job("a card's tap"):
            await charger.call("Authorize", {"idTag": card})
        async with watch.job("a start"):
            await charger.start(tag=card)
        await asyncio.sleep(0.1)
    for charger in chargers[CARS : CARS + 5]:
        async with watch.job("a stop"):
            await charger.stop(1)
        await asyncio.sleep(0.1)
    await asyncio.sleep(3)

    await park.http.get(await login_link(park.server.context, "operator", "admin"))
    link = (await ask("POST", "/api/v1/drivers/d1/sign-in-links", json={})).json()["link"]
    await ask(
        "POST", "/driver/me/link", json={"secret": link.rpartition("=")[2].rpartition("#")[2]}
    )
    for name, path in (pages(days) | {n: f"/api/v1/{p}" for n, p in WHOLE.items()}).items():
        if only in name:
            async with watch.job(name):
                await ask("GET", path)
            if watch.results[name][0] < 0.05:  # The first call compiles its queries.
                for _ in range(2):
                    async with watch.job(name):
                        await ask("GET", path)

    month = {"month": f"{LAST_MONTH:%Y-%m}"}
    async with watch.job("issuing one driver's invoice"):
        await ask("POST", "/api/v1/invoices", json=month | {"driver": "d2"})
    if only in (name := "issuing a month's invoices"):
        async with watch.job(name):
            issued = await ask("POST", "/api/v1/invoices", json=month)
        assert len(issued.json()["items"]) == 2 * long_history.STAYERS - 1
    rows = (f"{card_of(10**5 + n)},New {n},new{n}@example.org\n" for n in range(drivers))
    if only in (name := "importing as many cards again (10)"):
        async with watch.job(name):
            await ask("POST", "/api/v1/tags.csv", content="id,name,email\n" + "".join(rows))
    async with watch.job("erasing a driver (10)"):
        await ask("POST", "/api/v1/drivers/d2/erasure", json={"anyway": True})
    async with watch.job("a day's retention"):
        await retention.sweep(park.server.context.database, park.config.retention, START)
    memory["at the end, with the clients"] = resident_mib() - empty
    if only in (name := "a backup (10)"):
        async with watch.job(name):
            await asyncio.to_thread(back_up, park.config.server.database, None, folder / "backup")
    await park.close()
    return watch.results, memory


def prepare(folder, days, drivers):
    configure_logging("error")
    folder.mkdir(parents=True)
    model = asyncio.run(long_history.billed_session(folder, clock_from(START)))
    long_history.fill(folder / "csms.db", model, days, drivers)


def measure_a_copy(folder, days, drivers, only):
    configure_logging("error")
    with tempfile.TemporaryDirectory() as copy:
        shutil.copy(folder / "csms.db", copy)
        return asyncio.run(measure(Path(copy), days, drivers, only))


def in_a_new_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main(folder, only=""):
    found = []
    for name, size in SIZES.items():
        if not (place := Path(folder) / name).exists():
            in_a_new_process(prepare, place, *size)
        megabytes = (place / "csms.db").stat().st_size / 1e6
        print(f"{name}: {size[0] * SESSIONS_A_DAY} sessions, {megabytes:.0f} MB", flush=True)
        found.append(in_a_new_process(measure_a_copy, place, *size, only))
    (small, small_memory), (large, large_memory) = found
    print(f"{'ms (how much larger the job is)':38}   small   large  ratio   loop  store")
    for name, (seconds, loop, store) in large.items():
        times = (
            f"{small[name][0] * 1000:7.0f} {seconds * 1000:7.0f} {seconds / small[name][0]:6.1f}"
        )
        print(f"{name:38} {times} {loop * 1000:6.0f} {store * 1000:6.0f}")
    for when, mib in large_memory.items():
        print(f"MiB above an empty server, {when}: {small_memory[when]:.0f} and {mib:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(*sys.argv[1:] or [temporary])
