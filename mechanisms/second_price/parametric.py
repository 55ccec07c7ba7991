"""Follow the optimum of a linear programme while one row's total falls: a parametric dual simplex.

Cars can trade their slots in a great many ways that are equally good. A general solver wanders
among those for hundreds of steps each time that it is asked. Here one pass from the known optimum
gives a car's whole price curve, and of equally good steps it takes the one that goes furthest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mechanisms.market import Floats

Indices = NDArray[np.intp]

MOST_ROWS = 3000
"""The basis is inverted as a dense matrix."""
_DUST, _TIE, _ZERO = 1e-12, 1e-11, 1e-9
_PIVOT = 1e-7
"""A smaller factor is taken for rounding."""
_DRIFT = 1e-7
_TRIED = 12
"""Of equally good steps, so many are compared."""
_LOOKED_AT = 1000
_PENDING = 200
_UP_AND_DOWN = np.array([[-1.0], [1.0]])


class Stalled(ArithmeticError):
    """It went in circles, or rounding built up. A general solver must be asked."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Optimum:
    """Of: minimise `costs @ x` such that `A @ x = 0`, within bounds. A row's slack is a variable."""

    entries: tuple[Indices, Indices, Floats]
    """The row, the variable and the factor of each entry of A."""
    costs: Floats
    lower: Floats
    upper: Floats
    values: Floats
    basic: Indices


class Parametric:
    def __init__(self, optimum: Optimum) -> None:
        """Raises `Stalled`."""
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

    def lowered(self, row: int, by: float, frozen: Sequence[int]) -> list[tuple[float, float]]:
        """Each stretch of the fall, with what a unit of it saves. The `frozen` keep their values.

        Raises `Stalled`.
        """
        walk = _Walk(self, row, self._place[[one for one in frozen if self._kept[one]]])
        stretches, left = [], by
        for _ in range(200 + 2 * len(self.basic)):
            step, leaving = walk.advance(left)
            if step > _DUST:
                stretches.append((step, walk.saving))
            if (left := left - step) <= _ZERO:
                self._check(walk.values(), row, by, sum(a * b for a, b in stretches))
                return stretches
            walk.replace(leaving)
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
        self._range = upper - lower
        self._way = np.where(values - lower > upper - values, -1.0, 1.0) * (upper > lower)
        """Whether each variable outside the basis can rise or fall."""
        self._way[self._basic] = 0.0
        duals = start.inverse @ start.costs[self._basic]
        self.saving = float(duals[row])
        self._reduced = start.costs - self._matrix.priced(duals, slice(None))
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
        best = int(np.maximum(strain, np.abs(rates) / self._range[able]).argmin())
        entering, change, gone = able[best], changes[best], self._basic[place]

        self._values[gone] = self._upper[gone] if rising else self._lower[gone]
        self._way[gone] = (-1.0 if rising else 1.0) * (self._range[gone] > 0)
        self._way[entering], self._basic[place] = 0.0, entering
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
            found = np.flatnonzero(effect * self._way.take(some) * sign > _PIVOT)
            if len(found) >= _TRIED:
                found = found[:: len(found) // _TRIED][:_TRIED]
                return some[found], effect[found]
        effect = self._matrix.priced(pivot_row, slice(None))
        able = np.flatnonzero(effect * self._way * sign > _PIVOT)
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
