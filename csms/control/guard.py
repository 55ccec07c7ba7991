"""The fuse rule.

On every circuit and phase, the most that all connectors could draw under the profiles that they
have acknowledged, or may have received, stays within the limit: now and at every later moment,
even if the server never speaks again. Nothing is sent that the guard does not admit, and the guard
knows nothing of plans or mechanisms.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from csms.site.chargers import Charger
from csms.site.profiles import Schedule
from csms.site.site import Bay, Site
from mechanisms.circuits import Loads

CLOCK_ERROR_SECONDS = 60
"""A charger may make a scheduled step this much early or late."""

Envelope = tuple[tuple[float, int], ...]
"""The most that a connector could draw: (from this moment, amps), starting at minus infinity."""


def envelope(schedules: Sequence[Schedule], least: int, most: int) -> Envelope:
    """The highest of these schedules at each moment, held between `least` and `most`."""
    widened = [_widened(schedule) for schedule in schedules]
    moments = sorted({-math.inf, *(s.until for s in widened if s.until is not None)})
    return tuple((at, min(most, max([least, *(s.at(at) for s in widened)]))) for at in moments)


def _widened(schedule: Schedule) -> Schedule:
    if schedule.until is None:
        return schedule
    error = CLOCK_ERROR_SECONDS if schedule.amps > schedule.then_amps else -CLOCK_ERROR_SECONDS
    return Schedule(schedule.amps, schedule.until + error, schedule.then_amps)


def amps_at(steps: Envelope, moment: float) -> int:
    return next(amps for at, amps in reversed(steps) if at <= moment)


def exceeds(steps: Envelope, other: Envelope, now: float) -> bool:
    """Whether the first is above the second at any moment from now on."""
    moments = {now, *(at for at, _ in steps + other if at > now)}
    return any(amps_at(steps, at) > amps_at(other, at) for at in moments)


class Guard:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._counted: dict[Bay, tuple[Loads, Envelope]] = {}
        # For each limit, how the sum of all envelopes changes at each moment.
        self._steps: dict[str, Counter[float]] = defaultdict(Counter)
        for charger in site.chargers:
            self.recount(charger)

    def recount(self, charger: Charger) -> None:
        """Take note of what a charger's connectors now hold."""
        if charger.standing != "accepted":
            return
        for number in charger.connectors:
            bay = charger.id, number
            fresh = self._site.loads(charger.id), self._envelope(charger, number)
            if (old := self._counted.get(bay)) != fresh:
                if old is not None:
                    self._add(*old, sign=-1)
                self._add(*fresh, sign=1)
                self._counted[bay] = fresh

    def admits(self, charger: Charger, connector: int, schedule: Schedule) -> bool:
        """Whether the rule holds even if nobody learns whether this schedule was applied.

        What does not add to a limit is admitted even if that limit is exceeded already.
        """
        now = self._site.clock()
        loads, old = self._counted[charger.id, connector]
        new = self._envelope(charger, connector, schedule)
        for name, weight in loads.items():
            steps = self._steps[name]
            for moment in {now, *(at for at in (*steps, *(at for at, _ in new)) if at > now)}:
                rise = amps_at(new, moment) - amps_at(old, moment)
                if (
                    rise > 0
                    and self.could_draw(name, moment) + rise * weight
                    > self._site.wiring.limits[name]
                ):
                    return False
        return True

    def raises(self, charger: Charger, connector: int, schedule: Schedule) -> bool:
        """Whether this schedule lets the connector draw more than it already could."""
        held = self._counted[charger.id, connector][1]
        return exceeds(self._envelope(charger, connector, schedule), held, self._site.clock())

    def held(self, bay: Bay) -> Envelope:
        return self._counted[bay][1]

    def peak_amps(self, bay: Bay) -> int:
        """The most that a connector could draw at any moment from now on."""
        now, steps = self._site.clock(), self.held(bay)
        return max([amps_at(steps, now), *(amps for at, amps in steps if at > now)])

    def could_draw(self, limit: str, moment: float) -> int:
        return sum(change for at, change in self._steps[limit].items() if at <= moment)

    def _envelope(self, charger: Charger, connector: int, *more: Schedule) -> Envelope:
        holding = charger.connectors[connector].holding
        rating = math.ceil(self._site.settings(charger.id).max_amps)
        # A session may end and another begin at any moment, so the default always counts.
        default = charger.default_amps
        if default is None:
            default = 0 if holding.covered else rating
        return envelope(
            [*(profile.schedule for profile in holding.profiles), *more], default, rating
        )

    def _add(self, loads: Loads, steps: Envelope, sign: int) -> None:
        for name, weight in loads.items():
            before, changes = 0, self._steps[name]
            for at, amps in steps:
                changes[at] += sign * weight * (amps - before)
                before = amps
                if not changes[at]:
                    del changes[at]
