"""Price curves of a large round, found in a far smaller programme and then checked in the real one.

When a car gives way, nearly every step of a simplex only trades slots between cars at no cost. So
the variables that have room both ways in the middle of all optima are taken to be *loose*: they
lose their bounds, and each car keeps one variable for the sum of its own. That leaves a row for
each car and for each group of periods and circuits that share a price, and a few steps for a curve.

Fewer bounds can only overstate what is saved. So the curve is exact if each of its corners can be
spread back over the loose variables within their bounds. That is checked for every curve.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Floats
from mechanisms.second_price.optimum import Indices, Optimum, Stalled, solved
from mechanisms.second_price.parametric import Parametric, Stretch
from mechanisms.second_price.spread import Spread

MOST_LIMITS = 800
"""Each curve is checked by solving a dense system of this size."""
_ROOM = 1e-3
"""A loose variable is at least this far from each bound."""
_AMPLE = 100.0
"""No more of a limit's room is counted on. A huge one would drown the cars in rounding."""
_CROWD = 20
"""Each limit on a loose variable has at least this many, so that others can stand in for it."""
_STRIKES = 3
"""Whenever so many checks have failed, the variables at the limits to blame get their bounds back."""
_MOST_REMAKES = 6
_ZERO = 1e-9


class Pooled:
    """The first `bids` rows each say that a car's periods, less its blocks, come to a total.

    The other rows are the limits.
    """

    def __init__(self, optimum: Optimum, centre: Floats, bids: int) -> None:
        """Raises `Stalled`."""
        rows, columns, factors = optimum.entries
        own, count = rows < bids, len(optimum.costs)
        self.optimum, self.centre, self.bids = optimum, centre, bids
        self.owner, self.sign = np.full(count, bids), np.zeros(count)
        """Each variable's bid, and its factor in that row. The supply's have `bids` and 0."""
        self.owner[columns[own]], self.sign[columns[own]] = rows[own], factors[own]
        self.kinds, self.kind = _kinds(optimum, bids)
        self.room = np.array([centre - optimum.lower, optimum.upper - centre])
        self.room[:, self.sign == 0] = np.minimum(self.room[:, self.sign == 0], _AMPLE)
        costless = np.abs(optimum.reduced_costs()) < _ZERO
        self._loose = costless & (self.room.min(axis=0) > _ROOM) & (self.sign >= 0)
        crowds = np.bincount(self.kind[self._loose], minlength=len(self.kinds)) @ (self.kinds != 0)
        self._tighten(np.flatnonzero(crowds < _CROWD).tolist())
        self._strikes, self._suspects = 0, set[int]()

    def lowered(self, row: int, blocks: Sequence[int]) -> list[Stretch]:
        """As `Parametric.lowered`, by all that these blocks have won. Raises `Stalled`."""
        stretches, strained = self._small.lowered(row, blocks)
        if not strained:
            return stretches
        self._strikes += 1
        self._suspects |= strained
        if self._strikes % _STRIKES or self._strikes > _STRIKES * _MOST_REMAKES:
            raise Stalled
        self._tighten(list(self._suspects))
        return self.lowered(row, blocks)

    def _tighten(self, limits: list[int]) -> None:
        self._loose &= np.count_nonzero(self.kinds[:, limits], axis=1)[self.kind] == 0
        self._small = _Small(self, self._loose)


class _Small:
    """Its variables are the changes in those that keep their bounds, and then in each car's pool."""

    def __init__(self, whole: Pooled, is_loose: NDArray[np.bool_]) -> None:
        optimum, bids, kinds, kind = whole.optimum, whole.bids, whole.kinds, whole.kind
        loose = np.flatnonzero(is_loose)
        tight = np.flatnonzero(~is_loose & (optimum.upper > optimum.lower))
        owners, first, pool = np.unique(whole.owner[loose], return_index=True, return_inverse=True)
        if not (pools := int(np.count_nonzero(owners < bids))):
            raise Stalled
        self._spread = Spread(kinds, kind[loose], pool, pools, whole.room[:, loose])
        self._whole, self._tight = whole, tight

        standing = np.append(tight, loose[first[:pools]])  # A pool has the column of any member.
        totals = (whole.owner[standing] == np.arange(bids)[:, None]) * whole.sign[standing]
        groups = _sparse(self._spread.unreached) @ kinds.T
        groups[np.abs(groups) < _ZERO] = 0.0
        # No trade may change a group, or the small programme would forbid what the real one allows.
        like = np.where(pool < pools, kind[loose[first]][pool], -1)
        pairs = np.unique(np.array([kind[loose], like]), axis=1)
        if (
            np.abs(groups[:, pairs[0]] - groups[:, pairs[1]] * (pairs[1] >= 0)).max(initial=0)
            > _ZERO
        ):
            raise Stalled
        changes = np.array([optimum.lower, optimum.upper, whole.centre]) - optimum.values
        lower, upper, centre = (
            np.append(change[tight], np.bincount(pool, change[loose])[:pools]) for change in changes
        )
        costs = optimum.costs[standing] - (kinds @ optimum.duals[bids:])[kind[standing]]
        small = solved(np.vstack([totals, groups[:, kind[standing]]]), costs, lower, upper)
        self._parametric = Parametric(small, start=np.pad(centre, (0, len(small.duals))))
        self._centre_pools = centre[len(tight) :]
        self._centre_loads = np.bincount(kind[loose], changes[2, loose], len(kinds)) @ kinds

    def lowered(self, row: int, blocks: Sequence[int]) -> tuple[list[Stretch], set[int]]:
        """The curve, and the limits to blame if it fails its check."""
        whole, tight, start = self._whole, self._tight, self._parametric.start
        frozen = np.flatnonzero(np.isin(tight, blocks))
        by = whole.optimum.values[blocks].sum() + start[frozen].sum()
        stretches = self._parametric.lowered(row, float(by), frozen.tolist())
        corners = np.array([start, *(stretch.end for stretch in stretches)])
        changes, pooled, _ = np.split(corners, np.cumsum([len(tight), len(self._centre_pools)]), 1)
        by_kind = np.array([np.bincount(whole.kind[tight], c, len(whole.kinds)) for c in changes])
        loads = self._centre_loads + by_kind @ whole.kinds
        return stretches, self._spread.strained(pooled - self._centre_pools, loads)


def _kinds(optimum: Optimum, bids: int) -> tuple[Floats, Indices]:
    """The distinct loads that variables put on the limits, and which is that of each."""
    rows, columns, _ = optimum.entries
    loads: list[list[tuple[int, float]]] = [[] for _ in optimum.costs]
    used = (rows >= bids) & (optimum.upper > optimum.lower)[columns]
    for row, column, factor in zip(*(part[used].tolist() for part in optimum.entries), strict=True):
        loads[column].append((row - bids, factor))
    numbers: dict[tuple[tuple[int, float], ...], int] = {}
    kind = np.array([numbers.setdefault(tuple(load), len(numbers)) for load in loads])
    kinds = np.zeros((len(numbers), len(optimum.duals) - bids))
    for load, number in numbers.items():
        for row, factor in load:
            kinds[number, row] = factor
    return kinds, kind


def _sparse(rows: Floats) -> Floats:
    """Rows that span the same with few entries, by Gauss-Jordan elimination."""
    rows = rows.copy()
    for number, row in enumerate(rows):
        pivot = int(np.abs(row).argmax())
        unit = row / row[pivot]
        rows -= np.outer(rows[:, pivot], unit)
        rows[number] = unit
    return rows
