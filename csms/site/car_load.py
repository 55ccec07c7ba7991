"""The cars' part of what a grid meter measures. Chargers report far less often than it does."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from csms.config import Settings
from csms.site.active_sessions import ActiveSessions
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from mechanisms.circuits import LINES
from mechanisms.market import Floats

FOLLOW_SECONDS = 15
"""A car has this long to follow a new limit."""
WAKE_SECONDS = 300


class CarLoad:
    def __init__(self) -> None:
        self._limits_w: dict[int, tuple[float, float]] = {}
        """Of each session: its limit, and the one before."""

    def bounds(
        self, cars: Iterable[tuple[Session, Sequence[str]]], now: float, report_seconds: float
    ) -> tuple[Floats, Floats]:
        """The least and the most watts on each phase, for sessions and the lines that they use."""
        least, most, limits_w = np.zeros(3), np.zeros(3), {}
        for session, lines in cars:
            draw, at = session.draw, session.draw.measured_at or -math.inf
            limit_w, before_w = self._limits_w.get(session.id, (draw.limit_w, 0.0))
            if limit_w != draw.limit_w:
                limit_w, before_w = draw.limit_w, limit_w
            limits_w[session.id] = limit_w, before_w

            fresh = now - at <= 2 * report_seconds
            low = high = min((draw.power_w or 0.0) if fresh else 0.0, limit_w)
            switched_at = draw.switched_at or -math.inf
            waking = draw.drew_at <= switched_at and now < switched_at + WAKE_SECONDS
            if now < draw.limit_at + FOLLOW_SECONDS:
                high = max(limit_w, before_w)
            elif waking or not fresh or at < draw.limit_at + FOLLOW_SECONDS:
                high = limit_w
            share = np.array([line in lines for line in LINES]) / len(lines)
            least, most = least + low * share, most + high * share
        self._limits_w = limits_w
        return least, most


class CarLoads:
    """One `CarLoad` for each circuit that has a meter."""

    def __init__(
        self,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        clock: Callable[[], float],
    ) -> None:
        self._chargers = chargers
        self._sessions = sessions
        self._clock = clock
        self._config = config
        self._loads: dict[str, CarLoad] = defaultdict(CarLoad)

    def bounds_w(self, circuit: str) -> tuple[Floats, Floats]:
        """The least and the most that the cars behind a circuit draw, on each phase."""
        chargers = self._chargers
        cars = (
            (session, chargers.outlet(*bay, session).lines)
            for bay, session in self._sessions.by_bay.items()
            if circuit in chargers.wiring.path(chargers.settings(bay[0]).feed)
        )
        return self._loads[circuit].bounds(cars, self._clock(), self._config.server.meter_interval)
