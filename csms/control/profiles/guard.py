"""The fuse rule.

On every circuit and phase, the most that all connectors could draw under the profiles that they
have acknowledged, or may have received, stays within the limit: now and at every later moment,
even if the server never speaks again. The same holds for what they could feed back, and neither
direction is counted on to offset the other. Nothing is sent that the guard does not admit, and the
guard knows nothing of plans or mechanisms.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from types import MappingProxyType

from csms.config import MAIN_CIRCUIT, Config
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.changes import ChargerSettingsChanged
from csms.site.chargers import Bay, Charger
from csms.site.headroom import Headroom
from csms.site.outlets import Outlet
from csms.site.profiles import Schedule
from csms.site.registry import ChargerRegistry
from mechanisms.circuits import Loads

CLOCK_ERROR_SECONDS = 60
"""A charger whose clock seems right may yet make a scheduled step this much early or late."""
EXPORT_LIMIT = f"{MAIN_CIRCUIT}/export/W"

Envelope = tuple[tuple[float, int], ...]
"""The most that a connector could carry: (from this moment, amps), starting at minus infinity."""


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


class Account:
    """The sum of all connectors' envelopes on each limit, in one direction."""

    def __init__(self, limits: Mapping[str, int], lasting: Mapping[str, int] | None = None) -> None:
        """`limits` is a view, which may change. What is held for ever must also fit `lasting`."""
        self.limits = limits
        self._lasting = limits if lasting is None else lasting
        self.counted: dict[Bay, tuple[Loads, Envelope]] = {}
        self._changes: dict[str, Counter[float]] = defaultdict(Counter)

    def count(self, bay: Bay, loads: Loads, steps: Envelope) -> None:
        if (old := self.counted.get(bay)) != (loads, steps):
            if old is not None:
                self._add(*old, sign=-1)
            self._add(loads, steps, sign=1)
            self.counted[bay] = loads, steps

    def admits(self, bay: Bay, loads: Loads, new: Envelope, now: float) -> bool:
        """What does not add to a limit is admitted even if that limit is exceeded already."""
        old_loads, old = self.counted[bay]
        for name, weight in loads.items():
            steps = (*self._changes[name], *(at for at, _ in new + old))
            for moment in {now, math.inf, *(at for at in steps if at > now)}:
                rise = amps_at(new, moment) * weight - amps_at(old, moment) * old_loads.get(name, 0)
                most = (
                    min(self.limits[name], self._lasting[name])
                    if moment == math.inf
                    else self.limits[name]
                )
                if rise > 0 and self.total(name, moment) + rise > most:
                    return False
        return True

    def raises(self, bay: Bay, new: Envelope, now: float) -> bool:
        old = self.counted[bay][1]
        moments = {now, *(at for at, _ in new + old if at > now)}
        return any(amps_at(new, at) > amps_at(old, at) for at in moments)

    def total(self, limit: str, moment: float) -> int:
        return sum(change for at, change in self._changes[limit].items() if at <= moment)

    def peak_amps(self, bay: Bay, now: float) -> int:
        """The most that a connector could carry at any moment from now on."""
        steps = self.counted[bay][1]
        if len(steps) == 1:
            return steps[0][1]
        return max([amps_at(steps, now), *(amps for at, amps in steps if at > now)])

    def _add(self, loads: Loads, steps: Envelope, sign: int) -> None:
        for name, weight in loads.items():
            before, changes = 0, self._changes[name]
            for at, amps in steps:
                changes[at] += sign * weight * (amps - before)
                before = amps
                if not changes[at]:
                    del changes[at]


