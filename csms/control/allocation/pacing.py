"""Spare the car and the charger's flash: a first charge, least times, few pauses, a dead band."""

import math
from typing import NamedTuple

from csms.config import Settings
from csms.control.slots import Slots
from csms.site.sessions import Session

FIRST_CHARGE_SECONDS = 60
"""Some cars never wake unless they have charged for a moment first."""


class Hold(NamedTuple):
    """Overrules the plan until a moment: at least the minimum at this priority, or else nothing."""

    priority: float | None
    until: float


class Pacing:
    """Each time is at most one slot unless it is set, so that short slots mean quick turns."""

    def __init__(self, config: Settings, slots: Slots) -> None:
        self._config = config
        self._slots = slots
        self._moment = min(5.0, slots.seconds / 50)
        self._first = min(FIRST_CHARGE_SECONDS, slots.seconds)
        self._bands = ((3, min(60, slots.seconds)), (1, min(900, slots.seconds)))

    @property
    def _least_on(self) -> float:
        return self._config.site.least_on or min(300, self._slots.seconds)

    @property
    def _least_off(self) -> float:
        return self._config.site.least_off or min(60, self._slots.seconds)

    def rise_band(self, session: Session, now: float) -> tuple[int, float]:
        """The rise in amps that is not worth a write so soon after the last, and until when."""
        for amps, seconds in self._bands:
            if now < (until := self._snapped(session.draw.limit_at + seconds)):
                return amps, until
        return 0, now

    def hold(self, session: Session, plan_kw: list[float], now: float) -> Hold | None:
        """For a car that still wants energy and can take it. The fuse outranks any hold."""
        draw, planned = session.draw, plan_kw[0] > 0
        if draw.switched_at is None:
            until = session.seen_at + self._first
            return Hold(1, until) if now < until else None
        if draw.limit_amps == 0:
            until = self._snapped(draw.switched_at + self._least_off)
            asked_since = session.report and session.report.opened_at > draw.switched_at
            return Hold(None, until) if now < until and not asked_since else None
        if draw.limit_amps < 0:
            return None
        if draw.pauses >= self._config.site.max_pauses and max(plan_kw) > 0:
            return Hold(1000, math.inf)
        if not draw.pauses and draw.switched_at < session.seen_at + self._first:
            until = draw.switched_at + self._first
        else:  # Each turn that a car takes is longer than its last.
            until = draw.switched_at + self._least_on * (max(1, draw.pauses) if planned else 1)
        until = self._snapped(until)
        return Hold(1000, until) if now < until else None

    def _snapped(self, until: float) -> float:
        """A limit is acknowledged a moment into its slot. That must not hold up a later slot's plan."""
        start = self._slots.start(self._slots.at(until))
        return start if until - start < self._moment else until
