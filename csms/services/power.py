"""What the cars draw now. A reading that is old says nothing about that."""

from collections.abc import Callable, Container

from csms.control.situations import FRESH_INTERVALS, FRESH_SECONDS
from csms.site.active_sessions import ActiveSessions
from csms.site.sessions import Session


class PresentPower:
    def __init__(
        self,
        *,
        meter_interval: float,
        sessions: ActiveSessions,
        connected: Container[str],
        clock: Callable[[], float],
    ) -> None:
        self._sessions = sessions
        self._connected = connected
        self._clock = clock
        self._fresh_seconds = max(FRESH_SECONDS, FRESH_INTERVALS * meter_interval)

    def of(self, session: Session) -> float | None:
        """Net watts. `None` if its charger is not connected, or has not measured lately."""
        draw = session.draw
        if session.charger not in self._connected or draw.measured_at is None:
            return None
        return draw.power_w if self._clock() - draw.measured_at <= self._fresh_seconds else None

    def total_w(self) -> float:
        return sum(self.of(session) or 0 for session in self._sessions.by_id.values())
