"""The price of energy over time, from `[prices]`."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import get_args
from zoneinfo import ZoneInfo

import orjson

from csms.config import Config
from csms.config.prices import Day, PricesConfig
from csms.formats.prices.curve import Curve, bounded, mean_of
from csms.formats.prices.series import Period, overlay
from mechanisms.protocol import exact

NOTE = "prices"

_DAY_SECONDS = 86400
_KEPT_SECONDS = 35 * _DAY_SECONDS
_WEEK_SECONDS = 7 * _DAY_SECONDS
_CLOCK_CHANGE_STEP = 900  # Clocks change only on a quarter of an hour.


def tariff_for(config: Config, notes: Mapping[str, str], now: float) -> "WeeklyTariff | FeedTariff":
    if config.prices.is_feed:
        return FeedTariff(config, notes, now)
    return WeeklyTariff(config.prices, config.site.timezone)


def _with_charges(price: Decimal, prices: PricesConfig) -> Decimal:
    if not (prices.surcharge or prices.tax_percent):
        return price
    return (price + exact(prices.surcharge)) * (1 + exact(prices.tax_percent) / 100)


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
        self._buy = [_with_charges(exact(price), prices) for _, price, _ in rates]
        self._sell = [min(buy, exact(r[2])) for buy, r in zip(self._buy, rates, strict=True)]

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


class FeedTariff:
    """A feed's prices with the site's charges. News changes the future, and never the past."""

    def __init__(self, config: Config, notes: Mapping[str, str], now: float) -> None:
        self.version = 0
        self._prices = prices = config.prices
        self._timezone, self._currency = config.site.timezone, config.site.currency
        self._fees = WeeklyTariff(PricesConfig(time_of_use=prices.grid_fees), self._timezone)
        url = prices.url and prices.url.get_secret_value()
        source = (str(prices.file), url, prices.topic, prices.zone, prices.timezone, prices.unit)
        self._source = hashlib.sha256(orjson.dumps([*source, prices.exchange_rate])).hexdigest()

        state = orjson.loads(notes.get(NOTE, "{}"))
        if state.get("currency") != self._currency:
            state = {}
        self._known_source = state.get("source")
        self._since: float = state.get("since", now)
        self._past = _loaded(state.get("past", ()))
        """The prices that were in force until `_since`, whether given or extended."""
        self._known = _loaded(state.get("known", ()))
        self._build()

    @property
    def has_prices(self) -> bool:
        return bool(self._known)

    def knows(self, moment: float) -> bool:
        """Whether the feed has given a price for it."""
        return self.has_prices and self._ahead.covers(moment, moment)

    def buy(self, start: float, end: float) -> Decimal:
        return mean_of(p._replace(price=self._gross(p)) for p in self._pieces(*bounded(start, end)))

    def sell(self, start: float, end: float) -> Decimal:
        fixed, share = exact(self._prices.sell or 0.0), exact(self._prices.sell_share)
        return mean_of(
            piece._replace(price=min(self._gross(piece), fixed + share * piece.price))
            for piece in self._pieces(*bounded(start, end))
        )

    def update(self, periods: Sequence[Period], now: float) -> bool:
        """Lay new prices over the old. False if that changes nothing."""
        old = self._known if self._known_source == self._source else []
        known = overlay(old, periods)
        oldest = min(now, known[-1].end) - _KEPT_SECONDS
        known = [period for period in known if period.end > oldest]
        if known == [period for period in old if period.end > oldest]:
            return False
        now = max(now, self._since)
        kept_from = now - _KEPT_SECONDS
        self._past = [period for period in self._past if period.end > kept_from]
        self._past += self._ahead.pieces(max(self._since, kept_from), now)
        self._known, self._known_source, self._since = known, self._source, now
        self._build()
        self.version += 1
        return True

    def saved(self) -> str:
        state = {
            "currency": self._currency,
            "source": self._known_source,
            "since": self._since,
            "past": [(start, end, str(price)) for start, end, price in self._past],
            "known": [(start, end, str(price)) for start, end, price in self._known],
        }
        return orjson.dumps(state).decode()

    def _build(self) -> None:
        always = Period(float("-inf"), float("inf"), exact(self._prices.fallback))
        self._ahead = Curve(self._known or [always], self._timezone)
        self._behind = Curve(self._past, self._timezone) if self._past else None

    def _pieces(self, start: float, end: float) -> Iterator[Period]:
        if self._behind is not None and start < self._since:
            first = self._past[0].start
            yield from self._ahead.pieces(start, min(end, first))
            yield from self._behind.pieces(max(start, first), min(end, self._since))
            start = self._since
        yield from self._ahead.pieces(start, end)

    def _gross(self, piece: Period) -> Decimal:
        return _with_charges(piece.price + self._fees.buy(piece.start, piece.end), self._prices)


def _loaded(rows: Sequence[tuple[float, float, str]]) -> list[Period]:
    return [Period(start, end, Decimal(price)) for start, end, price in rows]
