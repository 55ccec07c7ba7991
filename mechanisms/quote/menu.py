"""A car's menu: so many kWh in each slot at such a price, made before its driver says anything.

Every price that a driver can ever pay is read off this one list. That is why no lie pays.
"""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Block, Car, Floats

Ints = NDArray[np.int64]
TINY_KWH = 1e-9


def _sizes(edges: Floats) -> Floats:
    """From each edge to the next, starting at zero. On short arrays `np.diff` is mostly overhead."""
    sizes = edges.copy()
    sizes[1:] -= edges[:-1]
    return sizes


@dataclass(frozen=True, slots=True, eq=False)
class Ladder:
    """The price of each successive kWh: `prices[i]` holds up to `edges[i]`, from the edge before."""

    edges: Floats
    prices: Floats

    @property
    def most_kwh(self) -> float:
        return float(self.edges[-1]) if len(self.edges) else 0.0

    def at(self, edges: Floats, beyond: float) -> Floats:
        """The price of the stretch that ends at each of these edges."""
        return np.append(self.prices, beyond)[np.searchsorted(self.edges, edges - TINY_KWH)]

    def cost(self, kwh: float) -> float:
        return float(_sizes(np.minimum(self.edges, kwh)) @ self.prices)

    def after(self, kwh: float) -> "Ladder":
        later = self.edges > kwh + TINY_KWH
        return Ladder(self.edges[later] - kwh, self.prices[later])

    def until(self, kwh: float) -> "Ladder":
        count = min(len(self.edges), int(np.searchsorted(self.edges, kwh - TINY_KWH)) + 1)
        return Ladder(np.minimum(self.edges[:count], kwh), self.prices[:count])

    def capped(self, kwh: float, total: float) -> "Ladder":
        """Exactly `kwh` long, at its last price if it was shorter, and free once `total` is paid."""
        ladder = self.until(kwh)
        if not len(ladder.edges) or kwh <= TINY_KWH:
            return Ladder(np.zeros(0), np.zeros(0))
        ladder = Ladder(np.append(ladder.edges[:-1], kwh), ladder.prices)
        costs = np.append(0.0, (_sizes(ladder.edges) * ladder.prices).cumsum())
        if costs[-1] <= total + 1e-9:
            return ladder
        step = int(np.searchsorted(costs, total, side="right")) - 1
        paid_kwh = np.append(0.0, ladder.edges)[step] + (total - costs[step]) / ladder.prices[step]
        paid = ladder.until(float(paid_kwh))
        return Ladder(np.append(paid.edges, kwh), np.append(paid.prices, 0.0))

    def blocks(self) -> tuple[Block, ...]:
        last = np.ones(len(self.prices), bool)
        last[:-1] = self.prices[1:] != self.prices[:-1]
        sizes = _sizes(self.edges[last]).tolist()
        return tuple(map(Block, sizes, self.prices[last].tolist()))

    def best_kwh(self, car: Car) -> float:
        """All that is worth its price to this driver, or all that is needed if none is stated."""
        if not car.values:
            return min(max(0.0, car.need_kwh), self.most_kwh)
        edges = np.append(0.0, self.edges)
        best = start = 0.0
        for block in car.values:
            affordable = float(edges[np.searchsorted(self.prices, block.price, side="right")])
            best = max(best, min(start + block.kwh, affordable))
            start += block.kwh
        return best


def spliced(first: Ladder, then: Ladder, kwh: float) -> Ladder:
    """The first ladder up to `kwh`, and the other's own prices from there on."""
    head, later = first.until(kwh), then.edges > kwh + TINY_KWH
    return Ladder(
        np.append(head.edges, then.edges[later]), np.append(head.prices, then.prices[later])
    )


