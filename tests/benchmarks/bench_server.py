"""`csms serve` under load, as a real process on loopback. Linux only, as it reads /proc.

python -m tests.benchmarks.bench_server meter|plug|crowd [CHARGERS] [MECHANISM]
"""

import asyncio
import json
import math
import os
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from unittest.mock import patch
from urllib.parse import urlsplit

import uvloop

from csms.control.allocation.pacing import FIRST_CHARGE_SECONDS
from csms.store.journal import LAZY_SECONDS
from tests.benchmarks.light_charger import LightCharger

MOST_SECONDS = 600
ARRIVALS_A_SECOND = 10
OTHERS = {
    "stock ocpp": [sys.executable, "-m", "tests.benchmarks.other_servers", "stock"],
    "ocpp-rpc": ["node", str(Path(__file__).with_name("rpc_server.js"))],
    "echo": [sys.executable, "-m", "tests.benchmarks.other_servers", "echo"],
}
SLOT_SECONDS = 900
SERVE = """
import time
if ahead := {}:
    time.time = lambda real=time.time: real() + ahead
from csms.cli.main import main
main()
"""
SITE = """
[site]
limit_amps = {amps}
{mechanism}
[prices]
flat = 0.25
[server]
host = "127.0.0.1"
ocpp_port = 0
http_port = 0
[access]
unknown_chargers = "accept"
unknown_tags = "accept"
"""


def cpu_seconds(*pids):
    """User and system time of all their threads."""
    stats = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    return sum(int(stat[11]) + int(stat[12]) for stat in stats) / os.sysconf("SC_CLK_TCK")


class Running:
    def __init__(self, process, port):
        self.process, self.port = process, port

    def cpu_seconds(self):
        return cpu_seconds(self.process.pid)

    def children(self):
        """The mechanism runs in one."""
        lists = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        return [int(pid) for file in lists for pid in file.read_text().split()]

    def resident_kib(self):
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * resource.getpagesize() / 1024

    async def quiet(self):
        """Until it has planned and stored all that it was told."""
        family = self.process.pid, *self.children()
        for _ in range(30):
            before = cpu_seconds(*family)
            await asyncio.sleep(1.2 * LAZY_SECONDS)
            if cpu_seconds(*family) - before < 0.03:
                return


@contextmanager
def ours(folder, amps, mechanism=None, clock_ahead=0.0):
    chosen = f'mechanism = "{mechanism}"' if mechanism else ""
    (folder / "site.toml").write_text(SITE.format(amps=amps, mechanism=chosen))
    command = [sys.executable, "-c", SERVE.format(clock_ahead), "serve", "--log-json"]
    log = folder / "log"
    with log.open("w") as file, subprocess.Popen(command, cwd=folder, stderr=file) as process:
        try:
            while not (found := [x for x in log.read_text().splitlines() if '"serving"' in x]):
                assert process.poll() is None, log.read_text()
                time.sleep(0.1)
            yield Running(process, urlsplit(json.loads(found[0])["chargers"]).port)
        finally:
            process.kill()


@contextmanager
def other(command):
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield Running(process, int(process.stdout.readline()))
        finally:
            process.kill()


def count(folder, rows):
    with closing(sqlite3.connect(folder / "csms.db")) as db:
        return db.execute(f"SELECT count(*) FROM {rows}").fetchone()[0]


async def each(chargers, act):
    await asyncio.gather(*map(act, chargers))


async def connect(charger, port):
    """Try again if the handshake times out, as a real charger does."""
    for _ in range(10):
        with suppress(ConnectionError):
            return await charger.connect(port)
        await asyncio.sleep(1)
    raise ConnectionError(charger.name)


async def fleet(server, size, cars):
    """Chargers that have booted and been set up, the first `cars` of them in a session."""
    chargers = [LightCharger(f"CP{n}") for n in range(size)]

    async def join(charger):
        await connect(charger, server.port)
        await charger.boot()
        await charger.has_default.wait()

    for first in range(0, size, 500):
        await each(chargers[first : first + 500], join)
    for first in range(0, cars, 100):
        await each(chargers[first : min(cars, first + 100)], LightCharger.plug_in)
    await server.quiet()
    return chargers


async def meter(folder, size=500, mechanism=None):
    """CPU a MeterValues message. Each server is sent the same, in turn."""

    async def send(chargers, times):
        for _ in range(times):
            await each(chargers, LightCharger.meter)

    with ExitStack() as stack:
        csms = stack.enter_context(ours(folder, 32 * size, mechanism))
        fleets = {"csms": (csms, await fleet(csms, size, size))}
        for name, command in OTHERS.items():
            server = stack.enter_context(other(command))
            chargers = [LightCharger(f"CP{n}", echoed=name == "echo") for n in range(size)]
            for charger in chargers:
                charger.transaction, charger.amps = 1, 16
                await charger.connect(server.port)
            fleets[name] = server, chargers
        for _, chargers in fleets.values():
            await send(chargers, 3)
        await csms.quiet()
        for case, rounds, times in (("one a commit", 40, 1), ("back to back", 4, 16)):
            before = {name: server.cpu_seconds() for name, (server, _) in fleets.items()}
            stored = count(folder, "readings")
            for _ in range(rounds):
                for _, chargers in fleets.values():
                    await send(chargers, times)
                await asyncio.sleep(1.2 * LAZY_SECONDS)
            messages = rounds * times * size
            assert count(folder, "readings WHERE session IS NOT NULL") == stored + messages
            cost = {n: (s.cpu_seconds() - before[n]) / messages for n, (s, _) in fleets.items()}
            for name, seconds in cost.items():
                ratio = seconds / cost["stock ocpp"]
                print(f"{case:13} {name:11} {seconds * 1e6:6.0f} us  {ratio:.2f} of stock")


