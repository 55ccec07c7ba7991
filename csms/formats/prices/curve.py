"""A price for every moment, from prices for some."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from csms.formats.prices.series import Period
from mechanisms.protocol import exact

DAY_SECONDS = 86400
LONGEST_SECONDS = 364 * DAY_SECONDS
"""The mean over this long stands for any longer span, which only a wrong clock can give."""
_DAYS_SEARCHED = 8
_CLOCK_CHANGE_STEP = 900


def mean_of(pieces: Iterable[Period]) -> Decimal:
    """Weighted by time."""
    weighed = [(exact(end - start), price) for start, end, price in pieces]
    if len(weighed) == 1:
        return weighed[0][1]
    total = sum(seconds * price for seconds, price in weighed)
    return round(total / sum((seconds for seconds, _ in weighed), Decimal(0)), 12)


def bounded(start: float, end: float) -> tuple[float, float]:
    return max(start, end - LONGEST_SECONDS), max(end, start + 1e-3)


class Curve:
    """Where no price is known, that of the same local time on the latest earlier day holds.

    Failing that, the last price before does; and before the first, the first.
    """

    def __init__(self, periods: Sequence[Period], timezone: str) -> None:
        """`periods` are in order, without overlap, and at least one."""
        self.periods = periods
        self._starts = [period.start for period in periods]
        self._zone = ZoneInfo(timezone)

    def mean(self, start: float, end: float) -> Decimal:
        return mean_of(self.pieces(*bounded(start, end)))

    def covers(self, start: float, end: float) -> bool:
        """Whether all of this time has a price of its own."""
        while period := self._known(start):
            if (start := period.end) >= end:
                return True
        return False

    def pieces(self, start: float, end: float) -> Iterator[Period]:
        while start < end:
            _, until, price = self._known(start) or self._extended(start)
            yield Period(start, min(until, end), price)
            start = until

    def _known(self, moment: float) -> Period | None:
        index = bisect_right(self._starts, moment) - 1
        return self.periods[index] if index >= 0 and moment < self.periods[index].end else None

    def _extended(self, moment: float) -> Period:
        after = bisect_right(self._starts, moment)
        if after == 0:
            return Period(moment, self._starts[0], self.periods[0].price)
        last, second = self.periods[after - 1], moment // 1
        until = (second // _CLOCK_CHANGE_STEP + 1) * _CLOCK_CHANGE_STEP
        if after < len(self._starts):
            until = min(until, self._starts[after])
        local = datetime.fromtimestamp(second, self._zone)
        nearest = max(1, int((moment - last.end) // DAY_SECONDS))
        for days in range(nearest, nearest + _DAYS_SEARCHED):
            then = (local - timedelta(days)).timestamp()
            if period := self._known(then):
                return Period(moment, min(until, second + max(1, period.end - then)), period.price)
        return Period(moment, until, last.price)
