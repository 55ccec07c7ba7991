"""The price of energy over time, from `[prices]`."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from typing import get_args
from zoneinfo import ZoneInfo

from csms.config.model import Day, PricesConfig
from mechanisms.protocol import exact

_DAY_SECONDS = 86400
_WEEK_SECONDS = 7 * _DAY_SECONDS
_CLOCK_CHANGE_STEP = 900  # Clocks change only on a quarter of an hour.


class WeeklyTariff:
    """A flat or time-of-use price that repeats each week by the local clock."""

    version = 0

    def __init__(self, prices: PricesConfig, timezone: str) -> None:
        self._zone = ZoneInfo(timezone)
        days = get_args(Day)
        rates = sorted(
            (
                days.index(day) * _DAY_SECONDS + rate.starts.hour * 3600 + rate.starts.minute * 60,
                rate.price,
                (prices.sell or 0.0) if rate.sell is None else rate.sell,
            )
            for rate in prices.time_of_use or ()
            for day in rate.days
        ) or [(0, prices.flat or 0.0, prices.sell or 0.0)]
        self._starts = [start for start, _, _ in rates]
        self._buy = [exact(price) for _, price, _ in rates]
        self._sell = [exact(min(price, sell)) for _, price, sell in rates]

    def buy(self, start: float, end: float) -> Decimal:
        """The mean price of a kWh taken evenly between two moments."""
        return self._mean(self._buy, start, end)

    def sell(self, start: float, end: float) -> Decimal:
        """What a kWh fed into the grid earns: never more than buying costs."""
        return self._mean(self._sell, start, end)

    def _mean(self, prices: list[Decimal], start: float, end: float) -> Decimal:
        if len(prices) == 1:
            return prices[0]
        # The mean over a year stands for any longer span, which only a wrong clock can give.
        pieces = list(self._pieces(max(start, end - 52 * _WEEK_SECONDS), max(end, start + 1e-3)))
        if len(pieces) == 1:
            return prices[pieces[0][1]]
        total = sum(seconds * prices[rate] for seconds, rate in pieces)
        return round(total / sum((seconds for seconds, _ in pieces), Decimal(0)), 12)

    def _pieces(self, start: float, end: float) -> Iterator[tuple[Decimal, int]]:
        """The length of each stretch at one rate, and that rate's index."""
        while start < end:
            local = datetime.fromtimestamp(start // 1, self._zone)
            since_monday = timedelta(
                local.weekday(), local.hour * 3600 + local.minute * 60 + local.second
            )
            second = since_monday.total_seconds()
            after = bisect_right(self._starts, second)
            change = self._starts[after] if after < len(self._starts) else _WEEK_SECONDS
            step = (start // _CLOCK_CHANGE_STEP + 1) * _CLOCK_CHANGE_STEP
            stop = min(end, start // 1 + change - second, step)
            yield exact(stop - start), after - 1
            start = stop
