"""What is for sale, what is bid for it, and what a solver of the two must answer."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from mechanisms.market import Block, Car, Floats, Supply

NOTHING_KWH = 1e-9

Schedule = list[list[float]]
"""For each bid, kWh in each period of its window."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Bid:
    """One car's window (the paper's T_k) and what it offers for energy within it."""

    first: int
    upper_kwh: Sequence[float]
    """The most that it can take in each period from `first`: nothing in a gap."""
    shares: Mapping[str, float]
    blocks: Sequence[Block] = ()
    held_kwh: Sequence[float] = ()
    """Its part of a cheapest schedule of earlier awards. The sum is firm; the timing is not."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Lot:
    """The supply (the paper's w_t), in periods: single slots, or runs of slots that are alike."""

    supply: Supply
    start: int
    """The market's number for the supply's first slot."""
    edges: list[int]
    """The first slot of each period, counted from `start`, and then the end of the last."""
    hours: Floats

    def window(self, car: Car, kw: float, *, usable_now: bool = True) -> Bid:
        """A bid of nothing, by a car that can take `kw` whenever it is there."""
        first = bisect_left(self.edges, car.arrival - self.start)
        end = bisect_left(self.edges, car.departure - self.start)
        upper_kwh = (self.hours[first:end] * kw).tolist()
        for slot in car.away if usable_now else (*car.away, self.start):
            if self.start <= slot < car.departure:
                upper_kwh[bisect_left(self.edges, slot - self.start) - first] = 0.0
        return Bid(first=first, upper_kwh=upper_kwh, shares=car.shares)

    def kw(self, bid: Bid, kwh: Sequence[float]) -> list[float]:
        """A bid's power in each slot of its window, even within a period."""
        end = bid.first + len(kwh)
        kw = np.array(kwh) / self.hours[bid.first : end]
        return list(np.repeat(kw, np.diff(self.edges[bid.first : end + 1])).tolist())

    def dearest(self) -> float:
        """The largest size of any price."""
        if self.supply.marginal_costs is None:
            return float(np.abs(self.supply.price[: self.edges[-1]]).max())
        table = self.supply.marginal_costs[: self.edges[-1]]
        return max(max(max(steps), -min(steps)) for steps in table)


def lot_for(cars: Sequence[Car], supply: Supply, start: int, hours: Floats, *, merge: bool) -> Lot:
    """The lot whose slots last `hours`. With `merge`, later slots that are alike become one."""
    horizon = len(hours)
    edges = list(range(horizon + 1))
    if merge and supply.marginal_costs is None:
        changes = {start, start + 1}
        for car in cars:
            changes.update((car.arrival, car.departure), car.away, (slot + 1 for slot in car.away))
        cuts = {slot - start for slot in changes if start <= slot <= start + horizon}
        for series in (supply.price, supply.limit_kw, *supply.circuits.values()):
            cuts.update((np.flatnonzero(series[1:horizon] != series[: horizon - 1]) + 1).tolist())
        edges = sorted(cuts)
    return Lot(supply=supply, start=start, edges=edges, hours=np.add.reduceat(hours, edges[:-1]))


def costs_fall(lot: Lot) -> bool:
    """Whether any unit of any slot is cheaper than the one before it."""
    table = (lot.supply.marginal_costs or ())[: lot.edges[-1]]
    return any(b < a for steps in table for a, b in pairwise(steps))


def total_kwh(blocks: Iterable[Block]) -> float:
    return sum(block.kwh for block in blocks)


def worth(blocks: Iterable[Block], kwh: float) -> float:
    """The sum of the prices of the first `kwh`."""
    total = 0.0
    for block in blocks:
        if kwh <= 0:
            break
        total += min(block.kwh, kwh) * block.price
        kwh -= block.kwh
    return total


class Book(Protocol):
    """The allocation that maximises bids less energy cost (Eqs. 5 and 7), as the bids change.

    A bid is known by its index. What it has "won" leaves out what it held before.
    """

    def won_kwh(self, bid: int) -> float: ...

    def schedule(self) -> Schedule: ...

    def adopt(self, schedule: Schedule) -> None:
        """Take another schedule that is just as good."""

    def rebid(self, bid: int, blocks: Sequence[Block]) -> None: ...

    def probe(self, bid: int, blocks: Sequence[Block]) -> tuple[float, float]:
        """What this other bid would win, and how much more it would pay. Nothing changes."""

    def prices(self, bid: int) -> list[Block]:
        """What each kWh that it has won costs the others and the site, dearest first.

        Together they are its payment (Eqs. 6 and 9).
        """
