"""Messages arrive whole and in order, however their frames are cut, joined or mixed."""

import asyncio
import random
from contextlib import suppress
from functools import partial
from unittest.mock import Mock

import pytest
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame, Opcode

from csms.ocpp import websocket
from csms.ocpp.websocket import Answers, Socket
from simulators.fastclock import run_fast


def framed(data, opcode=Opcode.TEXT, fin=True):
    return Frame(opcode, data, fin).serialize(mask=True)


def echoed(chunks, **options):
    """What a server echoes to the library's client, when these bytes are written past it."""

    async def echo(socket):
        async def later(data):
            await asyncio.sleep(0)
            assert socket.send_soon(data, at_once=len(data) == 1)

        def take(data):
            if len(data) in (1, 126):
                return later(data)
            assert socket.send_soon(data)
            return None

        with suppress(ConnectionClosed):
            await socket.read(take)

    async def main(clock):
        make = partial(Socket, clock=clock, answers=Answers())
        async with serve(echo, "127.0.0.1", 0, create_connection=make) as server:
            url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            async with connect(url, proxy=None, max_queue=None, **options) as client:
                for chunk in chunks:
                    await asyncio.sleep(0.01)
                    client.transport.write(chunk)
                await asyncio.sleep(0.01)
            answers = []
            with suppress(ConnectionClosed):
                while True:
                    answers.append(await client.recv(decode=False))
            return answers, client.close_code

    return run_fast(main, start=0)


@pytest.mark.parametrize("compression", [None, "deflate"])
def test_messages_keep_their_order_whichever_way_they_are_read(compression, monkeypatch):
    rng, messages, chunks, short_cuts = random.Random(0), [], [b""], []
    whole_text = websocket._whole_text
    monkeypatch.setattr(
        websocket, "_whole_text", lambda d: short_cuts.append(found := whole_text(d)) or found
    )
    for n in range(200):
        text = (b"%d," % n * 40_000)[: rng.choice([0, 1, 5, 125, 126, 127, 700, 65_535, 65_536])]
        messages.append(text)
        frames = rng.choice(
            [
                *[[framed(text)]] * 3,
                [framed(text, Opcode.BINARY)],
                [framed(b"ping", Opcode.PING), framed(text)],
                [framed(text[:3], fin=False), framed(text[3:], Opcode.CONT)],
            ]
        )
        for frame in frames:
            cut = rng.choice([0, 0, 0, 1, 2, 6, 8])
            chunks[-1] += frame[:cut]
            if rng.random() < 0.8:
                chunks.append(b"")
            chunks[-1] += frame[cut:]
    assert echoed(chunks, compression=compression) == (messages, 1000)
    assert any(short_cuts) == (compression is None)


def test_a_payload_that_looks_like_a_frame_is_not_taken_for_one():
    inner = b"\x81\x82\0\0\0\0hi"
    head = b"\x82%c\0\0\0\0" % (0x80 + len(inner))
    chunks = [framed(b"first"), head, inner, framed(b"last")]
    assert echoed(chunks, compression=None) == ([b"first", inner, b"last"], 1000)


@pytest.mark.parametrize(
    "wrong",
    [[b"\x81\x08unmasked"], [framed(b"begun", fin=False), framed(b"another")]],
    ids=["no mask", "within a fragmented message"],
)
def test_a_frame_that_breaks_the_protocol_still_closes_the_connection(wrong):
    assert echoed([framed(b"first"), *wrong], compression=None) == ([b"first"], 1002)


@pytest.mark.parametrize("ending", ["close", "abort"])
def test_an_answer_that_is_held_still_goes_before_the_end(ending):
    async def answer(socket):
        socket.send_soon(b"held")
        await socket.close() if ending == "close" else socket.abort()

    async def main(clock):
        make = partial(Socket, clock=clock, answers=Answers())
        async with serve(answer, "127.0.0.1", 0, create_connection=make) as server:
            url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            async with connect(url, proxy=None, compression=None) as client:
                return await client.recv()

    assert run_fast(main, start=0) == "held"


async def test_answers_are_held_for_one_turn_and_only_so_many():
    answers, loop = Answers(), asyncio.get_running_loop()
    sockets = [Mock(loop=loop) for _ in range(websocket.MOST_HELD + 1)]
    for socket in sockets:
        answers.add(socket)
    assert [socket.flush.call_count for socket in sockets] == [1] * websocket.MOST_HELD + [0]
    await asyncio.sleep(0)
    assert {socket.flush.call_count for socket in sockets} == {1}
