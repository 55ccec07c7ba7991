"""Three nodes, PostgreSQL and Mosquitto, all real. Run with -s to see how long recovery takes."""

import asyncio
import random
import signal
import time
from contextlib import asynccontextmanager

from simulators.meter import SiteMeter
from tests.chaos import checks
from tests.cluster.nodes import (
    PATIENCE_S,
    Roaming,
    all_leave,
    alongside,
    commissioned,
    controller_of,
    started,
    write_site,
)
from tests.mosquitto import Mosquitto, until
from tests.postgres import postgres

LIMIT_AMPS = 80
VERSIONS = ("1.6", "2.0.1", "2.1")


async def host_cars(charger):
    rng = random.Random(charger.spec.id)
    while True:
        await asyncio.sleep(rng.uniform(0.5, 2))
        charger.arrive()
        await asyncio.sleep(rng.uniform(4, 12))
        charger.unplug(1)


class Drill:
    """Nine busy chargers, three on each node, and a tenth that shows when control is back."""

    def __init__(self, nodes, broker):
        self.nodes, self.broker = nodes, broker
        self.meter = SiteMeter(limit_amps=LIMIT_AMPS)
        self.fleet = [
            Roaming(f"BAY-{n}", VERSIONS[n // 3], self.meter, nodes[n % 3 :] + nodes[: n % 3])
            for n in range(9)
        ]
        self.probe = Roaming("PROBE", "1.6", self.meter, nodes)
        self.chargers = [*self.fleet, self.probe]

    @asynccontextmanager
    async def fault(self, name):
        """Gives the controller, with the fleet spread over all nodes and drawing near the limit."""
        controller = await controller_of(self.nodes)
        self.probe.nodes = [node for node in self.nodes if node is not controller]
        for charger in self.chargers:
            if charger.node is not charger.nodes[0]:
                charger.go_offline()
        await until(self._all_online, PATIENCE_S)
        await until(lambda: max(self.meter.load(time.time()).amps) > 0.7 * LIMIT_AMPS, PATIENCE_S)
        self._name, self._since = name, time.monotonic()
        yield controller
        await until(self._all_online, PATIENCE_S)
        self.note("all chargers are connected")
        assert list(checks.overloads(self.meter)) == [], name

    def note(self, what):
        print(f"{self._name}: {what} after {time.monotonic() - self._since:.1f} s")

    async def control_is_back(self):
        visit = self.probe.arrive()
        await self.probe.powered()
        self.note("a new car has power")
        await until(visit.confirmed.is_set, PATIENCE_S)
        async with self.broker.peer() as peer:
            await self._published(peer, lambda bay: bay.get("limit_kw"))
            await peer.status("online")
            self.note("its state is published")
            self.probe.unplug(1)
            await self._published(peer, lambda bay: bay["session"] is None)

    async def _published(self, peer, condition):
        await until(lambda: condition(peer.json("csms/bays/PROBE/1")), PATIENCE_S)

    def _all_online(self):
        return all(charger.online for charger in self.chargers)


async def play(drill, database):
    async with drill.fault("kill -9") as controller:
        controller.kill()
        await drill.control_is_back()
    controller.start()

    async with drill.fault("pause") as controller:
        assert {charger.node for charger in drill.fleet} == set(drill.nodes)
        controller.process.send_signal(signal.SIGSTOP)
        await drill.control_is_back()
        controller.process.send_signal(signal.SIGCONT)
        await until(lambda: controller.role == "relaying", PATIENCE_S)

    async with drill.fault("broker restart"):
        drill.broker.stop()
        await asyncio.sleep(2)
        await drill.broker.start()
        await drill.control_is_back()

    async with drill.fault("database crash") as controller:
        await asyncio.to_thread(database.crash)
        await until(lambda: controller.role != "serving", PATIENCE_S)
        await asyncio.sleep(2)
        await asyncio.to_thread(database.start)
        drill.note("the database is up")
        await drill.control_is_back()


async def test_losing_the_controller_the_broker_or_the_database_costs_no_fuse_and_no_session(
    tmp_path,
):
    broker = Mosquitto(tmp_path)
    with postgres() as database:
        config = write_site(
            tmp_path / "site.toml",
            {"database": database.url, "meter_interval": "5s"},
            mqtt=broker.section,
            limit_amps=LIMIT_AMPS,
            slot="10s",
        )
        try:
            await broker.start()
            with started(config, 3) as nodes:
                await controller_of(nodes)
                drill = Drill(nodes, broker)
                transactions = checks.watch_transactions(drill.chargers)
                async with commissioned(drill.chargers):
                    async with alongside(map(host_cars, drill.fleet)):
                        await play(drill, database)
                    await all_leave(drill.chargers)
                controller = await controller_of(nodes)
                sessions = await controller.all_of("sessions")
                ledger = await controller.all_of("ledger")
        finally:
            broker.stop()

    meter = drill.meter
    energy_kwh = meter.energy_kwh(time.time())
    print(f"{len(sessions)} sessions, {energy_kwh:.3f} kWh, a peak of {meter.peak_amps:.0f} A")
    assert [
        *checks.overloads(meter),
        *checks.wrong_sessions(transactions, sessions),
        *checks.wrong_total(energy_kwh, sessions),
        *checks.wrong_ledger(sessions, ledger, top_value=0.25),
    ] == []
    assert len(sessions) > 2 * len(drill.chargers)
    assert [node.log.read_text() for node in nodes if "Traceback" in node.log.read_text()] == []
