"""Work on a large site lets other tasks run, and still gets done."""

import asyncio

from csms.control.stretches import BATCH, WAKE_BATCH, PacedWaker, in_batches
from simulators.fastclock import run_fast


def sizes_of_batches(count, others_seconds=0.0):
    async def main(clock):
        seen, sizes = [], []
        async for batch in in_batches(range(count)):
            seen += batch
            sizes.append(len(batch))
            await asyncio.sleep(others_seconds)
        assert seen == list(range(count))
        return sizes

    return run_fast(main, start=0)


def test_a_small_site_is_one_batch_and_a_large_one_several():
    assert sizes_of_batches(BATCH) == [BATCH]
    assert sizes_of_batches(2 * BATCH + 1) == [BATCH, BATCH, 1]


def test_on_a_crowded_loop_the_rest_is_done_in_one_go():
    assert sizes_of_batches(9 * BATCH, others_seconds=1) == [BATCH, 8 * BATCH]


def test_all_of_a_wave_are_woken_in_time_and_a_new_target_goes_ahead_of_it():
    async def main(clock):
        waker, wave, new = PacedWaker(), [asyncio.Event() for _ in range(500)], asyncio.Event()
        waker.wake(wave)
        assert sum(event.is_set() for event in wave) == WAKE_BATCH
        waker.wake([new], first=True)
        await new.wait()
        assert sum(event.is_set() for event in wave) < 2 * WAKE_BATCH
        await asyncio.sleep(0.1)
        assert all(event.is_set() for event in wave)

    run_fast(main, start=0)
