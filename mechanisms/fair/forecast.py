"""The cars still to come, with room for being wrong.

A guarantee that was sold too cheaply cannot be taken back, while power that finds no buyer is
still shared. So where the history is short, the forecast leans towards a busy day.
"""

import math
from typing import Any

import numpy as np

from mechanisms.market import Floats
from mechanisms.protocol import Memory, View
from mechanisms.quote.history import HOUR, STAY, Futures, History, shifted

_FIRST_DAY_SCALES = (1.0, 1.7, 2.6)
"""Of the demand to come, on a day with none like it before."""
_ERRORS = (-0.1, 0.25, 0.7)
"""The same, as shares on top, with one like day to go by. They shrink as days are added."""
_LEAST_ARRIVALS = 3
_RUSH = (6, 4, 2, 2, 2, 2, 2, 2)
"""On a first day, each coming hour brings this many times the last hour's cars, while bays last."""


class Forecast(History):
    def __init__(self, memory: Memory, view: View, arrays: dict[Any, Floats]) -> None:
        super().__init__(memory, view, arrays)
        self._bays = view.bays

    def futures(self, after_hours: float) -> Futures:
        usual, days = super().futures(after_hours), self.like_days
        scales = np.array(_ERRORS) / math.sqrt(days) + 1 if days else np.array(_FIRST_DAY_SCALES)
        count = len(scales)
        return Futures(
            np.tile(usual.chances, count) / count,
            (usual.scenario + len(usual.chances) * np.arange(count)[:, None]).ravel(),
            np.outer(scales, usual.weight).ravel(),
            np.tile(usual.rows, (count, 1)),
        )

    def _extrapolated(self, today: Floats, hour: float) -> list[tuple[int, float, Floats]]:
        if self._bays is None:
            return super()._extrapolated(today, hour)
        recent, leaves = today[today[:, HOUR] > hour - 1], today[:, HOUR] + today[:, STAY]
        if len(recent) < _LEAST_ARRIVALS:
            return []
        parts, come = [], 0.0
        for hours, times in enumerate(_RUSH, start=1):
            free = self._bays - np.count_nonzero(leaves >= hour + hours) - come
            if (weight := min(times, free / len(recent))) > 0:
                parts.append((0, weight, shifted(recent, hours - self.hour)))
                come += weight * len(recent)
        return parts
