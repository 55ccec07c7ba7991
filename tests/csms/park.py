"""The real server on real sockets and a real database, on a clock that skips waiting."""

import asyncio
import functools
import inspect
from contextlib import AsyncExitStack
from datetime import UTC, datetime

import httpx
import pytest
from websockets.asyncio.client import connect

from csms.config import Config
from csms.control.planning.process import run_mechanism
from csms.server.wiring import configure_logging, running
from mechanisms import registry
from simulators.fastclock import run_fast
from tests.csms.scripted import Scripted, iso
from tests.shortcuts import lay_empty_database

START = datetime(2026, 3, 2, 9, 0, 1, tzinfo=UTC).timestamp()
TOKEN = "test-token"
both_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


class InlineHost:
    """Saves starting a process for each test."""

    def __init__(self, mechanism):
        self.mechanism = mechanism
        self.views = []

    async def plan(self, view, memory, asked):
        self.views.append(view)
        return run_mechanism(self.mechanism, view, memory, asked)

    async def close(self):
        pass


class Park:
    def __init__(self, clock, folder):
        self.clock, self.folder = clock, folder
        self.chargers, self.faults, self.tasks = [], [], []
        self.fuse_amps = self._asked_at = None
        self._stack = AsyncExitStack()

    async def open(self, planner=None, **sections):
        """Start a server. Each section is laid over a small site's settings."""
        table = {
            "site": {"limit_amps": 40, "mechanism": "equal-share"},
            "prices": {} if "prices" in sections else {"flat": 0.25},
            "server": {
                "ocpp_port": 0,
                "http_port": 0,
                "database": f"sqlite:///{self.folder / 'csms.db'}",
                "heartbeat_interval": "1d",
            },
            "access": {"unknown_chargers": "accept", "unknown_tags": "accept"},
        }
        for name, section in sections.items():
            table[name] = table.get(name, {}) | section if isinstance(section, dict) else section
        self.sections = sections
        self.config = config = Config.model_validate(table)
        if "database" not in sections.get("server", {}):
            lay_empty_database(self.folder / "csms.db")
        self.planner = planner or InlineHost(
            registry.create(config.site.mechanism, config.mechanism)
        )
        self.server = await self._stack.enter_async_context(
            running(config, admin_token=TOKEN, clock=self.clock, planner=self.planner)
        )
        self.http = await self._stack.enter_async_context(
            httpx.AsyncClient(
                base_url=f"http://127.0.0.1:{self.server.http_port}",
                headers={"Authorization": f"Bearer {TOKEN}"},
                trust_env=False,
                verify=False,
                timeout=None,
                event_hooks={"request": [self._let_timers_finish]},
            )
        )
        return self

    async def _let_timers_finish(self, _request):
        """The server may be closing an idle connection at this very instant of the clock."""
        if self._asked_at != (now := self.clock()):
            self._asked_at = now
            await asyncio.sleep(0)
            await asyncio.sleep(0)

    async def close(self):
        await self._stack.aclose()

    async def restart(self, **sections):
        await self.close()
        await self.open(**(self.sections | sections))

    async def dial(self, path, subprotocols=("ocpp1.6",), **options):
        url = f"ws://127.0.0.1:{self.server.ocpp_port}{path}"
        return await connect(
            url, subprotocols=subprotocols, ping_interval=None, proxy=None, **options
        )

    def make(self, name="BAY-1", version="1.6", **options):
        self.chargers.append(Scripted(self, name, version, **options))
        return self.chargers[-1]

    async def connect(self, charger, boot=True, **options):
        charger.attach(
            await self.dial(f"/ocpp/{charger.name}", [f"ocpp{charger.version}"], **options)
        )
        if boot:
            await charger.boot()
        return charger

    async def charger(self, name="BAY-1", version="1.6", **options):
        return await self.connect(self.make(name, version, **options))

    async def row(self, count, version="1.6", **options):
        """Booted chargers. From here on, every profile is held to the fuse rule."""
        chargers = [await self.charger(f"BAY-{n}", version, **options) for n in range(1, count + 1)]
        self.fuse_amps = self.config.site.limit_amps
        return chargers

    async def settle(self, seconds=0.2):
        await asyncio.sleep(seconds)

    def worst_amps(self):
        """The most that all chargers could draw at once, now or later, by what they hold."""
        steps = {at for c in self.chargers for held in c.held.values() for at in held.steps()}
        moments = {self.clock(), *(at for at in steps if at > self.clock())}
        return max(
            sum(c.amps(n, at) for c in self.chargers for n in c.connectors) for at in moments
        )

    def profile_applied(self):
        if self.fuse_amps is not None and (amps := self.worst_amps()) > self.fuse_amps:
            self.faults.append(f"{amps} A could be drawn, as of {iso(self.clock())}")

    async def get(self, path, **params):
        response = await self.http.get(f"/api/v1/{path}", params=params)
        assert response.status_code == 200, response.text
        return response.json()

    async def items(self, path, **params):
        return (await self.get(path, **params))["items"]

    async def session(self, charger):
        return (await self.items("sessions", charger=charger.name, limit=1))[0]

    async def alerts(self):
        return {(alert["kind"], alert["subject"]) for alert in await self.items("alerts")}

    async def request(self, charger, hours=4, **body):
        session = await self.session(charger)
        body = {"departure": iso(self.clock() + hours * 3600), **body}
        response = await self.http.put(f"/api/v1/sessions/{session['id']}/request", json=body)
        assert response.status_code == 200, response.text
        await self.settle()
        return response.json()


def fast(test):
    """Run an async test with a `park`. It fails if any message broke a schema or the fuse rule."""

    @functools.wraps(test)
    def run(tmp_path, **arguments):
        async def main(clock):
            park = Park(clock, tmp_path)
            try:
                async with asyncio.timeout(30 * 86400):
                    await test(park, **arguments)
            finally:
                await park.close()
            assert park.faults == []
            for task in park.tasks:
                assert not task.done() or task.cancelled() or task.result() is None

        configure_logging("info")
        run_fast(main, start=START)

    _, *rest = inspect.signature(test).parameters.values()
    folder = inspect.Parameter("tmp_path", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    run.__signature__ = inspect.Signature([folder, *rest])
    del run.__wrapped__
    return run
