"""Real `csms serve` processes, and simulated chargers that dial whichever of them is alive."""

import asyncio
import json
import os
import random
import signal
import time
from contextlib import asynccontextmanager, contextmanager, suppress
from urllib.parse import urlsplit

from simulators.api import Api, http_client
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.workplace import draw_car
from tests import forked
from tests.mosquitto import until
from tests.process import TOKEN

PATIENCE_S = 180


def write_site(path, server, *, price=0.25, mqtt=None, **site):
    tables = {
        "site": {"limit_amps": 20, "mechanism": "equal-share"} | site,
        "prices": {"flat": price},
        "server": {"ocpp_port": 0, "http_port": 0} | server,
        "access": {"unknown_chargers": "accept", "unknown_tags": "accept"},
    } | ({"mqtt": mqtt} if mqtt else {})
    lines = []
    for name, table in tables.items():
        lines += [
            f"[{name}]",
            *(f"{k} = {json.dumps(v)}" for k, v in table.items() if v is not None),
        ]
    path.write_text("\n".join(lines))
    return path


class Node:
    """All that is known of it comes from its log."""

    def __init__(self, config, log):
        self._config, self.log = config, log
        self.start()

    def start(self):
        self._events, self._read_bytes = [], 0
        with self.log.open("w") as log:
            self.process = forked.start(
                ["serve", "--config", self._config, "--log-json", "--log-level", "debug"],
                env=os.environ | {"CSMS_ADMIN_TOKEN": TOKEN},
                stdout=log,
                stderr=log,
            )

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def alive(self):
        return self.process.poll() is None

    def events(self, *names):
        with self.log.open("rb") as log:
            log.seek(self._read_bytes)
            lines = log.read().split(b"\n")[:-1]
        self._read_bytes += sum(len(line) + 1 for line in lines)
        self._events += [json.loads(line) for line in lines if line.startswith(b"{")]
        return [event for event in self._events if event["event"].startswith(names)]

    @property
    def role(self):
        changes = self.events("serving", "relaying", "no longer", "no database", "waiting for")
        return changes[-1]["event"] if changes and self.alive else None

    def ports(self, site=None):
        """For chargers, and for HTTP."""
        for event in self.events("serving", "relaying"):
            if site in (None, event.get("site")):
                if "ocpp_port" in event:
                    return event["ocpp_port"], event["http_port"]
                return urlsplit(event["chargers"]).port, urlsplit(event["api"]).port
        assert self.alive, self.log.read_text()
        return None

    def http(self, site=None):
        return http_client(f"http://127.0.0.1:{self.ports(site)[1]}", TOKEN)

    async def all_of(self, collection, site=None):
        async with self.http(site) as client:
            return await Api(client).all_of(collection)


@contextmanager
def started(config, count=1):
    nodes = []
    try:
        nodes.extend(Node(config, config.parent / f"node-{n}.log") for n in range(count))
        yield nodes
    finally:
        for node in nodes:
            node.process.send_signal(signal.SIGCONT)
            node.kill()


async def controller_of(nodes):
    """Once one of them controls the site and all the others relay."""

    def settled():
        assert all(node.alive for node in nodes), [node.log.read_text() for node in nodes]
        roles = [node.role for node in nodes]
        if roles.count("serving") == 1 and roles.count("relaying") == len(nodes) - 1:
            return nodes[roles.index("serving")]
        return None

    return await until(settled, PATIENCE_S)


class Roaming(Charger):
    """It dials the first of its `nodes` that listens, even if paused, as with DNS records."""

    def __init__(self, name, version, meter, nodes, site=None):
        super().__init__(ChargerSpec(id=name, version=version), clock=time.time, meter=meter)
        self.nodes, self._site, self._cars = nodes, site, 0
        self.node = None

    async def _connect(self, url):
        for node in self.nodes:
            if node.alive and (ports := node.ports(self._site)):
                self.node = node
                with suppress(ConnectionRefusedError):
                    return await super()._connect(f"ws://127.0.0.1:{ports[0]}")
        raise ConnectionRefusedError

    def arrive(self):
        self._cars += 1
        tag = f"{self.spec.id}.{self._cars}"
        return self.plug(1, draw_car(random.Random(tag), self.spec), tag)

    async def powered(self):
        connector = self.station.connectors[1]
        await until(lambda: connector.taken_kwh(self.now()) > 0, PATIENCE_S)


@asynccontextmanager
async def alongside(jobs):
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    for task in tasks:
        if not task.cancelled():
            task.result()


@asynccontextmanager
async def commissioned(chargers):
    """Connected, and each under its default profile. Until then it would give its rating."""
    async with alongside(charger.run("") for charger in chargers):
        await until(lambda: all(c.tally.profiles_accepted for c in chargers), PATIENCE_S)
        yield


async def all_leave(chargers):
    for charger in chargers:
        if charger.visits:
            charger.unplug(1)
    await until(lambda: not any(charger.backlog for charger in chargers), PATIENCE_S)
