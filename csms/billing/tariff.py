"""What energy costs the site over time, from `[prices]`."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Protocol, get_args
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


Step = tuple[float, Decimal, Decimal]
"""A moment, and from then on what a kWh costs, and what one that is fed into the grid earns."""


class Tariff(Protocol):
    @property
    def version(self) -> int:
        """Changes whenever any price does."""

    def buy(self, start: float, end: float) -> Decimal:
        """The mean price of a kWh taken evenly between two moments."""

    def sell(self, start: float, end: float) -> Decimal:
        """What a kWh fed into the grid earns: never more than buying costs."""

    def steps(self, start: float, end: float) -> Iterator[Step]:
        """Every change between two moments, beginning at `start`. A step may repeat the last."""


def with_tax(amount: Decimal, prices: PricesConfig) -> Decimal:
    return amount * (1 + exact(prices.tax_percent) / 100) if prices.tax_percent else amount


def tariff_for(config: Config, notes: Mapping[str, str], now: float) -> "WeeklyTariff | FeedTariff":
    if config.prices.is_feed:
        return FeedTariff(config, notes, now)
    return WeeklyTariff(config.prices, config.site.timezone)


def source_of(prices: PricesConfig) -> str:
    """A mark of a feed, and of how it is read."""
    url = prices.url and prices.url.get_secret_value()
    source = (str(prices.file), url, prices.topic, prices.zone, prices.timezone, prices.unit)
    reading = [prices.columns, prices.stamps, prices.date_order]
    marks = [*source, prices.exchange_rate, *(reading if any(reading) else ())]
    return hashlib.sha256(orjson.dumps(marks)).hexdigest()


class LiveTariff:
    """Whichever tariff is in force. What energy has cost so far is kept by the posted prices."""

    def __init__(self, present: Tariff) -> None:
        self.present = present
        self._earlier_versions = 0

    @property
    def version(self) -> int:
        return self._earlier_versions + self.present.version

    def use(self, tariff: Tariff) -> None:
        self._earlier_versions, self.present = self.version + 1, tariff

    def buy(self, start: float, end: float) -> Decimal:
        return self.present.buy(start, end)

    def sell(self, start: float, end: float) -> Decimal:
        return self.present.sell(start, end)

    def steps(self, start: float, end: float) -> Iterator[Step]:
        return self.present.steps(start, end)


def _with_charges(price: Decimal, prices: PricesConfig) -> Decimal:
    return with_tax(price + exact(prices.surcharge) if prices.surcharge else price, prices)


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
        return self._mean(self._buy, start, end)

    def sell(self, start: float, end: float) -> Decimal:
        return self._mean(self._sell, start, end)

    def steps(self, start: float, end: float) -> Iterator[Step]:
        pieces = self._pieces(start, end) if len(self._buy) > 1 else [(start, end, 0)]
        return ((starts, self._buy[rate], self._sell[rate]) for starts, _, rate in pieces)

    def _mean(self, prices: list[Decimal], start: float, end: float) -> Decimal:
        if len(prices) == 1:
            return prices[0]
        return mean_of(
            Period(a, b, prices[rate]) for a, b, rate in self._pieces(*bounded(start, end))
        )

    def _pieces(self, start: float, end: float) -> Iterator[tuple[float, float, int]]:
        """The start and end of each stretch at one rate, and that rate's index."""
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
            yield start, stop, after - 1
            start = stop


class FeedTariff:
    """A feed's prices with the site's charges. News changes the future, and never the past."""

    def __init__(self, config: Config, notes: Mapping[str, str], now: float) -> None:
        self.version = 0
        self._currency, self._source = config.site.currency, source_of(config.prices)
        state = orjson.loads(notes.get(NOTE, "{}"))
        if state.get("currency") != self._currency:
            state = {}
        self._known_source = state.get("source")
        self._since: float = state.get("since", now)
        self._past = _loaded(state.get("past", ()))
        """The prices that were in force until `_since`, whether given or extended."""
        self._known = _loaded(state.get("known", ()))
        self._take_charges(config)

    def charge(self, config: Config) -> None:
        """Take other fees, tax and the like, for the same feed."""
        self._take_charges(config)
        self.version += 1

    def _take_charges(self, config: Config) -> None:
        self._prices, self._timezone = config.prices, config.site.timezone
        self._fees = WeeklyTariff(PricesConfig(time_of_use=config.prices.grid_fees), self._timezone)
        self._build()

    @property
    def is_current(self) -> bool:
        """Whether its prices are from this feed, and not from one before it."""
        return self.has_prices and self._known_source == self._source

    @property
    def has_prices(self) -> bool:
        return bool(self._known)

    def knows(self, moment: float) -> bool:
        """Whether the feed has given a price for it."""
        return self.has_prices and self._ahead.covers(moment, moment)

    def buy(self, start: float, end: float) -> Decimal:
        return mean_of(p._replace(price=self._gross(p)) for p in self._pieces(*bounded(start, end)))

    def sell(self, start: float, end: float) -> Decimal:
        return mean_of(p._replace(price=self._sale(p)) for p in self._pieces(*bounded(start, end)))

    def steps(self, start: float, end: float) -> Iterator[Step]:
        for whole in self._pieces(start, end):
            edges = [starts for starts, _, _ in self._fees.steps(whole.start, whole.end)]
            for a, b in pairwise([*edges, whole.end]):
                piece = Period(a, b, whole.price)
                yield a, self._gross(piece), self._sale(piece)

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

    def _sale(self, piece: Period) -> Decimal:
        fixed, share = exact(self._prices.sell or 0.0), exact(self._prices.sell_share)
        return min(self._gross(piece), fixed + share * piece.price)


def _loaded(rows: Sequence[tuple[float, float, str]]) -> list[Period]:
    return [Period(start, end, Decimal(price)) for start, end, price in rows]
