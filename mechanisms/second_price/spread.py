"""Spread a change over many variables by least squares, so that none leaves its bounds.

Each variable is in a *pool*, whose sum is given, and is of a *kind*: what it puts on each limit.
Several cases are worked at once, as the rows of each array.
"""

import numpy as np

from mechanisms.market import Floats
from mechanisms.second_price.optimum import Indices

_DUST, _RANK, _MISSED = 1e-12, 1e-9, 1e-7
_TRIES = 8
_HELD = 0.3
"""A pool whose change takes more than this share of its room does not trade as well."""
_HEAVY = 0.5
"""A limit is suspect if its load changes by more than this share of its variables' room."""
_REBOUND = 3
"""What goes beyond a bound is sent back this many times as far, since mending undoes some of it."""


class Spread:
    """Variables of the supply have the last pool, `pools`, whose sum is free."""

    def __init__(
        self, kinds: Floats, kind: Indices, pool: Indices, pools: int, room: Floats
    ) -> None:
        """`room` is how far each variable can fall, and how far it can rise."""
        self._kinds, self._kind, self._pool = kinds, kind, pool
        self._below, self._above = room
        self._pool_room = np.array([np.bincount(pool, way, pools + 1) for way in room], float)
        kind_room = np.array([np.bincount(kind, way, len(kinds)) for way in room])
        self._limit_room = kind_room @ np.abs(kinds)
        self._down, self._up = room / self._pool_room[:, pool]
        self._weights = (room.prod(axis=0) / room.sum(axis=0)) ** 1.5
        self._table = np.zeros((pools + 1, len(kinds)))
        np.add.at(self._table, (pool, kind), self._weights)
        sums = np.append(self._table[:pools].sum(axis=1), np.inf)
        self._means, self._shares = self._table / sums[:, None], self._weights / sums[pool]
        sizes, ways = np.linalg.eigh(self._reach(kinds, slice(None)))
        reached = sizes > _RANK * max(1.0, sizes[-1])
        self.unreached = ways[:, ~reached].T
        """The sums of limits that no trade changes. A trade leaves each pool's sum alone."""
        self._measure = ways[:, reached] / np.sqrt(sizes[reached])
        self._measured_kinds = kinds @ self._measure

    def strained(self, pooled: Floats, loads: Floats) -> set[int]:
        """Change the pools' sums so much, and undo all loads on the limits by trades.

        Returns the limits that are likely to blame if that fails in any case, and else none.
        """
        pooled = np.pad(pooled, ((0, 0), (0, 1)))
        held = _share_of(self._pool_room, pooled) > _HELD
        weights = self._weights * ~held[self._pool]
        reach = np.eye(self._measure.shape[1]) * (1 + _DUST)
        reach -= self._reach(self._measured_kinds, np.flatnonzero(held))
        heavy = _share_of(self._limit_room, loads[:1] - loads) > _HEAVY

        moves = pooled.take(self._pool, axis=1)
        moves *= np.where(moves < 0, self._down, self._up)
        missed = loads + self._loads(moves)
        for _ in range(_TRIES):
            pulls = np.linalg.solve(reach, (missed @ self._measure).T).T @ self._measured_kinds.T
            means = (pulls @ self._means.T).take(self._pool, axis=1)
            moves += (means - pulls.take(self._kind, axis=1)) * weights
            missed = loads + self._loads(moves)
            beyond = moves - np.minimum(np.maximum(moves, -self._below), self._above)
            fits = np.maximum(np.abs(beyond).max(axis=1), np.abs(missed).max(axis=1)) < _MISSED
            if fits.all():
                return set()
            moves, loads, beyond, missed = (one[~fits] for one in (moves, loads, beyond, missed))
            back = _REBOUND * beyond
            sums = np.array([np.bincount(self._pool, case) for case in back])
            back -= sums.take(self._pool, axis=1) * self._shares
            moves -= back
            missed -= self._loads(back)
        worst = int(np.abs(self._loads(beyond)).max(axis=0).argmax())
        return {worst, *np.flatnonzero(heavy & self._limit_room.any(axis=0)).tolist()}

    def _loads(self, moves: Floats) -> Floats:
        """What these moves put on the limits."""
        by_kind = np.array([np.bincount(self._kind, case, len(self._kinds)) for case in moves])
        return by_kind @ self._kinds

    def _reach(self, kinds: Floats, pools: Indices | slice) -> Floats:
        """The normal matrix of the trades within these pools."""
        table = self._table[pools]
        weights = table.sum(axis=0)
        scaled = kinds[weights > 0] * np.sqrt(weights[weights > 0])[:, None]
        reach: Floats = scaled.T @ scaled - (table @ kinds).T @ (self._means[pools] @ kinds)
        return reach


def _share_of(room: Floats, changes: Floats) -> Floats:
    """The largest share of its room that each takes in any case."""
    most = np.array([-changes.min(axis=0), changes.max(axis=0)])
    share: Floats = (most / np.maximum(room, _MISSED)).max(axis=0)
    return share
