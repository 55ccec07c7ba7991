"""The real server, stopped, crashed and started again on the same ports and database."""

import asyncio
import random
import socket
from collections import Counter
from contextlib import AsyncExitStack, ExitStack, suppress

from csms.server.wiring import running
from csms.site.records import StoreError
from mechanisms import registry
from tests.chaos.sites import COMMISSIONING_S, DAY_S, START
from tests.csms.park import InlineHost

TOKEN = "chaos-token"
ENDINGS = ("stop", "crash", "crash before a commit", "crash after a commit")
ABSENCES_S = (1, 1, 20, 600, 4 * 3600)


class UnreliableServer:
    def __init__(self, site, clock, folder):
        self.site, self.clock = site, clock
        self.counts = Counter()
        self.server = None
        self._crashed = False
        self._ports = ExitStack()
        self.ocpp_port, self.http_port = self._reserve_port(), self._reserve_port()
        self.config = site.config(folder / "csms.db", self.ocpp_port, self.http_port)
        self._stack = AsyncExitStack()
        self._turn = asyncio.Lock()

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        with self._ports:
            await self.stop()

    async def start(self):
        async with self._turn:
            if self.server is None:
                config = self.config
                planner = InlineHost(registry.create(config.site.mechanism, config.mechanism))
                self.server = await self._stack.enter_async_context(
                    running(config, admin_token=TOKEN, clock=self.clock, planner=planner)
                )

    async def stop(self):
        async with self._turn:
            if self.server is not None:
                self.counts["profiles"] += self.server.profiles_sent
                self.server, self._crashed = None, False
                await self._stack.aclose()

    async def recover(self):
        if self._crashed:
            await self.stop()
        await self.start()

    def crash(self):
        """From this instant nothing more is stored or said, as after a power cut."""
        context, self._crashed = self.server.context, True

        async def no_database(work):
            raise StoreError("the server has crashed")

        def no_connection(*_):
            raise ConnectionAbortedError

        context.database.run = no_database
        context.site.chargers.connect = no_connection
        for connection in list(context.listener.connections.values()):
            connection.drop()

    async def misbehave(self):
        """Go away on every other day or so, while cars are there."""
        rng = random.Random(f"server {self.site.seed}")
        for day in range(self.site.days):
            at = START + day * DAY_S + COMMISSIONING_S + rng.uniform(0, 4 * 3600)
            ending, away_s = rng.choice(ENDINGS), rng.choice(ABSENCES_S)
            if rng.random() < 0.5:
                continue
            await asyncio.sleep(at - self.clock())
            if ending == "crash":
                self.crash()
            elif ending != "stop":
                await self._crash_at_commit(
                    rng.randint(1, 6), after=ending.endswith("after a commit")
                )
            self.counts["stops" if ending == "stop" else "crashes"] += 1
            await asyncio.shield(self.stop())
            self.counts["hours away"] += away_s // 3600
            await asyncio.sleep(away_s)
            await asyncio.shield(self.start())

    async def _crash_at_commit(self, commits, *, after):
        """Crash in a commit that a start, a stop, a request or a raise is waiting for."""
        journal, database = self.server.context.journal, self.server.context.database
        run, durable, crashed = database.run, journal.durable, asyncio.Event()

        async def fatal_run(work):
            if after:
                await run(work)
            if not crashed.is_set():
                crashed.set()
                self.crash()
            raise StoreError("the server has crashed")

        async def counted_durable():
            nonlocal commits
            commits -= 1
            if commits == 0:
                database.run = fatal_run
            await durable()

        journal.durable = counted_durable
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(2 * 3600):
                    await crashed.wait()
        finally:
            self.crash()

    def _reserve_port(self):
        """Bound but not listening, so that nobody else is given it while the server is away."""
        holder = self._ports.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return holder.getsockname()[1]
