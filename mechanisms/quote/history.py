"""The site's own past arrivals, as samples of those still to come."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mechanisms.market import Car, Floats
from mechanisms.protocol import View

WEEKDAYS_KEPT = 8
WEEKEND_DAYS_KEPT = 4
MOST_CARS_A_DAY = 2000
MOST_SAMPLES = 1000
"""Beyond this many cars in all scenarios together, some stand for the others."""
BLOCKS = 4
"""A driver's values are kept as this many blocks, at most."""
NEEDED = 1e6
"""The value of energy that is wanted at any price."""
_PRIOR_DAYS = 3
"""A busy morning scales a scenario up, but against this many days' weight of the usual."""
_SPREAD = 4
"""How much more the count of arrivals varies between like days than a Poisson count would."""
_LEAST_CARS_TO_EXTRAPOLATE = 5
_RECENT_HOURS = 2.0

# The columns of a day's rows. Then come the blocks' sizes, and their values.
HOUR, STAY, KW, SHARES, SIZES = range(5)
VALUES = SIZES + BLOCKS


@dataclass(frozen=True, slots=True, eq=False)
class Futures:
    """Cars that may yet arrive, in several scenarios. Hours count from this slot's start."""

    chances: Floats
    """Of each scenario: higher the more its day had been like today, up to this hour."""
    scenario: Floats
    weight: Floats
    rows: Floats