def spread(seconds):
    ranked = sorted(seconds)
    p50, p99 = (ranked[math.ceil(share * len(ranked)) - 1] * 1000 for share in (0.5, 0.99))
    return f"p50 {p50:.0f} ms, p99 {p99:.0f} ms, worst {ranked[-1] * 1000:.0f} ms of {len(ranked)}"


async def plug(folder, size=1000, mechanism=None, arrivals=200):
    """The time from a start to a profile that lets the car charge, with 10 A for each earlier car.

    Both ends' clocks are put forward, so that a slot begins when half of the cars have come.
    """
    real, half = time.time, arrivals / ARRIVALS_A_SECOND / 2
    first_at = real() + FIRST_CHARGE_SECONDS + 15 + size / 50
    ahead = -(first_at + half) % SLOT_SECONDS
    with (
        patch("time.time", lambda: real() + ahead),
        ours(folder, 10 * size, mechanism, ahead) as server,
    ):
        *chargers, idle = await fleet(server, size + arrivals + 1, size)
        assert real() < first_at, "the set-up took too long; is the machine busy?"
        await asyncio.sleep(first_at - real())
        written = sum(charger.profiles for charger in chargers)
        waits, beats, family = [], [], [server.process.pid, *server.children()]

        @contextmanager
        def timed(into, pids):
            began, cpu = time.perf_counter(), cpu_seconds(*pids)
            yield
            into.append((time.perf_counter() - began, cpu_seconds(*pids) - cpu))

        async def arrive(place):
            await asyncio.sleep(place / ARRIVALS_A_SECOND)
            with timed(waits, family):
                await chargers[size + place].start()
                await chargers[size + place].charging.wait()

        arriving = asyncio.ensure_future(each(range(arrivals), arrive))
        while not arriving.done():
            with timed(beats, family[:1]):
                await idle.call("Heartbeat")
            await asyncio.sleep(0.02)
        await arriving
        written = sum(charger.profiles for charger in chargers) - written
        assert "is shared equally" not in (folder / "log").read_text(), "the mechanism failed"
    for name, times in (("plug-in to profile", waits), ("heartbeat", beats)):
        wall, cpu = zip(*times, strict=True)
        print(f"{name}, wall: {spread(wall)}\n{name}, CPU meanwhile: {spread(cpu)}")
    print(f"{written} profiles meanwhile, load average {os.getloadavg()[0]:.1f}")


async def crowd(folder, size=10_000, mechanism=None):
    """Memory, then `kill -9` amid starts and stops, after which all come back at once."""
    cars = size // 10
    with ours(folder, 32 * cars, mechanism) as server:
        empty, cpu = server.resident_kib(), server.cpu_seconds()
        chargers = await fleet(server, size, 0)
        each_kib = (server.resident_kib() - empty) / size
        print(f"{size} idle: {each_kib:.1f} KiB each, above {empty / 1024:.0f} MiB")
        print(f"first set-up: {server.cpu_seconds() - cpu:.1f} s of CPU", flush=True)
        leaving, coming = chargers[: cars // 2], chargers[cars // 2 : cars]
        await each(leaving, LightCharger.start)
        calls = {}
        for leaves, comes in zip(leaving, coming, strict=True):
            calls[leaves] = asyncio.ensure_future(leaves.stop())
            calls[comes] = asyncio.ensure_future(comes.start())
        pending = set(calls.values())
        while len(pending) > 0.75 * cars:
            _, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
    await asyncio.wait(calls.values())
    unconfirmed = {charger for charger, call in calls.items() if call.exception()}

    with ours(folder, 32 * cars, mechanism) as server:
        began, cpu = time.perf_counter(), server.cpu_seconds()

        async def come_back(charger):
            await connect(charger, server.port)
            if charger in unconfirmed:
                await (charger.stop() if charger.transaction else charger.start_again())
            await charger.has_default.wait()

        await each(chargers, come_back)
        wall, cpu = time.perf_counter() - began, server.cpu_seconds() - cpu
        print(f"all back and under a profile: {wall:.1f} s, {cpu:.1f} s of CPU")
        print(f"then {(server.resident_kib() - empty) / size:.1f} KiB each")
    found = [count(folder, rows) for rows in ("sessions", "sessions WHERE ended_at", "ledger")]
    assert found == [cars, len(leaving), len(leaving)], found
    print(f"{cars} sessions, none lost or doubled; {len(unconfirmed)} calls were sent again")


def main(case, size=None, mechanism=None):
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    run = {"meter": meter, "plug": plug, "crowd": crowd}[case]
    with tempfile.TemporaryDirectory() as folder:
        sizes = {"size": int(size)} if size else {}
        uvloop.run(asyncio.wait_for(run(Path(folder), mechanism=mechanism, **sizes), MOST_SECONDS))


if __name__ == "__main__":
    main(*sys.argv[1:])
