"""What the chargers are measured to draw. Nothing is estimated: what is not known is named."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from csms.config import MAIN_CIRCUIT, Settings
from csms.control.profiles.guard import Guard
from csms.control.situations import FRESH_SECONDS
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.car_load import FOLLOW_SECONDS
from csms.site.changes import LiveReading, SessionEnded
from csms.site.chargers import Bay
from csms.site.registry import ChargerRegistry
from mechanisms.circuits import power_limit

_IDLE_W = 100
_OVER_SHARE = 1.05
_ASK_AFTER_SECONDS = FRESH_SECONDS - 60
"""However seldom chargers report by themselves, an old reading must not stand for the present."""


@dataclass(slots=True)
class Measured:
    """Watts are on the grid's side. A car that feeds back makes up for no other."""

    allowed_w: float
    """The most that they could draw, by the limits that they hold."""
    watts: float = 0.0
    known: int = 0
    oldest_at: float = math.inf
    """When the oldest of the readings in `watts` came."""
    offline: list[Bay] = field(default_factory=list)
    unheard: list[Bay] = field(default_factory=list)
    """Connected, but with no reading that shows the present."""
    to_ask: list[Bay] = field(default_factory=list)

    @property
    def unmeasured(self) -> int:
        return len(self.offline) + len(self.unheard)


class ChargersLoad:
    def __init__(
        self,
        guard: Guard,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._guard, self._config, self._chargers = guard, config, chargers
        self._sessions, self._clock = sessions, clock
        self._readings: dict[Bay, tuple[float, float]] = {}
        """When the last one came, and the watts that reach the car."""
        events.subscribe(LiveReading, self._heard)
        events.subscribe(SessionEnded, self._ended)

    def now(self, since: float, *, settled_only: bool = True) -> Measured:
        """With `settled_only`, a reading does not count once its connector's limit has changed.

        Added to a neighbour's from after a change of turns, it would show a peak that never was.
        A connector that has given none `since` is to be asked.
        """
        now, imports = self._clock(), self._guard.imports
        overdue = min(1.5 * self._config.server.meter_interval, _ASK_AFTER_SECONDS)
        found = Measured(allowed_w=imports.total(power_limit(MAIN_CIRCUIT), now))
        for bay in imports.counted:
            session = self._sessions.by_bay.get(bay)
            if bay[0] not in self._chargers.online:
                if session or imports.amps_at(bay, now):
                    found.offline.append(bay)
                continue
            at, watts = self._readings.get(bay, (0.0, 0.0))
            counts = now - at <= FRESH_SECONDS
            if session is None:
                charger = self._chargers.get(bay[0])
                connector = charger.connectors.get(bay[1]) if charger else None
                if connector and connector.status == "available" and connector.status_at > at:
                    continue
                if not counts and connector and connector.status == "charging":
                    found.unheard.append(bay)
                    found.to_ask.append(bay)
                if not counts or watts <= _IDLE_W:
                    continue
            else:
                draw = session.draw
                early = at < draw.limit_at + FOLLOW_SECONDS
                above = watts > max(0.0, draw.limit_w) * _OVER_SHARE + _IDLE_W
                outdated = (early and above) or (at < draw.limit_at and draw.limit_amps > 0)
                followed = early and now >= draw.limit_at + FOLLOW_SECONDS
                if outdated or followed or at < since or now - at > overdue:
                    found.to_ask.append(bay)
                if not counts or (outdated and settled_only):
                    found.unheard.append(bay)
                    continue
            outlet = self._chargers.outlet(*bay)
            found.watts += max(0.0, watts) * outlet.volts * outlet.phases / outlet.watts_per_amp
            found.known += 1
            found.oldest_at = min(found.oldest_at, at)
        return found

    def _heard(self, event: LiveReading) -> None:
        if self._config.dimming is None:
            return
        bay, reading = (event.charger.id, event.connector), event.reading
        outlet, watts = self._chargers.outlet(*bay), reading.power_w
        currents = [amps for amps in reading.amps or () if amps is not None]
        if watts is None and currents and not outlet.dc:
            watts = sum(currents) * outlet.volts
        session = self._sessions.by_bay.get(bay)
        if watts is None and session and session.draw.measured_at == reading.at:
            watts = session.draw.power_w  # From the rise of its register.
        if watts is not None:
            self._readings[bay] = self._clock(), watts

    def _ended(self, event: SessionEnded) -> None:
        self._readings.pop((event.session.charger, event.session.connector or 0), None)
