"""How wrong a charger's clock is, judged from its timestamps.

A stamp from the future proves that the clock is ahead. One from the past may only be a backlog, so
the clock is taken as behind when two stamps, some time apart, lag by the same amount.
"""

import math
from dataclasses import dataclass

RIGHT_SECONDS = 30
_APART_SECONDS = 10
_SAME_SECONDS = 4


@dataclass(slots=True, kw_only=True)
class ChargerClock:
    skew: float | None = None
    """How far it is ahead. `None` until that is known."""
    offset: float = 0.0
    """The latest stamp less its arrival, and since when the stamps have had it."""
    offset_since: float = 0.0

    @property
    def is_right(self) -> bool:
        return self.skew == 0

    @property
    def lag(self) -> int:
        """Whole hours, in seconds, that it may be behind."""
        behind = -(self.offset if self.skew is None else self.skew)
        return max(0, math.ceil(behind / 3600) * 3600)

    def observe(self, stamp: float, now: float) -> None:
        offset = stamp - now
        if abs(offset - self.offset) > _SAME_SECONDS:
            self.offset, self.offset_since = offset, now
        if abs(offset) <= RIGHT_SECONDS:
            self.skew = 0
        elif offset > (self.skew or 0) + _SAME_SECONDS or now - self.offset_since >= _APART_SECONDS:
            self.skew = round(self.offset)

    def true_time(self, stamp: float, now: float) -> float:
        return min(now, stamp - (self.skew or 0))
