"""The search for the smallest grid connection, in whole kW, that leaves nobody short.

More room can leave a driver worse off, since mechanisms then wait for cheap hours and turns fall
differently. So the answer is the size just above the largest that was seen to fail, and some
larger ones are looked at too. Replays of the hardest days alone say which sizes are worth a whole
replay, and only whole replays decide.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from csms.analysis.replay.case import Case
from csms.analysis.replay.run import Run, left_short, run, unless_short
from csms.analysis.replay.timeline import DAY_SECONDS, Mask
from mechanisms import registry

_FIRST_DAYS = 2
_STEPS_ABOVE = (1, 2, 3)
_SHARES_ABOVE = (1.05, 1.1)
_PLANNED_SHARE = 0.9
"""Mechanisms keep some of a limit in reserve, but may plan on this much of it."""


@dataclass(frozen=True, slots=True, eq=False)
class Needed:
    """The whole replay behind the connection that was found."""

    run: Run

    @property
    def limit_kw(self) -> float:
        return self.run.limit_kw

    @property
    def short_anyway(self) -> int:
        """Drivers whom the mechanism leaves short even with room for every charger at once."""
        return self.run.short


def whole_kw(kw: float) -> float:
    return float(max(1, math.ceil(kw - 1e-9)))


def needed(
    case: Case,
    name: str,
    options: Mapping[str, Any] | None = None,
    *,
    known: Mapping[float, Run] | None = None,
) -> Needed:
    """`known` are whole replays of this case and mechanism, which the answer must agree with."""
    if not registry.lookup(name).obeys_limit:
        peak_kw = run(case, name, math.inf, options).peak_kw
        return Needed(run(case, name, whole_kw(peak_kw), options))
    return Needed(_Search(case, name, options, dict(known or {})).find())


@dataclass(slots=True)
class _Search:
    case: Case
    name: str
    options: Mapping[str, Any] | None
    runs: dict[float, Run]
    """Whole replays that ran to their end."""
    stopped: dict[float, int] = field(default_factory=dict)
    """Whole replays that were given up, each with the stay that left short."""
    days: list[Mask] = field(init=False)
    """The stays of each hard day that has not yet been looked at."""
    hardest: Mask = field(init=False)
    """Those of the day that last raised the answer."""
    excused: Mask = field(init=False)
    """Stays that are short at `roomy_kw`, and so for no want of a connection."""
    roomy_kw: float = field(init=False)

    def __post_init__(self) -> None:
        case = self.case
        all_kw = case.timeline.parked(np.array([car.max_kw for car in case.cars])).max()
        self.roomy_kw = whole_kw(case.building_kw + all_kw / _PLANNED_SHARE)
        self.excused = np.zeros(len(case.cars), bool)
        if roomy := self.runs.get(self.roomy_kw):
            self.excused = left_short(case, roomy.got_kwh)
        self.days = _hard_days(case)
        self.hardest = self.days[0]
        if failed := [kw for kw, done in self.runs.items() if self._short(done).any()]:
            stays = np.flatnonzero(self._short(self.runs[max(failed)]))
            if len(stays) <= _FIRST_DAYS:
                self.days = [self._day_of(stay) for stay in stays.tolist()]

    def find(self) -> Run:
        up = down = 1.0
        looked_at: set[float] = set()
        while True:
            failed_kw, best = self._bracket()
            if best is not None and best.limit_kw - failed_kw == 1:
                if not (above := self._above(best.limit_kw) - looked_at - self.runs.keys()):
                    return best
                looked_at.add(kw := min(above))
                if self._fails_on(self.hardest, kw):
                    self._try(kw)
                    if kw in self.runs and not self.hardest.all():
                        return best  # That day alone is no guide to what it does among the others.
            elif self.days and (best is None or down == 1):
                # A day alone may not fail as it did among the others, so misses take longer steps.
                kw = min(self.roomy_kw, max(self._guess(failed_kw), failed_kw + up // 2))
                up *= 2
                if best is None or kw < best.limit_kw:
                    self._try(kw)
            elif best is None:
                self._try(min(self.roomy_kw, failed_kw + up))
                up *= 2
            else:
                self._try(max(best.limit_kw - down, (best.limit_kw + failed_kw) // 2))
                down *= 2

    def _bracket(self) -> tuple[float, Run | None]:
        """The largest size that is known to fail, and the smallest above it that is known to do."""
        failed = [kw for kw, stay in self.stopped.items() if not self.excused[stay]]
        failed += [kw for kw, done in self.runs.items() if self._short(done).any()]
        failed = [kw // 1 for kw in failed if kw < self.roomy_kw]
        failed_kw = max([whole_kw(self.case.building_kw) - 1, *failed])
        enough = [kw for kw in self.runs if failed_kw < kw <= self.roomy_kw and kw % 1 == 0]
        return failed_kw, self.runs[min(enough)] if enough else None

    def _short(self, done: Run) -> Mask:
        return left_short(self.case, done.got_kwh) & ~self.excused

    def _above(self, kw: float) -> set[float]:
        sizes = {kw + step for step in _STEPS_ABOVE} | {whole_kw(kw * s) for s in _SHARES_ABOVE}
        return {size for size in sizes if size < self.roomy_kw}

    def _try(self, kw: float) -> None:
        if kw == self.roomy_kw:
            self.runs[kw] = run(self.case, self.name, kw, self.options)
            self.excused = left_short(self.case, self.runs[kw].got_kwh)
            self.days = _hard_days(self.case)
            return
        done = unless_short(self.case, self.name, kw, self.options, ~self.excused)
        if isinstance(done, Run):
            self.runs[kw] = done
        else:
            self.stopped[kw] = done
            self.hardest = self._day_of(done)
            self.days = [self.hardest]

    def _guess(self, failed_kw: float) -> float:
        """The size that the waiting days need, each replayed alone."""
        while self.days:
            day, enough_kw = self.days.pop(0), self.roomy_kw
            if not self._fails_on(day, failed_kw + 1):
                continue
            self.hardest, failed_kw = day, failed_kw + 1
            step = max(2, failed_kw // 8)
            while enough_kw - failed_kw > 1:
                kw = min(failed_kw + step, (enough_kw + failed_kw) // 2)
                step *= 2
                if self._fails_on(day, kw):
                    failed_kw = kw
                else:
                    enough_kw = kw
        return failed_kw + 1

    def _fails_on(self, day: Mask, kw: float) -> bool:
        done = unless_short(self.case, self.name, kw, self.options, day & ~self.excused, only=day)
        return not isinstance(done, Run)

    def _day_of(self, stay: int) -> Mask:
        car = self.case.cars[stay]
        before = self.case.timeline.slots_in(DAY_SECONDS / 4)
        return _there(self.case, car.arrival - before, car.departure)


def _hard_days(case: Case) -> list[Mask]:
    """The stays around the highest peaks, were each car's energy spread evenly over its stay."""
    timeline = case.timeline
    hours = (timeline.departures - timeline.arrivals) * timeline.slot_hours
    even_kw = timeline.parked(case.need_kwh / hours)
    kw = np.where(timeline.parked() > 0, even_kw + case.other_kw, -np.inf)
    half_day, days = timeline.slots_in(DAY_SECONDS / 2), list[Mask]()
    while len(days) < _FIRST_DAYS and kw.max() > -np.inf:
        peak = int(np.argmax(kw))
        days.append(_there(case, peak - half_day, peak + half_day))
        kw[max(0, peak - half_day) : peak + half_day] = -np.inf
    return days


def _there(case: Case, start: int, end: int) -> Mask:
    return (case.timeline.arrivals < end) & (case.timeline.departures > start)
