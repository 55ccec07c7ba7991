"""Slow down guessing, in bounded memory."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable


class Throttle:
    """Each key has `burst` tries, and earns one back every `seconds`.

    A try that is refused is not counted, so a wait never grows beyond `seconds`.
    """

    def __init__(
        self, clock: Callable[[], float], *, burst: int, seconds: float, max_keys: int = 10_000
    ) -> None:
        self._clock = clock
        self._burst = burst
        self._seconds = seconds
        self._max_keys = max_keys
        self._full_at: OrderedDict[Hashable, float] = OrderedDict()

    def __len__(self) -> int:
        return len(self._full_at)

    def wait(self, key: Hashable) -> int:
        """Seconds until this key may try. 0 is now."""
        return max(0, math.ceil(self._owed(key) - (self._burst - 1) * self._seconds - 1e-3))

    def take(self, key: Hashable) -> int:
        """Count a try and return 0; or, if the key has none left, the seconds to wait."""
        if wait := self.wait(key):
            return wait
        self._full_at[key] = self._clock() + self._owed(key) + self._seconds
        self._full_at.move_to_end(key)
        if len(self._full_at) > self._max_keys:
            self._full_at.popitem(last=False)
        return 0

    def refund(self, key: Hashable) -> None:
        """Give back a try that proved right."""
        if key in self._full_at:
            self._full_at[key] -= self._seconds

    def _owed(self, key: Hashable) -> float:
        owed = self._full_at.get(key, -math.inf) - self._clock()
        if owed > (most := self._burst * self._seconds):  # The clock was set back.
            self._full_at[key] = self._clock() + most
        return min(max(0.0, owed), most)