class History:
    def __init__(self, memory: dict[str, Any], view: View, arrays: dict[Any, Floats]) -> None:
        """`arrays` caches the days that are over."""
        self._memory = memory
        self._arrays = arrays
        self._present: list[list[float]] = []
        self.hour = view.week_hour % 24
        self._weekday = int(view.week_hour // 24)
        day = round((view.slot * view.slot_hours - self.hour) / 24)
        days: list[dict[str, Any]] = memory.setdefault("days", [])
        self.shares: list[dict[str, float]] = memory.setdefault("shares", [])
        if not days or days[-1]["day"] != day:
            if days:
                days[-1]["rows_sum"] = sum(map(sum, days[-1]["rows"]))
            days.append({"day": day, "weekend": self._weekday >= 5, "rows": []})
            kept = [*self._past(False)[-WEEKDAYS_KEPT:], *self._past(True)[-WEEKEND_DAYS_KEPT:]]
            days[:-1] = sorted(kept, key=lambda past: past["day"])
            self._drop_unused_shares()
            arrays.clear()
        self._today = days[-1]

    @property
    def like_days(self) -> int:
        """How many past days of today's kind it knows."""
        return len(self._past(self._weekday >= 5))

    def record(
        self, car: Car, hour: float, stay_hours: float, place: list[int] | None = None
    ) -> list[int] | None:
        """Note a report, in place of the same driver's last if given. Returns where it stands."""
        rows, row = self._today["rows"], self._row(car, hour, stay_hours)
        if place is not None:
            if place[0] == self._today["day"] and hour - rows[place[1]][HOUR] < 1:
                rows[place[1]] = row
            return place
        if len(rows) >= MOST_CARS_A_DAY:
            return None
        rows.append(row)
        return [self._today["day"], len(rows) - 1]

    def revise(self, place: list[int] | None, car: Car, stay_hours: float) -> None:
        """Put what is known by now in place of a report that was a guess."""
        if place is not None and place[0] == self._today["day"]:
            rows = self._today["rows"]
            rows[place[1]] = self._row(car, rows[place[1]][HOUR], stay_hours)

    def expect(self, car: Car, after_hours: float, stay_hours: float) -> None:
        """Count, in every scenario of this plan, a car that is here but has booked nothing."""
        self._present.append(self._row(car, after_hours, stay_hours))

    def _row(self, car: Car, hour: float, stay_hours: float) -> list[float]:
        if (shares := dict(car.shares)) not in self.shares:
            self.shares.append(shares)
        return [hour, stay_hours, car.max_kw, self.shares.index(shares), *_few_blocks(car)]

    def left_early(self, place: list[int] | None) -> None:
        if place is not None and place[0] == self._today["day"]:
            row = self._today["rows"][place[1]]
            row[STAY] = max(0.0, min(row[STAY], self.hour - row[HOUR]))

    def futures(self, after_hours: float) -> Futures:
        """One scenario for each past day like today, each followed by one like tomorrow."""
        hour = self.hour + after_hours
        today = self._array(self._today)
        alike = [self._array(d) for d in self._past(self._weekday >= 5)]
        tomorrows = [self._array(d) for d in self._past((self._weekday + 1) % 7 >= 5)]
        parts: list[tuple[int, float, Floats]] = []
        misfits = [] if alike else [0.0]
        so_far_kwh = today[:, SIZES:VALUES].sum()
        for number, day in enumerate(alike):
            later = day[:, HOUR] > hour - 1e-6
            kwh = day[:, SIZES:VALUES].sum(axis=1)
            prior = _PRIOR_DAYS * kwh.sum() + 1
            busier = (so_far_kwh + prior) / (kwh[~later].sum() + prior)
            seen, had = len(today), len(day) - later.sum()
            misfits.append((seen - had) ** 2 / (seen + had + 4) / _SPREAD)
            parts.append((number, min(3.0, busier), shifted(day[later], -self.hour)))
        if not alike:
            parts += self._extrapolated(today, hour)
        count = max(1, len(alike))
        for number in range(count if tomorrows else 0):
            day = tomorrows[-1 - number % len(tomorrows)]
            parts.append((number, 1.0, shifted(day[day[:, HOUR] < hour - 1e-6], 24 - self.hour)))
        coming = sum(len(rows) for *_, rows in parts)
        if self._present:
            parts += [(number, 1.0, np.array(self._present)) for number in range(count)]
        chances = np.exp(min(misfits) - np.array(misfits))
        sizes = [len(rows) for *_, rows in parts]
        rows = np.vstack([np.zeros((0, VALUES + BLOCKS)), *(part[2] for part in parts)])
        # Of those that come in this very slot, about half are behind this car in the queue.
        behind = np.where(rows[:, HOUR] < after_hours + 1e-6, 0.5, 1.0)
        behind[coming:] = 1.0
        step = len(rows) // MOST_SAMPLES + 1
        return Futures(
            chances / chances.sum(),
            np.repeat([float(part[0]) for part in parts], sizes)[::step],
            np.repeat([part[1] for part in parts], sizes)[::step] * behind[::step] * step,
            rows[::step],
        )

    def _extrapolated(self, today: Floats, hour: float) -> list[tuple[int, float, Floats]]:
        """With no day to go by: arrivals go on as in the last two hours, and die away."""
        recent = today[today[:, HOUR] > hour - _RECENT_HOURS]
        if len(today) < _LEAST_CARS_TO_EXTRAPOLATE:
            return []
        return [
            (0, 0.5 ** (n - 1), shifted(recent, n * _RECENT_HOURS - self.hour)) for n in (1, 2, 3)
        ]

    def _past(self, weekend: bool) -> list[dict[str, Any]]:
        return [
            day for day in self._memory["days"][:-1] if day["weekend"] == weekend and day["rows"]
        ]

    def _array(self, day: dict[str, Any]) -> Floats:
        key = day["day"], day.get("rows_sum")
        if key[1] is None or key not in self._arrays:
            self._arrays[key] = np.array(day["rows"], dtype=float).reshape(-1, VALUES + BLOCKS)
        return self._arrays[key]

    def _drop_unused_shares(self) -> None:
        rows = [row for day in self._memory["days"] for row in day["rows"]]
        used = sorted({row[SHARES] for row in rows})
        if len(used) < len(self.shares):
            self.shares[:] = [self.shares[index] for index in used]
            for row in rows:
                row[SHARES] = used.index(row[SHARES])
            for day in self._memory["days"][:-1]:
                day["rows_sum"] = sum(map(sum, day["rows"]))


def shifted(rows: Floats, hours: float) -> Floats:
    rows = rows.copy()
    rows[:, HOUR] += hours
    return rows


def _few_blocks(car: Car) -> list[float]:
    blocks = [[b.kwh, b.price] for b in car.values] or [[max(0.0, car.need_kwh), NEEDED]]
    if car.at_posted_price:  # It would pay nothing for scarce power, so it raises no price.
        blocks = [[max(0.0, car.need_kwh), 0.0]]
    while len(blocks) > BLOCKS:
        at = min(range(len(blocks) - 1), key=lambda n: blocks[n][1] - blocks[n + 1][1])
        (kwh, price), (more_kwh, more_price) = blocks[at : at + 2]
        mean = (kwh * price + more_kwh * more_price) / (kwh + more_kwh) if kwh + more_kwh else price
        blocks[at : at + 2] = [[kwh + more_kwh, mean]]
    blocks += [[0.0, 0.0]] * (BLOCKS - len(blocks))
    return [round(block[column], 4) for column in (0, 1) for block in blocks]
