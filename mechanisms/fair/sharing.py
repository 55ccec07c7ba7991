"""Share the present slot's power equally, behind any number of limits."""

from collections.abc import Iterable, Sequence

import numpy as np

from mechanisms.market import Car, Floats, Supply

_SLACK_KW = 1e-9


class Room:
    """Each car's kW so far, and what that leaves of each limit. The first limit is the site's."""

    def __init__(self, cars: Sequence[Car], supply: Supply) -> None:
        names = sorted({name for car in cars for name in car.shares} & supply.circuits.keys())
        rows = [[car.shares.get(name, 0.0) for car in cars] for name in names]
        self._shares = np.array([[1.0] * len(cars), *rows]).reshape(len(names) + 1, len(cars))
        limits = [supply.limit_kw[0], *(supply.circuits[name][0] for name in names)]
        self._limits = np.minimum(np.maximum(limits, 0.0), 1e9)
        self.kw: Floats = np.zeros(len(cars))

    def grant_in_turn(self, queue: Iterable[tuple[int, float]], wanted_kw: Floats) -> None:
        """Raise one car after another, each to at most its kW in the queue, as far as there is room."""
        self.kw, left = self.kw.copy(), self._limits - self._shares @ self.kw
        for car, most_kw in queue:
            if left[0] <= _SLACK_KW:
                break
            if (more_kw := min(wanted_kw[car], most_kw) - self.kw[car]) > 0:
                shares = self._shares[:, car]
                more_kw = max(0.0, min(more_kw, (left[shares > 0] / shares[shares > 0]).min()))
                self.kw[car] += more_kw
                left -= shares * more_kw

    def share(self, wanted_kw: Floats, site_kw: float = np.inf) -> None:
        """Raise all cars together, the lowest first, each until it or one of its limits is full.

        The site as a whole is filled no further than `site_kw`.
        """
        if not (wanted_kw > self.kw).any():
            return
        limits = self._limits.copy()
        limits[0] = min(limits[0], site_kw)
        shares, kw, top = self._shares, self.kw, np.maximum(wanted_kw, self.kw)
        while True:
            over = (shares @ top > limits + _SLACK_KW) & (shares @ (top - kw) > _SLACK_KW)
            if not over.any():
                self.kw = top
                return
            levels = np.unique([kw, top])
            loads = shares[over] @ np.clip(levels, kw[:, None], top[:, None])
            reached = [
                np.interp(most, load, levels)
                for most, load in zip(limits[over], loads, strict=True)
            ]
            behind = shares[over][np.argmin(reached)] > 0
            kw = np.where(behind, np.clip(min(reached), kw, top), kw)
            top = np.where(behind, kw, top)
