"""An event loop that skips waiting, so that days pass in seconds over real sockets.

Code on this loop sleeps and times out through asyncio as usual. Time stands still while anything
is runnable, a socket is readable or an executor job is out; then it jumps to the next timer. So
how fast or busy the machine is can change only the order of what happens at one instant.
"""

import asyncio
import selectors
import sys
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

# Linux hands loopback data to the peer during the send. Elsewhere it may take a moment.
_GRACE_SECONDS = 0.0 if sys.platform == "linux" else 0.002
_CATCH_UP_SECONDS = 0.25


class _SkippingSelector(selectors.DefaultSelector):
    def __init__(self, speed: float | None) -> None:
        super().__init__()
        self.speed = speed
        self.seconds = 0.0
        self.jobs = 0
        self._paced_until = time.monotonic()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is not None and timeout <= 0:
            return super().select(0)
        if timeout is None or self.jobs:
            return super().select(None)
        events = super().select(_GRACE_SECONDS)
        if events:
            return events
        if self.speed:
            return self._wait(timeout, self.speed)
        self.seconds += timeout
        return []

    def _wait(self, timeout: float, speed: float) -> list[tuple[selectors.SelectorKey, int]]:
        """Keep pace with real time, which also passed while the loop was busy."""
        self._paced_until = max(self._paced_until, time.monotonic() - _CATCH_UP_SECONDS)
        events = super().select(max(0.0, self._paced_until + timeout / speed - time.monotonic()))
        if events:  # From outside, such as a browser or a signal.
            timeout = min(timeout, max(0.0, time.monotonic() - self._paced_until) * speed)
        self._paced_until += timeout / speed
        self.seconds += timeout
        return events


class FastLoop(asyncio.SelectorEventLoop):
    """Starts at `start` (Unix seconds), at `speed` times real time, or flat out if that is None."""

    def __init__(self, start: float, speed: float | None = None) -> None:
        self._skipping = _SkippingSelector(speed)
        self._start = start
        self._rounded_at, self._now = 0.0, round(start, 6)
        super().__init__(self._skipping)
        self._clock_resolution = 1e-6  # Above a float's rounding after years of seconds.

    @property
    def speed(self) -> float | None:
        return self._skipping.speed

    @speed.setter
    def speed(self, speed: float | None) -> None:
        self._skipping.speed = speed

    def time(self) -> float:
        return self._skipping.seconds

    def now(self) -> float:
        """The simulated wall clock, in Unix seconds."""
        if self._skipping.seconds != self._rounded_at:  # It is asked far more often than it moves.
            self._rounded_at = self._skipping.seconds
            self._now = round(self._start + self._rounded_at, 6)
        return self._now

    def run_in_executor(  # type: ignore[override]
        self, executor: Any, func: Callable[..., T], *args: Any
    ) -> asyncio.Future[T]:
        job = super().run_in_executor(executor, func, *args)
        self._skipping.jobs += 1
        job.add_done_callback(self._job_done)
        return job

    def _job_done(self, _: object) -> None:
        self._skipping.jobs -= 1


def run_fast(
    main: Callable[[Callable[[], float]], Coroutine[Any, Any, T]],
    *,
    start: float,
    speed: float | None = None,
) -> T:
    """Run `main(clock)` on a `FastLoop`, where `clock()` gives the simulated Unix time."""
    loop = FastLoop(start, speed)
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        return runner.run(main(loop.now))
