"""Pass connections on to the node that controls the site, byte for byte, TLS included."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import structlog

from csms.server.ports import Ports
from csms.store.leases import Holder

log = structlog.get_logger()

CONNECT_SECONDS = 5
RETRY_SECONDS = 1


@asynccontextmanager
async def relaying(ports: Ports, controller: Holder) -> AsyncIterator[None]:
    """Every connection is cut when the block ends, so that no old controller can speak on it."""
    relays = [
        asyncio.create_task(_Relay(controller.host, controller.ports[name]).run(sock))
        for name, sock in ports.items()
        if name in controller.ports
    ]
    try:
        yield
    finally:
        for relay in relays:
            relay.cancel()
        await asyncio.gather(*relays, return_exceptions=True)


class _Relay:
    """From one port of ours to one of the controller's."""

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._ends: set[asyncio.StreamWriter] = set()
        self._unreachable = asyncio.Event()
        self._over = False

    async def run(self, sock: socket.socket) -> None:
        """While the controller is gone, callers wait in the socket's queue for the next one.

        Turned away, a charger would double its pause each time, and be back much later.
        """
        try:
            while True:
                server = await asyncio.start_server(self._carry, sock=sock.dup(), backlog=4096)
                try:
                    await self._unreachable.wait()
                finally:
                    server.close()
                log.warning("cannot reach the controller", host=self._host, port=self._port)
                while not (probe := await self._dial()):  # noqa: ASYNC110
                    await asyncio.sleep(RETRY_SECONDS)
                probe[1].close()
                self._unreachable.clear()
        finally:
            self._over = True
            for end in list(self._ends):
                end.transport.abort()

    async def _dial(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter] | None:
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                return await asyncio.open_connection(self._host, self._port)
        except OSError:
            self._unreachable.set()
            return None

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        ends = [writer]
        self._ends.add(writer)
        try:
            if far := await self._dial():
                ends.append(far[1])
                self._ends.add(far[1])
                if not self._over:
                    await asyncio.gather(_pour(reader, far[1]), _pour(far[0], writer))
        finally:
            self._ends.difference_update(ends)
            for end in ends:
                end.close()


async def _pour(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    try:
        with suppress(OSError, RuntimeError):  # uvloop's word for a transport that has closed.
            while data := await source.read(65536):
                sink.write(data)
                await sink.drain()
    finally:
        sink.close()
