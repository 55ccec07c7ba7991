"""Let a person take a simulated driver's place, and pace the clock so that they can keep up."""

import asyncio
import math
import time
from collections.abc import Callable

from simulators.carpark import CarPark
from simulators.fastclock import FastLoop
from simulators.scenario import Stay

_GLANCE_SECONDS = 30
_ATTENTION_SECONDS = 4
"""Real seconds for which one sign of life from a page counts."""
_FOLLOWING_SPEED = 60


class Takeover:
    """A car that is taken over leaves when `departure` says so, or as planned if that says `None`."""

    def __init__(self, park: CarPark, departure: Callable[[Stay], float | None]) -> None:
        self._park = park
        self._departure = departure
        park.until_leaving = self._until_leaving

    async def _until_leaving(self, stay: Stay) -> None:
        while (seconds := self._leaves(stay) - self._park.clock()) > 1e-5:  # noqa: ASYNC110
            await asyncio.sleep(min(seconds, _GLANCE_SECONDS))

    def _leaves(self, stay: Stay) -> float:
        departure = self._departure(stay) if stay in self._park.taken_over else None
        return stay.leaves if departure is None else departure


class Pace:
    """Real time while someone is choosing, and a minute a second while they follow their car."""

    def __init__(self, loop: FastLoop) -> None:
        self._loop = loop
        self.usual = loop.speed
        self._choosing_until = self._following_until = -math.inf
        self._timer: asyncio.TimerHandle | None = None

    def look(self, choosing: bool) -> None:
        until = time.monotonic() + _ATTENTION_SECONDS
        if choosing:
            self._choosing_until = until
        self._following_until = until
        self.adjust()

    def adjust(self) -> None:
        now, speed = time.monotonic(), self.usual
        if self._timer:
            self._timer.cancel()
        if now < self._following_until:
            speed = min(speed or math.inf, 1 if now < self._choosing_until else _FOLLOWING_SPEED)
            self._timer = self._loop.call_later(speed / 2, self.adjust)
        self._loop.speed = speed
