"""The price at which each slot of the next day is expected to clear.

In each scenario and at each level of price, the demand is what is promised already, and what the
cars still to come would buy at that price. A slot clears at the lowest level at which it is not
overloaded. The mean over the scenarios is what a kWh there is expected to cost other drivers.
"""

import math
from dataclasses import dataclass

import numpy as np

from mechanisms.market import Floats
from mechanisms.protocol import View
from mechanisms.quote import cuts
from mechanisms.quote.book import Book
from mechanisms.quote.history import HOUR, KW, NEEDED, SHARES, SIZES, STAY, VALUES, History
from mechanisms.quote.menu import Ints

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


@dataclass(frozen=True, slots=True, eq=False)
class _Demand:
    """Cars in rows, levels in columns. Times are in periods."""

    arrival: Floats
    departure: Floats
    rate: Floats
    kwh: Floats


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
            for circuit in circuits:
                by_slot = np.repeat(self._premiums(book, circuit), self._per_period)[: len(prices)]
                count = len(by_slot)
                prices[:count] = np.maximum(prices[:count], self._tariff[:count] + by_slot)
        return prices

    def _premiums(self, book: Book, circuit: str | None) -> Floats:
        supply, levels = self._view.supply, self._levels
        limit_kw = (supply.limit_kw if circuit is None else supply.circuits[circuit])[self._samples]
        if not np.isfinite(limit_kw).any():
            return np.zeros(self._periods)
        capacity = np.clip(limit_kw, 0, 1e7) * self._hours * book.derating
        capacity[0] *= 1 - self._view.elapsed / self._per_period
        served = cuts.usable_time(self._usable, capacity)

        share = book.share_of(circuit)
        rate = (book.kw * self._hours)[:, None, None]
        time = self._time[: self._kinds]
        last = time[
            :, np.minimum(self._periods, (book.deadline / self._per_period).round().astype(int))
        ].T
        beyond = np.maximum(0.0, book.deadline / self._per_period - self._periods)
        owed = np.clip((book.owed_kwh - beyond * rate[:, 0, 0])[:, None], 0, rate[:, 0] * last)[
            ..., None
        ]
        kind = np.minimum(np.arange(len(levels)), self._kinds - 1)
        latest = np.tensordot(
            share, np.maximum(0.0, owed - rate * np.maximum(0, last[..., None] - time)), 1
        )[kind]
        earliest = np.tensordot(share, np.minimum(owed, rate * time), 1)[kind]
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
        futures = self._futures
        rows, weight = futures.rows, futures.weight
        if circuit is not None:
            shares = np.array([shares.get(circuit, 0.0) for shares in self._shares])
            weight = weight * shares[rows[:, SHARES].astype(int)]
        wanted = rows[:, VALUES:, None] > self._levels
        demand = _Demand(
            rows[:, HOUR] / self._hours,
            (rows[:, HOUR] + rows[:, STAY]) / self._hours,
            np.maximum(1e-9, rows[:, KW] * self._hours),
            np.einsum("cb,cbl->cl", rows[:, SIZES:VALUES], wanted),
        )
        return self._sums(demand, weight, futures.scenario.astype(np.int64), len(futures.chances))

    def _sums(
        self, demand: _Demand, weight: Floats, scenario: Ints, count: int
    ) -> tuple[Floats, Floats]:
        """What is taken before each period if every car charges as late, or as early, as it can."""
        periods, levels = self._periods, len(self._levels)
        first = self._time.T[np.clip(demand.arrival.round(), 0, periods).astype(int)]
        last = self._time.T[np.clip(demand.departure.round(), 0, periods).astype(int)]
        beyond = np.maximum(0.0, demand.departure - periods)[:, None]
        length = np.clip(
            demand.kwh / np.maximum(demand.rate, 1e-9)[:, None] - beyond, 0, last - first
        )
        slopes = np.broadcast_to((demand.rate * weight)[:, None], length.shape)
        rows = scenario[:, None] * levels + np.arange(levels)
        shape = count * levels, periods + 1

        def summed(starts: Floats) -> Floats:
            sums = cuts.ramp_sums(starts, starts + length, slopes, rows, shape)
            return np.take_along_axis(sums.reshape(count, levels, -1), self._time[None], axis=2)

        return summed(last - length), summed(first.astype(float))
