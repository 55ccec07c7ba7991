"""What the WebSocket library would answer or unpack without end is limited too."""

import asyncio
from contextlib import suppress
from functools import partial

import pytest
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame, Opcode

from csms.ocpp.websocket import Answers, Socket
from simulators.fastclock import run_fast

MIB = 2**20


def flooded(flood, compression=None):
    """The sizes of the messages taken, the frames parsed, and the server's own close code."""
    taken, parsed, sockets = [], [], []

    class Counting(Socket):
        def process_event(self, event):
            parsed.append(type(event))
            super().process_event(event)

    async def read(socket):
        sockets.append(socket)
        with suppress(ConnectionClosed):
            await socket.read(lambda data: taken.append(len(data)))

    async def main(clock):
        make = partial(Counting, clock=clock, answers=Answers())
        async with serve(
            read, "127.0.0.1", 0, create_connection=make, max_size=2 * MIB, ping_interval=None
        ) as server:
            url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/A"
            async with connect(
                url, proxy=None, compression=compression, ping_interval=None
            ) as client:
                await flood(client, sockets[0])
                await asyncio.sleep(1)
                sent = sockets[0].protocol.close_sent
                return sent and sent.code

    code = run_fast(main, start=0)
    return taken, len(parsed), code


def controls(count, opcode=Opcode.PING):
    return Frame(opcode, b"").serialize(mask=True) * count


@pytest.mark.parametrize("opcode", [Opcode.PING, Opcode.PONG])
def test_a_flood_of_pings_is_cut_off_before_it_is_all_parsed(opcode):
    async def flood(client, _):
        client.transport.write(controls(20_000, opcode))

    _, parsed, code = flooded(flood)
    assert code == 1008
    assert 1000 < parsed < 2500


@pytest.mark.parametrize(("reads", "code"), [(True, None), (False, 1008)])
def test_steady_pings_are_served_for_as_long_as_their_pongs_are_read(reads, code):
    async def flood(client, socket):
        if not reads:
            socket.pause_writing()  # As its transport does once the buffers are full.
        for _ in range(2):
            client.transport.write(controls(1000))
            await asyncio.sleep(11)

    assert flooded(flood)[2] == code


@pytest.mark.parametrize(("count", "most_taken", "code"), [(16, 16, None), (30, 21, 1008)])
def test_compressed_messages_are_unpacked_only_up_to_a_limit(count, most_taken, code):
    async def flood(client, _):
        for _ in range(count):
            client.protocol.send_text(b"x" * 2 * MIB)
        client.transport.write(b"".join(client.protocol.data_to_send()))

    taken, _, closed_with = flooded(flood, "deflate")
    assert closed_with == code
    assert 16 <= len(taken) <= most_taken
