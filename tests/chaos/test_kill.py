"""A real `kill -9` of `csms serve`, in real time, with its planning process."""

import asyncio
import signal
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from websockets.asyncio.client import connect

from csms.control.slots import Slots
from tests.csms.scripted import Scripted
from tests.process import require, served

HAS_PROC = Path("/proc/thread-self/children").exists()
KEPT = ("id", "charger", "connector", "state", "tag", "energy_wh", "payment", "cost")
TAGS = """
[[tags]]
id = "EARLY"
stay = "{slot_s}s"
values = [{{ kwh = 20, price = 0.3 }}]
[[tags]]
id = "RIVAL"
stay = "{slot_s}s"
values = [{{ kwh = 20, price = 0.6 }}]
[[tags]]
id = "STAYER"
stay = "{slot_s}s"
values = [{{ kwh = 20, price = 0.9 }}]
"""


class Rig:
    """A server process, and what scripted chargers need of a park."""

    clock = staticmethod(time.time)

    def __init__(self, folder, slot_s):
        folder.mkdir()
        self.folder, self.slot_s = folder, slot_s
        self.faults, self.tasks, self.chargers = [], [], []
        self.stack = ExitStack()

    async def serve(self):
        tags = TAGS.format(slot_s=self.slot_s)
        self.server = self.stack.enter_context(
            served(self.folder, "marginal-cost", f"{self.slot_s}s", more=tags)
        )
        for charger in self.chargers:
            await self.dial(charger)

    async def dial(self, charger):
        url, protocol = f"{self.server.url}/{charger.name}", f"ocpp{charger.version}"
        charger.attach(await connect(url, subprotocols=[protocol], proxy=None, ping_interval=None))

    async def arrive(self, name, version):
        charger = Scripted(self, name, version)
        self.chargers.append(charger)
        await self.dial(charger)
        await charger.boot()
        await charger.start(tag=name, wh=1000)
        await planned(charger)
        return charger

    def items(self, collection):
        items = self.server.http.get(f"/api/v1/{collection}").raise_for_status().json()["items"]
        return sorted(items, key=lambda item: item["id"])

    def sessions(self):
        return [{key: session[key] for key in KEPT} for session in self.items("sessions")]

    async def settle(self):
        pass

    def profile_applied(self):
        if (amps := sum(charger.amps() for charger in self.chargers if charger.held)) > 40:
            self.faults.append(f"{amps} A could be drawn")


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():  # noqa: ASYNC110 (another process is being watched)
            await asyncio.sleep(0.05)


async def planned(charger):
    """Wait for its next limit, which is sent only once the mechanism has set its prices."""
    sent = len(charger.profiles)
    await until(lambda: any(p.purpose == "TxProfile" for p in charger.profiles[sent:]))


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for listed in lists for child in listed.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def a_slot_that_is_under_way():
    """A length of slot for which the present is near the middle."""
    for seconds in range(4 * 3600, 8 * 3600, 60):
        slots, now = Slots(seconds, "UTC"), time.time()
        end = slots.start(slots.at(now) + 1)
        if 0.4 < (end - now) / seconds < 0.6:
            return seconds
    raise AssertionError("no slot is half over")


async def kill_and_restart(rig):
    process = rig.server.process
    helpers = children(process.pid)
    commands = [Path(f"/proc/{pid}/cmdline").read_text() for pid in helpers]  # noqa: ASYNC240
    assert any("spawn_main" in command for command in commands), "no planning process runs"
    before = rig.sessions(), rig.items("ledger")
    process.send_signal(signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    await until(lambda: not any(map(is_running, helpers)))
    await rig.serve()
    assert (rig.sessions(), rig.items("ledger")) == before


async def morning(rig, versions, *, killed):
    """A rival sets the price and leaves, so only the mechanism's memory still holds it up."""
    await rig.serve()
    early = await rig.arrive("EARLY", versions[0])
    await early.stop(1400)
    rival = await rig.arrive("RIVAL", versions[0])
    stayer = await rig.arrive("STAYER", versions[1])
    await stayer.meter(2000)
    await rival.stop(1000)
    if killed:
        await kill_and_restart(rig)
        await planned(stayer)
        await early.stop(1400)  # As if the answer had been lost.
    await stayer.meter(3000)
    await stayer.stop(4000)
    ledger = [(entry["session"], entry["kind"], entry["amount"]) for entry in rig.items("ledger")]
    return rig.sessions(), ledger


@pytest.mark.parametrize("versions", [("1.6", "2.0.1"), ("2.0.1", "1.6")], ids="/".join)
async def test_kill_9_in_mid_slot_changes_no_session_and_no_payment(tmp_path, versions):
    require(HAS_PROC, "child processes are found through /proc")
    slot_s = a_slot_that_is_under_way()
    books = []
    for killed in (False, True):
        rig = Rig(tmp_path / f"killed-{killed}", slot_s)
        with rig.stack:
            books.append(await morning(rig, versions, killed=killed))
        assert rig.faults == []
    assert books[0] == books[1]
    sessions, ledger = books[1]
    assert [(s["tag"], s["state"], s["energy_wh"]) for s in sessions] == [
        ("EARLY", "ended", 400),
        ("RIVAL", "ended", 0),
        ("STAYER", "ended", 3000),
    ]
    # The first was alone and pays the tariff of 0.25. The last pays the rival's value of 0.60.
    assert ledger == [(1, "settlement", 0.1), (2, "settlement", 0), (3, "settlement", 1.8)]
