"""The guard's arithmetic: the most that each connector could carry over time, summed on each limit."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from types import MappingProxyType
from typing import Protocol

from csms.site.chargers import Bay
from csms.site.profiles import Schedule
from mechanisms.circuits import Loads

CLOCK_ERROR_SECONDS = 60
"""A charger whose clock seems right may yet make a scheduled step this much early or late."""

Envelope = tuple[tuple[float, int], ...]
"""The most that a connector could carry: (from this moment, amps), starting at minus infinity."""
Entry = tuple[Loads, Envelope]
_NO_ENTRY: Entry = {}, ((-math.inf, 0),)


def envelope(schedules: Sequence[Schedule], least: int, most: int) -> Envelope:
    """The highest of these schedules at each moment, held between `least` and `most`."""
    return _envelope(least, most, *schedules)


@lru_cache(maxsize=256)  # Connectors share one deadline, so few differ at any time.
def _envelope(least: int, most: int, *schedules: Schedule) -> Envelope:
    widened = [_widened(schedule) for schedule in schedules]
    moments = sorted({-math.inf, *(s.until for s in widened if s.until is not None)})
    return tuple((at, min(most, max([least, *(s.at(at) for s in widened)]))) for at in moments)


def _widened(schedule: Schedule) -> Schedule:
    if schedule.until is None:
        return schedule
    error = CLOCK_ERROR_SECONDS if schedule.amps > schedule.then_amps else -CLOCK_ERROR_SECONDS
    return Schedule(schedule.amps, schedule.until + error, schedule.then_amps)


def amps_at(steps: Envelope, moment: float) -> int:
    for at, amps in reversed(steps):
        if at <= moment:
            return amps
    raise ValueError(f"no step at {moment}")


class AccountView(Protocol):
    """For those who only read."""

    @property
    def limits(self) -> Mapping[str, int]: ...

    @property
    def counted(self) -> Mapping[Bay, Entry]: ...

    def total(self, limit: str, moment: float) -> int: ...

    def amps_at(self, bay: Bay, moment: float) -> int: ...

    def peak_amps(self, bay: Bay, now: float) -> int: ...


class Account:
    """The sum of all connectors' envelopes on each limit, in one direction."""

    def __init__(self, limits: Mapping[str, int], lasting: Mapping[str, int] | None = None) -> None:
        """`limits` is a view, which may change. What is held for ever must also fit `lasting`."""
        self.limits = limits
        self._lasting = limits if lasting is None else lasting
        self._counted: dict[Bay, Entry] = {}
        self.counted: Mapping[Bay, Entry] = MappingProxyType(self._counted)
        self._changes: dict[str, Counter[float]] = defaultdict(Counter)

    def count(self, entries: Mapping[Bay, Entry]) -> None:
        for bay, entry in entries.items():
            if self._counted.get(bay) != entry:
                self.remove(bay)
                self._add(*entry, sign=1)
                self._counted[bay] = entry

    def remove(self, bay: Bay) -> None:
        self._add(*self._counted.pop(bay, _NO_ENTRY), sign=-1)

    def admits(self, entries: Mapping[Bay, Entry], now: float) -> bool:
        """All at once. What does not add to a limit is admitted even if that is exceeded already."""
        pairs = self._changed(entries)
        own_steps = [at for old, new in pairs for at, _ in old[1] + new[1]]
        for name in {name for _, (loads, _) in pairs for name in loads}:
            steps = (*self._changes[name], *own_steps)
            for moment in {now, math.inf, *(at for at in steps if at > now)}:
                rise = sum(
                    _load(new, name, moment) - _load(old, name, moment) for old, new in pairs
                )
                most = (
                    min(self.limits[name], self._lasting[name])
                    if moment == math.inf
                    else self.limits[name]
                )
                if rise > 0 and self.total(name, moment) + rise > most:
                    return False
        return True

    def raises(self, entries: Mapping[Bay, Entry], now: float) -> bool:
        return any(
            _load(new, name, moment) > _load(old, name, moment)
            for old, new in self._changed(entries)
            for moment in {now, *(at for at, _ in old[1] + new[1] if at > now)}
            for name in new[0]
        )

    def total(self, limit: str, moment: float) -> int:
        return sum(change for at, change in self._changes[limit].items() if at <= moment)

    def amps_at(self, bay: Bay, moment: float) -> int:
        return amps_at(self._counted.get(bay, _NO_ENTRY)[1], moment)

    def peak_amps(self, bay: Bay, now: float) -> int:
        """The most that a connector could carry at any moment from now on."""
        steps = self._counted.get(bay, _NO_ENTRY)[1]
        if len(steps) == 1:
            return steps[0][1]
        return max([amps_at(steps, now), *(amps for at, amps in steps if at > now)])

    def _changed(self, entries: Mapping[Bay, Entry]) -> list[tuple[Entry, Entry]]:
        pairs = ((self._counted.get(bay, _NO_ENTRY), new) for bay, new in entries.items())
        return [(old, new) for old, new in pairs if old != new]

    def _add(self, loads: Loads, steps: Envelope, sign: int) -> None:
        for name, weight in loads.items():
            before, changes = 0, self._changes[name]
            for at, amps in steps:
                changes[at] += sign * weight * (amps - before)
                before = amps
                if not changes[at]:
                    del changes[at]


def _load(entry: Entry, limit: str, moment: float) -> int:
    return amps_at(entry[1], moment) * entry[0].get(limit, 0)