class Guard:
    def __init__(
        self,
        *,
        config: Config,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        headroom: Headroom,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._sessions = sessions
        self._clock = clock
        self.imports = Account(headroom.limits, headroom.lasting)
        self._export_limits: dict[str, int] = {}
        self.exports = Account(MappingProxyType(self._export_limits))
        self._follow_settings()
        events.subscribe(ChargerSettingsChanged, lambda _: self._follow_settings())

    def _follow_settings(self) -> None:
        self._export_limits.clear()
        self._export_limits.update(self._chargers.wiring.limits)
        if (export_kw := self._config.site.export_limit_kw) is not None:
            self._export_limits[EXPORT_LIMIT] = int(export_kw * 1000)
        for charger in self._chargers:
            self.recount(charger)

    def recount(self, charger: Charger) -> None:
        """Take note of what a charger's connectors now hold."""
        if charger.standing == "accepted":
            for number in charger.connectors:
                for account, loads, steps in self._entries(charger, number):
                    account.count((charger.id, number), loads, steps)

    def admits(self, charger: Charger, connector: int, schedule: Schedule) -> bool:
        """Whether the rule holds even if nobody learns whether this schedule was applied."""
        if schedule.last_amps < 0:
            return False  # Discharge must end by itself.
        bay, now = (charger.id, connector), self._clock()
        entries = self._entries(charger, connector, schedule)
        return all(account.admits(bay, loads, steps, now) for account, loads, steps in entries)

    def admits_default(self, charger: Charger, amps: int) -> bool:
        """The same for a default on all of a charger's connectors at once."""
        before = charger.default_amps
        if before is None or amps <= before:
            return True
        now, account = self._clock(), self.imports
        charger.default_amps = amps
        try:
            for number in charger.connectors:
                _, loads, steps = self._entries(charger, number)[0]
                if not account.admits((charger.id, number), loads, steps, now):
                    return False
                account.count((charger.id, number), loads, steps)
            return True
        finally:
            charger.default_amps = before
            self.recount(charger)

    def raises(self, charger: Charger, connector: int, schedule: Schedule) -> bool:
        """Whether this schedule lets the connector carry more than it already could."""
        bay, now = (charger.id, connector), self._clock()
        entries = self._entries(charger, connector, schedule)
        return any(account.raises(bay, steps, now) for account, _, steps in entries)

    def peak_amps(self, bay: Bay) -> int:
        return self.imports.peak_amps(bay, self._clock())

    def could_draw(self, limit: str, moment: float) -> int:
        return self.imports.total(limit, moment)

    def outlet(self, charger: Charger, connector: int) -> Outlet:
        """A car's own phases count only while nothing that the connector holds can outlive it."""
        own = (
            charger.default_amps == 0
            and not charger.distrusted
            and not charger.connectors[connector].holding.unknown
            and all(
                profile.session is not None
                for profile in charger.connectors[connector].holding.profiles
            )
        )
        return self._chargers.outlet(
            charger.id,
            connector,
            self._sessions.by_bay.get((charger.id, connector)) if own else None,
        )

    def export_loads(self, outlet: Outlet) -> Loads:
        if EXPORT_LIMIT not in self.exports.limits:
            return outlet.loads
        return {**outlet.loads, EXPORT_LIMIT: outlet.volts * outlet.phases}

    def _entries(
        self, charger: Charger, connector: int, *more: Schedule
    ) -> list[tuple[Account, Loads, Envelope]]:
        holding, outlet = charger.connectors[connector].holding, self.outlet(charger, connector)
        schedules = [*(profile.schedule for profile in holding.profiles), *more]
        back = [Schedule(-s.amps, s.until, -s.then_amps) for s in schedules if s.amps < 0]
        if not charger.clock.is_right:
            schedules = [Schedule(max(s.amps, s.last_amps)) for s in schedules]
            back = [Schedule(s.amps) for s in back]
        # A session may end and another begin at any moment, so the default always counts.
        least = charger.default_amps
        if least is None:
            least = 0 if holding.covered else outlet.rating_amps
        forgot = (
            charger.id not in self._chargers.online
            and self._chargers.settings(charger.id).forgets_offline
        )
        if charger.distrusted or forgot or holding.unknown:
            least = outlet.rating_amps
        if holding.unknown:
            back.append(Schedule(outlet.rating_amps))
        return [
            (self.imports, outlet.loads, envelope(schedules, least, outlet.rating_amps)),
            (self.exports, self.export_loads(outlet), envelope(back, 0, outlet.rating_amps)),
        ]
