"""How wrong a charger's clock is, judged from its timestamps.

A stamp from the future proves that the clock is ahead. One from the past may only be a backlog, so
the clock is taken as behind when two stamps, some time apart, lag by the same amount.
"""

import math
from dataclasses import dataclass

RIGHT_SECONDS = 30
_APART_SECONDS = 10
_SAME_SECONDS = 4
_DAY_SECONDS = 86400


@dataclass(slots=True, kw_only=True)
class ChargerClock:
    skew: float | None = None
    """How far it is ahead. `None` until that is known."""
    offset: float = 0.0
    """The latest stamp less its arrival, and since when the stamps have had it."""
    doubted: bool = False
    """It was ahead, and has since given only one right stamp, which may have been queued."""
    most_lag: int = 0
    """The highest `lag` that it ever had. A reboot does not cure that, and may bring it back."""
    offset_since: float = 0.0

    @property
    def is_right(self) -> bool:
        return self.skew == 0 and not self.doubted

    @property
    def lag(self) -> int:
        """Whole hours, in seconds, that it may be behind."""
        behind = -(self.offset if self.skew is None else self.skew)
        return max(0, math.ceil(behind / 3600) * 3600)

    def is_still_right(self, stamp: float, now: float) -> bool:
        """Whether it is right, and this stamp says nothing new about it."""
        offset = stamp - now
        steady = abs(offset - self.offset) <= _SAME_SECONDS and abs(offset) <= RIGHT_SECONDS
        return steady and self.skew == 0 and not self.doubted

    def observe(self, stamp: float, now: float) -> bool:
        """Whether that has changed `is_right` or `lag`."""
        if self.is_still_right(stamp, now):
            return False
        offset, before = stamp - now, (self.is_right, self.lag)
        if abs(offset - self.offset) > _SAME_SECONDS:
            self.offset, self.offset_since = offset, now
        if abs(offset) <= RIGHT_SECONDS:
            confirmed = now - self.offset_since >= _APART_SECONDS
            self.doubted = (self.doubted or (self.skew or 0) > 0) and not confirmed
            self.skew = 0
        elif offset > (self.skew or 0) + _SAME_SECONDS or now - self.offset_since >= _APART_SECONDS:
            self.skew = round(self.offset)
        self.most_lag = max(self.most_lag, self.lag)
        return before != (self.is_right, self.lag)

    def true_time(self, stamp: float, now: float) -> float:
        skew = self.skew or 0
        if skew > _DAY_SECONDS and stamp - skew < now - 30 * _DAY_SECONDS:
            skew = 0  # One wild stamp from the future must not send the next ones years back.
        return min(now, stamp - skew)
