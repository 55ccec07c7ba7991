import asyncio
import threading

import pytest

from simulators.fastclock import run_fast

YEAR_S = 365 * 86_400


def test_a_year_of_sleep_passes_and_timers_keep_their_order():
    async def main(clock):
        woken = []

        async def sleep(seconds):
            await asyncio.sleep(seconds)
            woken.append(clock())

        await asyncio.gather(sleep(YEAR_S), sleep(0.001), sleep(60))
        return woken

    assert run_fast(main, start=1000) == [1000.001, 1060, 1000 + YEAR_S]


@pytest.mark.parametrize("speed", [None, 1e6])
def test_time_stands_still_while_sockets_talk(speed):
    async def echo(reader, writer):
        while line := await reader.readline():
            writer.write(line)
        writer.close()

    async def main(clock):
        async with await asyncio.start_server(echo, "127.0.0.1", 0) as server, asyncio.timeout(1):
            reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
            for _ in range(200):
                writer.write(b"ping\n")
                assert await reader.readline() == b"ping\n"
            writer.write_eof()
            await reader.read()
            writer.close()
        return clock()

    assert run_fast(main, start=0, speed=speed) == 0


def test_time_stands_still_while_a_thread_works():
    async def main(clock):
        async with asyncio.timeout(0.001):
            await asyncio.to_thread(threading.Event().wait, 0.02)
        await asyncio.sleep(5)
        return clock()

    assert run_fast(main, start=0) == 5


@pytest.mark.parametrize("speed", [None, 1e6])
def test_a_timeout_fires_at_its_simulated_time(speed):
    async def main(clock):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(asyncio.Event().wait(), 3600)
        return clock()

    assert run_fast(main, start=0, speed=speed) == 3600
