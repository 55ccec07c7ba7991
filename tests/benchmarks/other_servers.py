"""Servers that store nothing: `python -m tests.benchmarks.other_servers stock|echo`.

Each prints its port. `stock` is the `ocpp` package used in the usual way, on asyncio's own loop.
"""

import asyncio
import sys
from contextlib import suppress

import uvloop
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call_result
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed


class Stock(ChargePoint):
    @on("MeterValues")
    def meter_values(self, **payload):
        return call_result.MeterValues()


async def stock(socket):
    with suppress(ConnectionClosed):
        await Stock(socket.request.path.strip("/"), socket).start()


async def echo(socket):
    with suppress(ConnectionClosed):
        async for message in socket:
            await socket.send(message)


async def listen(handler):
    async with serve(handler, "127.0.0.1", 0, subprotocols=["ocpp1.6"], backlog=1024) as server:
        print(server.sockets[0].getsockname()[1], flush=True)
        await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(listen(stock)) if sys.argv[1] == "stock" else uvloop.run(listen(echo))
