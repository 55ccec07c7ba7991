"""The chargers' own reading and writing of frames, against the `websockets` library's server."""

import asyncio
from decimal import Decimal

import pytest
from ocpp.messages import Call, CallError, CallResult
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosedError, ConnectionClosedOK

from simulators.chargers.payloads import to_json
from simulators.chargers.websocket import ChargerSocket


def talk(server, client):
    async def main():
        async with serve(server, "127.0.0.1", 0, compression=None) as serving:
            url = f"ws://127.0.0.1:{serving.sockets[0].getsockname()[1]}"
            options = {"create_connection": ChargerSocket, "compression": None, "proxy": None}
            async with asyncio.timeout(30), connect(url, **options) as socket:
                await client(socket)

    asyncio.run(main())


def test_texts_of_every_length_come_back_as_they_went():
    async def echo(socket):
        async for text in socket:
            await socket.send(text)

    async def client(socket):
        for text in ("é€", *("x" * size for size in (1, 125, 126, 127, 65535, 65536, 0, 3))):
            await socket.send(text)
            assert await socket.recv() == text

    talk(echo, client)


@pytest.mark.parametrize(
    ("chunks", "messages"),
    [
        ([b"\x81\x01a\x81\x01b"], ["a", "b"]),
        ([b"\x81\x01a\x81\x04b", b"x", b"yz"], ["a", "bxyz"]),
        ([b"\x81\x01a\x81\x7e\x00", b"\x80" + b"b" * 128], ["a", "b" * 128]),
        ([b"\x81\x01a\x82\x03", b"\x81\x01b", b"\x81\x01c"], ["a", b"\x81\x01b", "c"]),
        ([b"\x01\x01a", b"\x89\x00\x80\x01b", b"\x81\x01c"], ["ab", "c"]),
    ],
)
def test_frames_are_read_in_order_however_they_are_cut_and_mixed(chunks, messages):
    async def server(socket):
        for chunk in chunks:
            await socket.recv()
            socket.transport.write(chunk)
        await socket.recv()

    async def client(socket):
        for _ in range(len(chunks) + 1):
            await socket.send("next")
            await asyncio.sleep(0.005)
        assert [await socket.recv() for _ in messages] == messages
        with pytest.raises(ConnectionClosedOK):
            await socket.recv()

    talk(server, client)


@pytest.mark.parametrize("data", [b"\x81\x01\xff", b"\x81\x81mask!", None])
def test_a_broken_frame_or_a_lost_link_ends_the_wait(data):
    async def server(socket):
        await socket.recv()
        if data:
            socket.transport.write(data)
        socket.transport.close()

    async def client(socket):
        await socket.send("go")
        with pytest.raises(ConnectionClosedError):
            await socket.recv()

    talk(server, client)


@pytest.mark.parametrize("value", [7, 16.25, 'a "b"\n', "é", "\ud800", Decimal("1.25"), 2**70])
def test_frames_are_written_as_the_ocpp_package_writes_them(value):
    payload = {"key": [value]}
    for frame in (
        Call("1", "A", payload),
        CallResult("1", payload),
        CallError("1", "B", "", payload),
    ):
        assert to_json(frame) == frame.to_json()
