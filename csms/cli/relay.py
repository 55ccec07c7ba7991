"""Pass connections on to the node that controls the site, byte for byte, TLS included."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

from csms.cli.ports import Ports
from csms.store.leases import Holder

CONNECT_SECONDS = 5


@asynccontextmanager
async def relaying(ports: Ports, controller: Holder) -> AsyncIterator[None]:
    """Every connection is cut when the block ends, so that no old controller can speak on it."""
    open_ends: set[asyncio.StreamWriter] = set()

    async def relay(port: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        ends = [writer]
        open_ends.add(writer)
        try:
            with suppress(OSError):
                async with asyncio.timeout(CONNECT_SECONDS):
                    far_reader, far_writer = await asyncio.open_connection(controller.host, port)
                ends.append(far_writer)
                await asyncio.gather(_pour(reader, far_writer), _pour(far_reader, writer))
        finally:
            open_ends.discard(writer)
            for end in ends:
                end.close()

    servers = [
        await asyncio.start_server(
            partial(relay, controller.ports[name]), sock=sock.dup(), backlog=4096
        )
        for name, sock in ports.items()
        if name in controller.ports
    ]
    try:
        yield
    finally:
        for server in servers:
            server.close()
        for end in list(open_ends):
            end.transport.abort()


async def _pour(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    try:
        with suppress(OSError, RuntimeError):  # uvloop's word for a transport that has closed.
            while data := await source.read(65536):
                sink.write(data)
                await sink.drain()
    finally:
        sink.close()
