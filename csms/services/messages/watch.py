"""Decide when a car counts as charged, or as stopped by a fault. No I/O and no clock."""

import math
from dataclasses import dataclass
from typing import Literal

News = Literal["charged", "fault"]

STANDS_SECONDS: dict[News, float] = {"charged": 300, "fault": 180}
"""How long something must have been true without a break before the driver hears of it."""
TOGETHER_SECONDS = 60
"""What happens within this time is taken to have one cause."""
_CROSSING_SECONDS = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Seen:
    """One look at a car whose charger is connected."""

    running: bool = True
    faulted: bool = False
    ending: Literal["meant", "unexplained", "fault"] = "meant"
    """How its session ended, once it has."""
    delivered: bool = False
    """It has had more than a trickle."""
    drawing: bool = False
    """It is measured to take power although its charger reports a fault."""
    drew_at: float = 0.0
    satisfied: bool = False
    """It has what was asked for, or says that its battery is full."""
    stopped_itself: bool = False
    """It last stopped with power on offer."""
    refuses: bool = False
    """It takes nothing of what is offered, whoever stopped it."""
    offer: Literal["enough", "too little"] | None = None
    """Beside what it has been seen to charge on. Too little only if it stopped for that."""
    fee_runs: bool = False
    """Its time counts towards a blocking fee."""


@dataclass(slots=True, kw_only=True)
class Watch:
    """What is remembered of one session between looks."""

    full_since: float | None = None
    fault_at: float | None = None
    """When a fault stopped it, unless it has charged since."""
    underfed: bool = False
    ended_at: float | None = None
    broke: bool = False
    """A fault ended the session."""
    charged_since: float | None = None
    stopped_since: float | None = None

    def look(self, seen: Seen | None, now: float) -> None:
        """`None` if the charger is not connected, so that nothing is known."""
        if seen is None:
            self.charged_since = self.stopped_since = None
            return
        self.ended_at = None if seen.running else self.ended_at or now
        if seen.faulted or (seen.ending == "fault" and not seen.running):
            self._take_fault(seen, now)
        elif seen.running:
            self._take_working(seen, now)
        full = self.full_since is not None
        if self.ended_at is None:
            self.broke = False
            stalled = self.fault_at is not None and seen.delivered and seen.refuses
            stopped = (seen.faulted and not seen.drawing) or stalled
        else:
            self.broke |= self.fault_at is not None and now <= self.ended_at + TOGETHER_SECONDS
            stopped = self.broke and seen.ending != "meant"
        # Whoever is to pay for staying must hear of it, whatever made the car stop.
        charged = seen.running and not seen.faulted and (full or (seen.fee_runs and seen.delivered))
        self.charged_since = (self.charged_since or now) if charged else None
        self.stopped_since = (self.stopped_since or now) if stopped and not full else None

    def due_at(self, news: News) -> float:
        """If nothing changes. Infinite while it is not true."""
        since = self.charged_since if news == "charged" else self.stopped_since
        return math.inf if since is None else since + STANDS_SECONDS[news]

    def _take_fault(self, seen: Seen, now: float) -> None:
        if self._only_just_stopped(now, TOGETHER_SECONDS) and not seen.satisfied:
            self.full_since = None
        if self.full_since is None:
            self.fault_at = self.fault_at or now

    def _take_working(self, seen: Seen, now: float) -> None:
        if self.fault_at is not None and seen.drew_at > self.fault_at and not seen.refuses:
            self.fault_at = None
        if seen.offer == "enough":
            self.underfed = False
        elif seen.offer and self._only_just_stopped(now, _CROSSING_SECONDS):
            self.underfed = True
        own_choice = self.fault_at is None and (
            seen.fee_runs or (seen.stopped_itself and not self.underfed)
        )
        full = seen.delivered and (seen.satisfied or own_choice)
        self.full_since = (self.full_since or now) if full else None

    def _only_just_stopped(self, now: float, seconds: float) -> bool:
        return self.full_since is None or now - self.full_since < seconds
