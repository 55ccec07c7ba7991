"""The price at which each slot of the next day is expected to clear.

In each scenario and at each level of price, the demand is what is promised already, and what the
cars still to come would buy at that price. A slot clears at the lowest level at which it is not
overloaded. The mean over the scenarios is what a kWh there is expected to cost other drivers.
"""

import math
from functools import cached_property

import numpy as np

from mechanisms.market import Floats
from mechanisms.protocol import View
from mechanisms.quote import cuts
from mechanisms.quote.book import Book
from mechanisms.quote.history import HOUR, KW, NEEDED, SHARES, SIZES, STAY, VALUES, History

HORIZON_HOURS = 24
SHORTEST_PERIOD_HOURS = 0.5
VALUE_LEVELS = 12
TARIFF_LEVELS = 8


def tariff_levels(prices: Floats) -> Floats:
    """The distinct prices, or a few of them that include the highest."""
    levels = np.unique(prices)
    if len(levels) <= TARIFF_LEVELS:
        return levels
    ranks = np.linspace(len(levels) / TARIFF_LEVELS - 1, len(levels) - 1, TARIFF_LEVELS)
    few: Floats = levels[ranks.round().astype(int)]
    return few


class Scarcity:
    """Made once for a view, since only the promises change from one of its quotes to the next."""

    def __init__(self, view: View, tariff: Floats, history: History) -> None:
        self._view = view
        self._shares = history.shares
        self._per_period = max(1, math.ceil(SHORTEST_PERIOD_HOURS / view.slot_hours - 1e-9))
        self._hours = view.slot_hours * self._per_period
        self._periods = math.ceil(HORIZON_HOURS / self._hours)
        self._samples = np.minimum(np.arange(self._periods) * self._per_period, len(tariff) - 1)
        self._futures = futures = history.futures(view.elapsed * view.slot_hours)
        self._tariff = tariff
        self._future_sums: dict[str | None, tuple[Floats, Floats]] = {}

        rows, tariffs = futures.rows, tariff[self._samples]
        values = rows[:, VALUES:][(rows[:, SIZES:VALUES] > 0) & (rows[:, VALUES:] < NEEDED)]
        values = np.sort(values[values > tariffs.min()])
        ranks = np.linspace(0, len(values) - 1, VALUE_LEVELS + 1)[1:].astype(int)
        self._levels = np.union1d(tariff_levels(tariffs), values[ranks] if len(values) else [])
        self._usable = tariffs <= self._levels[:, None]
        self._kinds = int(np.searchsorted(self._levels, tariffs.max())) + 1
        """Levels above the top tariff all have the same usable periods."""
        self._time = cuts.usable_time(self._usable, np.ones(self._periods)).astype(np.int64)

    def prices(self, book: Book, circuits: list[str | None]) -> Floats:
        """For each slot of the supply, at least its tariff. `None` is the site as a whole."""
        prices = self._tariff.copy()
        if len(self._futures.rows):
            promised = self._promised(book)
            for circuit in circuits:
                premiums = self._premiums(book, promised, circuit)
                by_slot = np.repeat(premiums, self._per_period)[: len(prices)]
                count = len(by_slot)
                prices[:count] = np.maximum(prices[:count], self._tariff[:count] + by_slot)
        return prices

    def _promised(self, book: Book) -> tuple[Floats, Floats]:
        """What each car takes before each period if it charges as late, or as early, as it can."""
        rate = (book.kw * self._hours)[:, None, None]
        time = self._time[: self._kinds]
        last = time[
            :, np.minimum(self._periods, (book.deadline / self._per_period).round().astype(int))
        ].T
        beyond = np.maximum(0.0, book.deadline / self._per_period - self._periods)
        owed = np.clip((book.owed_kwh - beyond * rate[:, 0, 0])[:, None], 0, rate[:, 0] * last)[
            ..., None
        ]
        latest = np.maximum(0.0, owed - rate * np.maximum(0, last[..., None] - time))
        return latest, np.minimum(owed, rate * time)

    def _premiums(self, book: Book, promised: tuple[Floats, Floats], circuit: str | None) -> Floats:
        supply, levels = self._view.supply, self._levels
        limit_kw = (supply.limit_kw if circuit is None else supply.circuits[circuit])[self._samples]
        if not np.isfinite(limit_kw).any():
            return np.zeros(self._periods)
        capacity = np.clip(limit_kw, 0, 1e7) * self._hours * book.derating
        capacity[0] *= 1 - self._view.elapsed / self._per_period
        served = cuts.usable_time(self._usable, capacity)

        share = book.share_of(circuit)
        kind = np.minimum(np.arange(len(levels)), self._kinds - 1)
        latest, earliest = (np.tensordot(share, kwh, 1)[kind] for kwh in promised)
        if circuit not in self._future_sums:
            self._future_sums[circuit] = self._future(circuit)
        more_latest, more_earliest = self._future_sums[circuit]
        short = cuts.overloaded(served - latest - more_latest, served - earliest - more_earliest)

        # It clears somewhere between the last level at which it is short and the next.
        short &= self._usable
        between = np.append((levels[:-1] + levels[1:]) / 2, levels[-1])
        tariff = self._tariff[self._samples]
        cleared: Floats = self._futures.chances @ np.where(short, between[:, None], tariff).max(
            axis=1
        )
        return np.maximum(0.0, cleared - tariff).round(4)

    def _future(self, circuit: str | None) -> tuple[Floats, Floats]:
        """As `_promised`, but summed over the cars to come, for each scenario and level."""
        futures, (rate, first, last, length) = self._futures, self._demand
        weight, count, levels = futures.weight, len(futures.chances), len(self._levels)
        if circuit is not None:
            shares = np.array([shares.get(circuit, 0.0) for shares in self._shares])
            weight = weight * shares[futures.rows[:, SHARES].astype(int)]
        slopes = np.broadcast_to((rate * weight)[:, None], length.shape)
        rows = futures.scenario.astype(np.int64)[:, None] * levels + np.arange(levels)
        shape = count * levels, self._periods + 1

        def summed(starts: Floats) -> Floats:
            sums = cuts.ramp_sums(starts, starts + length, slopes, rows, shape)
            return np.take_along_axis(sums.reshape(count, levels, -1), self._time[None], axis=2)

        return summed(last - length), summed(first)

    @cached_property
    def _demand(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each later car's rate, and by level its first, last and needed usable time, in periods."""
        rows, periods = self._futures.rows, self._periods
        arrival = rows[:, HOUR] / self._hours
        departure = (rows[:, HOUR] + rows[:, STAY]) / self._hours
        rate = np.maximum(1e-9, rows[:, KW] * self._hours)
        wanted = rows[:, VALUES:, None] > self._levels
        kwh = np.einsum("cb,cbl->cl", rows[:, SIZES:VALUES], wanted)
        first, last = (
            self._time.T[np.clip(moment.round(), 0, periods).astype(int)].astype(float)
            for moment in (arrival, departure)
        )
        beyond = np.maximum(0.0, departure - periods)[:, None]
        return rate, first, last, np.clip(kwh / rate[:, None] - beyond, 0, last - first)
