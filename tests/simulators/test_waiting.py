"""The chargers' bell, and the drivers' HTTP transport."""

import asyncio

import httpx
import pytest

from simulators.api import http_client
from simulators.chargers.bell import Bell
from simulators.fastclock import run_fast


def test_each_wait_for_the_bell_ends_at_its_own_time_or_at_a_ring():
    async def main(clock):
        bell, ends = Bell(), []
        bell.ring()
        for seconds, ring_after in ((100, 10), (100, None), (100, 1), (5, None), (0, None)):
            if ring_after:
                asyncio.get_running_loop().call_later(ring_after, bell.ring)
            ends.append((await bell.wait(seconds), clock()))
        return ends

    assert run_fast(main, start=0) == [
        *((True, 10), (False, 110), (True, 111), (False, 116), (False, 116))
    ]


def asked(answer):
    async def main(clock):
        async def serve(reader, writer):
            await reader.readuntil(b'\r\n\r\n{"a":1}')
            if answer is None:
                await reader.read()
            else:
                writer.write(answer)
            writer.close()

        async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
            url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            async with http_client(url, "token") as client:
                return await client.put("/x", content=b'{"a":1}')

    return run_fast(main, start=0)


def test_an_answer_in_chunks_is_read_whole():
    head = b"HTTP/1.1 409 No\r\nTransfer-Encoding: chunked\r\n\r\n"
    response = asked(head + b"2\r\n[1\r\n1\r\n]\r\n0\r\n\r\n")
    assert (response.status_code, response.json()) == (409, [1])


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (None, httpx.TimeoutException),
        (b"", httpx.ProtocolError),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf", httpx.ProtocolError),
    ],
)
def test_no_answer_or_half_of_one_is_an_error_of_httpx(answer, error):
    with pytest.raises(error):
        asked(answer)