@dataclass(frozen=True, slots=True, eq=False)
class Menu:
    """Steps of energy, each in one slot, counted from the slot of the quote."""

    slots: Ints
    kwh: Floats
    prices: Floats
    base_prices: Floats
    """Without scarcity."""
    allowance_kwh: float = 0.0

    def ladder(self, slots: int) -> Ladder:
        """For a car that goes after so many slots: the cheapest steps first, whenever they lie."""
        full = self._sorted(slots, self.prices)
        if self.allowance_kwh <= 0:
            return full
        return spliced(self.base_ladder(slots), full, self.allowance_kwh)

    def scaled(self, factor: float) -> "Menu":
        return self if factor == 1 else replace(self, kwh=self.kwh * factor)

    def without_scarcity(self) -> "Menu":
        """Only the steps that cost nothing more than the site's own price."""
        return replace(self, kwh=self.kwh * (self.prices <= self.base_prices + 1e-9))

    def base_ladder(self, slots: int) -> Ladder:
        return self._sorted(slots, self.base_prices)

    def room_kwh(self, slots: int) -> Floats:
        """What each of the first slots offers."""
        return np.bincount(self.slots, self.kwh, slots)[:slots].astype(float)

    def basket(self, kwh: float, slots: int) -> Floats:
        """The cheapest way to take an amount, slot by slot. Of equal steps it takes the latest."""
        open_ = np.flatnonzero(self.slots < slots)
        order = open_[np.lexsort((-self.slots[open_], self.prices[open_]))]
        taken = _sizes(np.minimum(np.cumsum(self.kwh[order]), kwh))
        return np.bincount(self.slots[order], taken, slots).astype(float)

    def worth_kwh(self, values: Sequence[Block], slots: int) -> Floats:
        """By the end of each slot: the most that would cost a driver no more than it is worth."""
        open_ = np.flatnonzero(self.slots < slots)
        order = open_[np.argsort(self.prices[open_], kind="stable")]
        kwh = np.where(self.slots[order] <= np.arange(slots)[:, None], self.kwh[order], 0.0)
        total, cost = kwh.cumsum(axis=1), (kwh * self.prices[order]).cumsum(axis=1)
        value_edges = np.cumsum([0.0, *(block.kwh for block in values)])
        value = np.cumsum([0.0, *(block.kwh * block.price for block in values)])
        worth = np.interp(total, value_edges, value) >= cost - 1e-12
        return np.maximum.accumulate(np.where(worth, total, 0.0).max(axis=1, initial=0.0))

    def _sorted(self, slots: int, prices: Floats) -> Ladder:
        open_ = np.flatnonzero(self.slots < slots)
        order = open_[np.argsort(prices[open_], kind="stable")]
        return Ladder(np.cumsum(self.kwh[order]), prices[order])

    def packed(self, slots: int) -> dict[str, Any]:
        """Its first slots as JSON, with a run of equal steps in successive slots as one row.

        The rows are one string, since a live site reads, compares and writes them at every plan.
        """
        keep = self.slots < slots
        rows = np.column_stack([self.slots, self.kwh, self.prices, self.base_prices])[keep]
        follows = np.append(False, (np.diff(rows, axis=0) == [1, 0, 0, 0]).all(axis=1))[: len(rows)]
        starts = np.flatnonzero(~follows)
        runs = np.column_stack([np.diff(starts, append=len(rows)), rows[starts]])
        text = b64encode(zlib.compress(runs.astype("<f8").tobytes())).decode()
        return {"runs": text, "allowance_kwh": self.allowance_kwh}

    @classmethod
    def unpacked(cls, packed: dict[str, Any]) -> "Menu":
        rows = packed["runs"]  # The first release stored lists.
        if isinstance(rows, str):
            rows = np.frombuffer(zlib.decompress(b64decode(rows)), "<f8")
        runs = np.array(rows, dtype=float).reshape(-1, 5)
        lengths = runs[:, 0].astype(np.int64)
        _, first, kwh, prices, base_prices = np.repeat(runs, lengths, axis=0).T
        within = np.arange(len(kwh)) - np.repeat(lengths.cumsum() - lengths, lengths)
        return cls(
            first.astype(np.int64) + within, kwh, prices, base_prices, packed["allowance_kwh"]
        )
