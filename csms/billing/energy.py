"""A session's energy over time, which is all that a bill needs to know of its readings."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from operator import itemgetter

from mechanisms.protocol import exact

Point = tuple[float, Decimal]
"""A moment, and the Wh that had flowed by then. Neither ever falls from one point to the next."""

_SHORT_SECONDS = 300
_ZERO, _THOUSAND = Decimal(0), Decimal(1000)
_time = itemgetter(0)


def total_wh(points: Sequence[Point]) -> Decimal:
    return points[-1][1] if points else _ZERO


def wh_at(points: Sequence[Point], moment: float, rating_w: float = math.inf) -> Decimal:
    """Energy is taken to flow evenly between two readings, in whole Wh.

    A step that the charger cannot have made in so short a time counts at the later reading.
    """
    if not points or moment < points[0][0]:
        return _ZERO
    if moment >= points[-1][0]:
        return points[-1][1]
    after = bisect_right(points, moment, key=_time)
    (start, before_wh), (end, after_wh) = points[after - 1 : after + 1]
    step_wh = after_wh - before_wh
    if end - start < _SHORT_SECONDS and float(step_wh) * 3600 > 2 * rating_w * (end - start):
        return before_wh
    part_wh = (step_wh * exact((moment - start) / (end - start))).to_integral_value()
    return before_wh + min(step_wh, part_wh)


def around(points: Sequence[Point], moments: Iterable[float]) -> list[Point]:
    """The fewest points that give the same total, and the same `wh_at` at each of these moments."""
    kept = {0, len(points) - 1}
    for moment in moments:
        after = bisect_right(points, moment, key=_time)
        kept |= {after - 1, after}
    return [points[index] for index in sorted(kept) if 0 <= index < len(points)]


@dataclass(frozen=True, slots=True, kw_only=True)
class Usage:
    imported: Sequence[Point]
    exported: Sequence[Point] = ()
    ends: float
    """When the car left. For one that is still there, the moment at which it is supposed to."""
    rating_w: float = math.inf

    def kwh_at(self, moment: float) -> tuple[Decimal, Decimal]:
        """What had gone in by then, and what had come out."""
        imported = wh_at(self.imported, moment, self.rating_w)
        return imported / _THOUSAND, wh_at(self.exported, moment, self.rating_w) / _THOUSAND

    @property
    def span(self) -> tuple[float, float]:
        """From the first reading to the last."""
        imported, exported = self.imported or self.exported, self.exported or self.imported
        if not imported:
            return self.ends, self.ends
        return min(imported[0][0], exported[0][0]), max(imported[-1][0], exported[-1][0])
