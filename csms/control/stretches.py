"""Break up work on every car of a large site, so that no charger waits long for the event loop."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

BATCH = 100
_MOST_SECONDS = 0.25
"""After this the rest is done in one go, or a storm of messages could hold up a cut."""
WAKE_BATCH, _WAKE_SECONDS = 25, 0.004


async def let_chargers_speak() -> None:
    """Between the long stretches of a plan. An answer takes several turns of the loop."""
    await asyncio.sleep(0.001)


async def in_batches(items: Iterable[T]) -> AsyncIterator[list[T]]:
    """The items as they are now. Anything may change between two batches."""
    loop, left = asyncio.get_running_loop(), list(items)
    ends = loop.time() + _MOST_SECONDS
    while len(left) > BATCH and loop.time() < ends:
        yield left[:BATCH]
        del left[:BATCH]
        await let_chargers_speak()
    yield left


class PacedWaker:
    """Sets a few events at once, and any more a batch at a time."""

    def __init__(self) -> None:
        self._due: dict[asyncio.Event, None] = {}
        self._resting = False

    def wake(self, events: Iterable[asyncio.Event], *, first: bool = False) -> None:
        """With `first`, they go ahead of those that are waiting."""
        if first:
            self._due = dict.fromkeys(events) | self._due
        else:
            self._due |= dict.fromkeys(events)
        if not self._resting:
            self._wake_batch()

    def _wake_batch(self) -> None:
        for event in list(islice(self._due, WAKE_BATCH)):
            del self._due[event]
            event.set()
        self._resting = bool(self._due)
        if self._resting:
            asyncio.get_running_loop().call_later(_WAKE_SECONDS, self._wake_batch)
