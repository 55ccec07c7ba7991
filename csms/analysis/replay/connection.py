"""The search for the smallest grid connection, in whole kW, that leaves nobody short.

Replays of the hardest days alone find the size, and a whole replay confirms it. More room can leave
a driver worse off, since mechanisms then wait for cheap hours and turns fall differently. So the
answer is above the largest size that was seen to fail, and some larger ones are looked at too.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from csms.analysis.replay.case import Case
from csms.analysis.replay.days import HardDays, day_of, hard_days
from csms.analysis.replay.run import Progress, Run, left_short, run, unless_short, unseen
from csms.analysis.replay.timeline import Mask
from mechanisms import registry

_STEPS_ABOVE = (1, 2, 3)
_SHARES_ABOVE = (1.05, 1.1)
_STEP_SHARE = 0.02
_MOST_DAYS = 4
"""So many of the days on which a whole replay failed are searched before the next."""
_PLANNED_SHARE = 0.9
"""Mechanisms keep some of a limit in reserve, but may plan on this much of it."""


@dataclass(frozen=True, slots=True)
class Needed:
    limit_kw: float
    short_anyway: int = 0
    """Of the cars replayed, those that are short even with room for every charger at once."""
    confirmed: bool = True
    """Whether every stay was replayed at this size, and not only the hardest days."""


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
    search = Search(case, name, options)
    search.on_days(hard_days(case))
    search.agree_with((known or {}).values())
    search.look_above()
    while not search.confirms(search.limit_kw):
        search.look_above()
    return search.found()


class Search:
    """For one mechanism and one kind of driver. `limit_kw` rises as sizes are seen to fail."""

    def __init__(
        self,
        case: Case,
        name: str,
        options: Mapping[str, Any] | None = None,
        progress: Progress = unseen,
    ) -> None:
        self._case, self._name, self._options, self._progress = case, name, options, progress
        self.limit_kw = whole_kw(case.building_kw)
        self.runs: dict[float, Run] = {}
        """Whole replays."""
        all_kw = case.timeline.parked(np.array([car.max_kw for car in case.cars])).max()
        self._roomy_kw = whole_kw(case.building_kw + all_kw / _PLANNED_SHARE)
        self._excused = np.zeros(len(case.cars), bool)
        """Stays that are short at `_roomy_kw`, and so for no want of a connection."""
        self._tried_roomy: set[bytes] = set()
        self._passed: set[tuple[bytes, float]] = set()
        self._hardest: Mask | None = None
        self._misses = 0
        self._obeys = registry.lookup(name).obeys_limit
        if not self._obeys:
            self.limit_kw = whole_kw(run(case, name, math.inf, options).peak_kw)

    def found(self) -> Needed:
        done = self.runs.get(self.limit_kw)
        anyway = done.short if done else int(np.count_nonzero(self._excused))
        return Needed(self.limit_kw, anyway, confirmed=done is not None)

    def on_days(self, days: HardDays) -> None:
        if self._obeys:
            self._hardest = days.stays[0]
            self._raise_for(days.stays[0], whole_kw(days.guess_kw))
            for day in days.stays[1:]:
                self._raise_for(day)

    def look_above(self) -> None:
        """Try the deciding day at some larger sizes."""
        while (day := self._hardest) is not None:
            kw = self.limit_kw
            sizes = {kw + s for s in _STEPS_ABOVE} | {whole_kw(kw * s) for s in _SHARES_ABOVE}
            if (failed := next((s for s in sorted(sizes) if self._fails(day, s)), None)) is None:
                return
            self.limit_kw = failed + 1
            self._raise_for(day)

    def agree_with(self, runs: Iterable[Run]) -> None:
        for done in sorted(runs, key=lambda done: -done.limit_kw):
            self.runs[done.limit_kw] = done
            if done.limit_kw >= self.limit_kw:
                self._stands(done)

    def confirms(self, kw: float) -> bool:
        """Replay everything at this size. If that fails, `limit_kw` moves above it."""
        if self._stands(self._whole(kw)):
            return True
        if self.limit_kw > kw + 1 or self._hardest is None or self._fails(self._hardest, kw):
            return False
        # No day fails alone as it did among the others, and whole replays are too dear to creep by.
        if self._misses:
            self._excuse(np.ones(len(self._case.cars), bool))
        if not self._short(self.runs[kw]).any():
            self.limit_kw = kw
            return True
        step = whole_kw(_STEP_SHARE * kw * 2 ** min(2, self._misses))
        self.limit_kw = min(self._roomy_kw, kw + step)
        self._misses += 1
        return False

    def _whole(self, kw: float) -> Run:
        if kw not in self.runs:
            self.runs[kw] = run(self._case, self._name, kw, self._options, progress=self._progress)
        return self.runs[kw]

    def _short(self, done: Run) -> Mask:
        return left_short(self._case, done.got_kwh) & ~self._excused

    def _stands(self, done: Run) -> bool:
        if done.limit_kw >= self._roomy_kw or not self._obeys:
            return True
        case, days = self._case, list[Mask]()
        share = done.got_kwh / np.maximum(case.need_kwh, 1e-9)
        for stay in sorted(np.flatnonzero(self._short(done)).tolist(), key=lambda n: share[n]):
            if len(days) == _MOST_DAYS or self._excused[stay] or any(day[stay] for day in days):
                continue
            self._excuse(day := day_of(case, stay))
            if not self._excused[stay]:
                days.append(day)
        if days:
            self.limit_kw, self._hardest = max(self.limit_kw, done.limit_kw // 1 + 1), days[0]
        for day in days:
            self._raise_for(day)
        return not days

    def _raise_for(self, day: Mask, guess_kw: float = 0) -> None:
        """Steps that double, from the guess, and then halves."""
        failed_kw, enough_kw = self.limit_kw - 1, math.inf
        kw = max(self.limit_kw, min(guess_kw, self._roomy_kw))
        step = whole_kw(_STEP_SHARE * kw)
        while enough_kw - failed_kw > 1:
            if self._fails(day, kw):
                failed_kw, self._hardest = kw, day
            else:
                enough_kw = kw
            if enough_kw == math.inf:
                kw = min(failed_kw + step, self._roomy_kw)
            else:
                kw = max(enough_kw - step, (enough_kw + failed_kw) // 2)
            step *= 2
        self.limit_kw = enough_kw

    def _fails(self, day: Mask, kw: float) -> bool:
        if kw >= self._roomy_kw or (key := (np.packbits(day).tobytes(), kw)) in self._passed:
            return False
        self._progress(f"Searching: {self._name} at {kw:g} kW on a busy day")
        while not isinstance(done := self._unless_short(day, kw), Run):
            self._excuse(day)
            if not self._excused[done]:
                return True
        self._passed.add(key)
        if day.all():
            self.runs[kw] = done
        return False

    def _unless_short(self, day: Mask, kw: float) -> Run | int:
        watched, only = day & ~self._excused, None if day.all() else day
        return unless_short(self._case, self._name, kw, self._options, watched, only=only)

    def _excuse(self, day: Mask) -> None:
        if (key := np.packbits(day).tobytes()) in self._tried_roomy:
            return
        self._tried_roomy.add(key)
        if day.all():
            done = self._whole(self._roomy_kw)
        else:
            done = run(self._case, self._name, self._roomy_kw, self._options, only=day)
        self._excused |= day & left_short(self._case, done.got_kwh)
