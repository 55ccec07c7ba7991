"""`[access] from_network`: let other machines reach a server that started on loopback."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

import structlog

from csms.server import tls
from csms.server.ports import StartError, bound
from csms.server.wiring import Server
from csms.site.changes import SettingsChanged
from csms.web.console.addresses import Listening, private_addresses
from csms.web.console.signs import is_loopback
from csms.web.server import serving

log = structlog.get_logger()

LOOK_AGAIN_SECONDS = 15
"""A machine may get its address after the server has started, or be given another."""


class NetworkAccess:
    """Only private addresses are opened, so the setting never puts a port on the internet."""

    def __init__(
        self, server: Server, addresses: Callable[[], list[str]] = private_addresses
    ) -> None:
        self._server = server
        self._addresses = addresses
        self._site = server.context.site
        ports = {"ocpp_port": server.ocpp_port, "http_port": server.http_port}
        if server.tls_port:
            ports["tls_port"] = server.tls_port
        can_open = is_loopback(self._site.config.server.host)
        server.app.state.listening = self._listening = Listening(ports=ports, can_open=can_open)
        self._open: dict[str, AsyncExitStack] = {}
        self._changed = asyncio.Event()
        self._site.events.subscribe(SettingsChanged, lambda _: self._changed.set())

    async def run(self) -> None:
        """Until cancelled."""
        try:
            while True:
                self._changed.clear()
                await self._follow_settings()
                with suppress(TimeoutError):
                    async with asyncio.timeout(LOOK_AGAIN_SECONDS):
                        await self._changed.wait()
        finally:
            for stack in self._open.values():
                await stack.aclose()

    async def _follow_settings(self) -> None:
        allowed = self._listening.can_open and self._site.config.access.from_network
        wanted = await asyncio.to_thread(self._addresses) if allowed else []
        problem = (
            "This machine has no address on a local network." if allowed and not wanted else ""
        )
        for address in self._open.keys() - wanted:
            log.info("no longer listening on the network", address=address)
            await self._open.pop(address).aclose()
        for address in wanted:
            if address not in self._open:
                try:
                    self._open[address] = await self._listen(address)
                    log.info("listening on the network", address=address)
                except (StartError, tls.TlsError) as error:
                    problem = str(error)
        if problem and problem != self._listening.problem:
            log.warning("chargers on the network may not get through", cause=problem)
        self._listening.addresses = [address for address in wanted if address in self._open]
        self._listening.problem = problem

    async def _listen(self, address: str) -> AsyncExitStack:
        listener = self._server.context.listener
        keys = {"host": address, **self._listening.ports}
        settings = self._site.config.server.model_copy(update=keys)
        async with AsyncExitStack() as stack:
            # Each server closes the socket that it is given, so it gets a copy.
            ports = stack.enter_context(bound(settings))
            sockets = {name: stack.enter_context(sock.dup()) for name, sock in ports.items()}
            await stack.enter_async_context(listener.listening(sockets["ocpp_port"]))
            if "tls_port" in sockets:
                secure = listener.listening(sockets["tls_port"], tls.for_chargers(settings))
                await stack.enter_async_context(secure)
            pages = serving(self._server.app, sockets["http_port"], tls.for_browsers(settings))
            await stack.enter_async_context(pages)
            return stack.pop_all()
