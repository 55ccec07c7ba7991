"""Follow the optimum of a linear programme while one row's total falls: a parametric dual simplex.

Cars can trade their slots in a great many ways that are equally good. A general solver wanders
among those for hundreds of steps each time that it is asked. Here one pass from the known optimum
gives a car's whole price curve, and of equally good steps it takes the one that goes furthest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Floats
from mechanisms.second_price.optimum import Indices, Optimum, Stalled

MOST_ROWS = 3000
"""The basis is inverted as a dense matrix."""
_DUST, _TIE, _ZERO = 1e-12, 1e-11, 1e-9
_PIVOT = 1e-7
"""A smaller factor is taken for rounding."""
_DRIFT = 1e-7
_NEAR = 1e-6
"""A start that is so near a bound is at it."""
_TRIED = 12
"""Of equally good steps, so many are compared."""
_LOOKED_AT = 1000
_PENDING = 200
_UP_AND_DOWN = np.array([[-1.0], [1.0]])


class Stretch(NamedTuple):
    length: float
    saving: float
    """For each unit of its length."""
    end: Floats
    """The value of every variable there."""


class Parametric:
    def __init__(self, optimum: Optimum, start: Floats | None = None) -> None:
        """It begins at the optimum's own values, or at others as good that lie near `start`.

        Raises `Stalled`.
        """
        rows, columns, factors = optimum.entries
        kept = optimum.upper > optimum.lower
        kept[optimum.basic] = True
        self._kept, self._place = kept, np.cumsum(kept) - 1
        used = kept[columns]
        self.matrix = _Matrix(rows[used], self._place[columns[used]], factors[used])
        self.costs, self.values = optimum.costs[kept], optimum.values[kept]
        self.lower, self.upper = optimum.lower[kept], optimum.upper[kept]
        self.basic = self._place[optimum.basic]
        try:
            self.inverse = np.linalg.inv(self.matrix.transposed(self.basic)).astype(float)
        except np.linalg.LinAlgError as error:
            raise Stalled from error
        self.inverse[np.abs(self.inverse) < _DUST] = 0.0
        self.duals = self.inverse @ self.costs[self.basic]
        self.reduced = self.costs - self.matrix.priced(self.duals, slice(None))
        if start is not None:
            self._move_to(start[kept])
        self.start = optimum.values.copy()
        self.start[kept] = self.values

    def _move_to(self, start: Floats) -> None:
        start = np.where(start - self.lower < _NEAR, self.lower, start)
        start = np.where(self.upper - start < _NEAR, self.upper, start)
        change = (start - self.values) * (np.abs(self.reduced) < _TIE)
        change[self.basic] -= self.matrix.times(change) @ self.inverse
        self.values = self.values + change
        if not np.maximum(self.values - self.upper, self.lower - self.values).max() < _DRIFT:
            raise Stalled

    def lowered(self, row: int, by: float, frozen: Sequence[int]) -> list[Stretch]:
        """The fall, in stretches that each save at one rate. The `frozen` keep their values.

        Raises `Stalled`.
        """
        walk = _Walk(self, row, self._place[[one for one in frozen if self._kept[one]]])
        stretches, left, length = list[Stretch](), by, 0.0
        for _ in range(200 + 2 * len(self.basic)):
            step, leaving = walk.advance(left)
            left, length, saving = left - step, length + step, walk.saving
            if left > _ZERO:
                walk.replace(leaving)
            if length > _DUST and (left <= _ZERO or abs(walk.saving - saving) > _DUST):
                end = self.start.copy()
                end[self._kept] = walk.values()
                stretches.append(Stretch(length, saving, end))
                length = 0.0
            if left <= _ZERO:
                self._check(walk.values(), row, by, sum(s.length * s.saving for s in stretches))
                return stretches
        raise Stalled

    def _check(self, values: Floats, row: int, by: float, saved: float) -> None:
        """The end must keep to every row and bound, and have saved what its stretches say."""
        missed = self.matrix.times(values - self.values)
        missed[row] += by
        beyond = np.maximum(values - self.upper, self.lower - values).max()
        unsaved = self.costs @ (self.values - values) - saved
        if not max(np.abs(missed).max(), beyond, abs(unsaved)) < _DRIFT * max(1.0, by):
            raise Stalled


class _Walk:
    """One pass. A "place" is a position in the basis."""

    def __init__(self, start: Parametric, row: int, frozen: Indices) -> None:
        self._matrix, self._row = start.matrix, row
        self._inverse, self._basic = _Inverse(start.inverse), start.basic.copy()
        self._speed = start.inverse[row].copy()
        """What each place does when the row's total rises by one."""
        lower, upper, values = start.lower.copy(), start.upper.copy(), start.values.copy()
        lower[frozen] = upper[frozen] = values[frozen]
        self._lower, self._upper, self._values = lower, upper, values
        self._ways = np.array([upper - values > _ZERO, values - lower > _ZERO])
        """Whether each variable outside the basis can rise, and fall."""
        self._ways[:, self._basic] = False
        self.saving, self._reduced = float(start.duals[row]), start.reduced.copy()
        self._free = np.flatnonzero(np.abs(self._reduced) < _TIE)
        """Those that can enter at no cost."""
        self._turn = 0
        self._room = np.array([upper - values, values - lower])[:, self._basic]
        """How far each place can rise, and fall."""

    def values(self) -> Floats:
        self._values[self._basic] = self._lower[self._basic] + self._room[1]
        return self._values

    def advance(self, most: float) -> tuple[float, int]:
        """Go on until a variable meets a bound. Returns how far that was, and its place."""
        moves = self._speed * _UP_AND_DOWN
        strain = moves / np.maximum(self._room, _DUST)
        strain[moves < _PIVOT] = 0.0
        side, place = divmod(int(strain.argmax()), len(self._basic))
        if strain[side, place] > 0:
            most = min(most, max(0.0, float(self._room[side, place] / moves[side, place])))
        self._room -= most * moves
        return most, place

    def replace(self, place: int) -> None:
        """Put the variable in this place out of the basis, for the best of those that cost least."""
        inverse, speed = self._inverse, self._speed
        pivot_row, rising = inverse.column(place), bool(speed[place] < 0)
        able, effect = self._candidates(pivot_row, 1.0 if rising else -1.0)
        changes, rates = inverse.solved(*self._matrix.entries(able)), speed[place] / effect
        speeds = changes * rates[:, None] - speed
        speeds[:, place] = 0.0
        up, down = 1 / np.maximum(self._room, _ZERO)
        strain = np.maximum((speeds * up).max(axis=1), -(speeds * down).min(axis=1))
        bounds = np.where(rates > 0, self._lower[able], self._upper[able])
        best = int(np.maximum(strain, rates / (self._values[able] - bounds)).argmin())
        entering, change, gone = able[best], changes[best], self._basic[place]

        self._values[gone] = self._upper[gone] if rising else self._lower[gone]
        self._ways[int(rising), gone] = self._upper[gone] > self._lower[gone]
        self._ways[:, entering], self._basic[place] = False, entering
        value = self._values[entering]
        self._room[:, place] = self._upper[entering] - value, value - self._lower[entering]
        pivot_row /= change[place]
        change[place] -= 1.0
        speed -= pivot_row[self._row] * change
        inverse.subtract(pivot_row, change)

    def _candidates(self, pivot_row: Floats, sign: float) -> tuple[Indices, Floats]:
        """Some that can relieve the leaving variable at the least cost, and their effects on it.

        Most steps cost nothing, so a part of the free variables is looked at first.
        """
        self._turn += 1
        if (parts := len(self._free) // _LOOKED_AT) > 1:
            some = self._free[self._turn % parts :: parts]
            effect = self._matrix.priced(pivot_row, some)
            found = _helping(effect * sign, self._ways[:, some])
            if len(found) >= _TRIED:
                found = found[:: len(found) // _TRIED][:_TRIED]
                return some[found], effect[found]
        effect = self._matrix.priced(pivot_row, slice(None))
        able = _helping(effect * sign, self._ways)
        if not len(able):
            raise Stalled
        loss = np.abs(self._reduced[able] / effect[able])
        if (least := float(loss.min())) > _TIE:
            self._reduced -= effect * (sign * least)
            self.saving += sign * least * float(pivot_row[self._row])
            self._free = np.flatnonzero(np.abs(self._reduced) < _TIE)
        able = able[loss <= least + _TIE]
        able = able[:: max(1, len(able) // _TRIED)][:_TRIED]
        return able, effect[able]


def _helping(effect: Floats, ways: NDArray[np.bool_]) -> Indices:
    """The variables that can move in the way that their effect asks for."""
    return np.flatnonzero((effect > _PIVOT) & ways[0] | (effect < -_PIVOT) & ways[1])


class _Inverse:
    """A matrix less a sum of outer products, which are multiplied out only once there are many."""

    def __init__(self, start: Floats) -> None:
        self._start, self._count = start, 0
        self._left = np.empty((len(start), _PENDING))
        self._right = np.empty((_PENDING, len(start)))

    def column(self, place: int) -> Floats:
        count = self._count
        column: Floats = self._start[:, place] - self._left[:, :count] @ self._right[:count, place]
        return column

    def solved(self, rows: Indices, factors: Floats) -> Floats:
        """`vector @ self` for each of some sparse vectors."""
        count, weights = self._count, factors[:, None]
        solved: Floats = (weights @ self._start.take(rows, axis=0))[:, 0]
        solved -= (weights @ self._left[rows, :count])[:, 0] @ self._right[:count]
        return solved

    def subtract(self, left: Floats, right: Floats) -> None:
        self._left[:, self._count], self._right[self._count] = left, right
        self._count += 1
        if self._count == _PENDING:
            self._start, self._count = self._start - self._left @ self._right, 0


class _Matrix:
    """Each column is its first entry and a rest. Few rests differ: one for each wiring and period."""

    def __init__(self, rows: Indices, columns: Indices, factors: Floats) -> None:
        order = np.lexsort((rows, columns))
        rows, columns, factors = rows[order], columns[order], factors[order]
        depth = np.arange(len(columns)) - np.searchsorted(columns, columns)
        shape = columns[-1] + 1, max(2, depth.max() + 1)
        self._rows, self._factors = np.zeros(shape, np.intp), np.zeros(shape)
        self._rows[columns, depth], self._factors[columns, depth] = rows, factors
        self._size = int(rows.max()) + 1
        self._first_row, self._first_factor = self._rows[:, 0].copy(), self._factors[:, 0].copy()
        rests = np.hstack([self._rows[:, 1:], self._factors[:, 1:]])
        _, samples, rest = np.unique(rests, axis=0, return_index=True, return_inverse=True)
        self._rest = rest.ravel()
        self._rest_rows = self._rows[samples, 1:].T.copy()
        self._rest_factors = self._factors[samples, 1:].T.copy()

    def priced(self, by_row: Floats, columns: Indices | slice) -> Floats:
        """`by_row @ A`, for these columns."""
        rests = (by_row.take(self._rest_rows) * self._rest_factors).sum(axis=0)
        priced: Floats = by_row.take(self._first_row[columns]) * self._first_factor[columns]
        priced += rests.take(self._rest[columns])
        return priced

    def times(self, values: Floats) -> Floats:
        """`A @ values`."""
        weights = (self._factors * values[:, None]).ravel()
        return np.bincount(self._rows.ravel(), weights, self._size).astype(float)

    def entries(self, columns: Indices) -> tuple[Indices, Floats]:
        return self._rows[columns], self._factors[columns]

    def transposed(self, columns: Indices) -> Floats:
        dense = np.zeros((len(columns), self._size))
        places = np.arange(len(columns))[:, None]
        np.add.at(dense, (places, self._rows[columns]), self._factors[columns])
        return dense
