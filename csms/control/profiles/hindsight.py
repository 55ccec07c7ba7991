"""Learn from a register that a charger went above its limit while the server could not see it."""

import math

from csms.control.profiles.dispatch import Dispatcher
from csms.control.profiles.verification import exceeds
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import DAY_SECONDS, Alerts
from csms.site.bus import EventBus
from csms.site.changes import (
    ChargerChanged,
    ChargerSettingsChanged,
    LiveReading,
    ProfilesChanged,
    SessionEnded,
)
from csms.site.chargers import Charger
from csms.site.installed import ProfileReader
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session

ALERT = "limit was exceeded"
_FOLLOW_SECONDS = 30


class Hindsight:
    """Holds the steepest rise of a register against the highest limit that may have applied."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        *,
        chargers: ChargerRegistry,
        installed: ProfileReader,
        sessions: ActiveSessions,
        alerts: Alerts,
        events: EventBus,
    ) -> None:
        self._dispatcher = dispatcher
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._alerts = alerts
        self._renewed: set[int] = set()
        """The sessions whose `allowed_amps` is just what their charger holds now."""
        events.subscribe(ChargerSettingsChanged, lambda _: self._renewed.clear())
        events.subscribe(ProfilesChanged, lambda event: self._follow_limits(event.charger))
        events.subscribe(ChargerChanged, lambda event: self._follow_limits(event.charger))
        events.subscribe(LiveReading, self._on_reading)
        events.subscribe(SessionEnded, self._on_end)

    def _follow_limits(self, charger: Charger) -> None:
        for number in charger.connectors:
            if session := self._sessions.by_bay.get((charger.id, number)):
                self._renewed.discard(session.id)
                draw = session.draw
                draw.allowed_amps = max(draw.allowed_amps, self._allowed_amps(charger, number))

    def _allowed_amps(self, charger: Charger, number: int) -> int:
        held, outlet = self._installed.of(charger), self._chargers.outlet(charger.id, number)
        profiles = (*held.defaults, *held.connector(number).profiles)
        reserved = (
            held.ignores_limits
            or held.connector(number).unknown
            or self._chargers.settings(charger.id).forgets_offline
        )
        if reserved or not profiles or (charger.variant is None and held.default is None):
            return outlet.rating_amps
        schedules = [profile.in_amps(outlet.watts_per_amp) for profile in profiles]
        return max(0, *(max(s.amps, s.last_amps) for s in schedules))

    def _on_reading(self, event: LiveReading) -> None:
        session, reading = event.session, event.reading
        if session is None or reading.import_wh is None:
            return
        charger, number, draw = event.charger, event.connector, session.draw
        if draw.peak_w:
            self._judge(charger, session, number)
        draw.peak_w, draw.watched_at = 0.0, reading.at
        if session.id in self._renewed:
            return
        if reading.at > self._installed.of(charger).connector(number).changed_at + _FOLLOW_SECONDS:
            draw.allowed_amps = self._allowed_amps(charger, number)
            self._renewed.add(session.id)

    def _on_end(self, event: SessionEnded) -> None:
        session = event.session
        self._renewed.discard(session.id)
        if session.stop_received and session.connector and session.ended_at:
            session.draw.note_peak(session.ended_at, session.net_kwh * 1000)
            self._judge(event.charger, session, session.connector)

    def _judge(self, charger: Charger, session: Session, number: int) -> None:
        draw, sender = session.draw, self._dispatcher.sender(charger.id)
        if not draw.peak_w or (sender and draw.watched_at > sender.commands.connected_at):
            return
        limited_since = self._installed.of(charger).limited_since or math.inf
        if max(session.started_at + _FOLLOW_SECONDS, draw.watched_at) < limited_since:
            return
        outlet = self._chargers.outlet(charger.id, number)
        allowed = max(draw.allowed_amps, self._allowed_amps(charger, number))
        amps = draw.peak_w / outlet.watts_per_amp
        # More than the charger can give is a fault of the meter, which billing deals with.
        if exceeds(amps, allowed) and not exceeds(amps, outlet.rating_amps):
            charger.record_violation("limit exceeded")
            message = (
                f"Its register shows {draw.peak_w / 1000:.1f} kW or more under a limit of"
                f" {allowed} A, while it was out of touch. Some chargers obey no limit after a"
                " power cut until the server answers. Check the circuit's breaker, and have the"
                " installer cap the current in the charger itself."
            )
            self._alerts.begin(ALERT, charger.id, message, lasts_seconds=DAY_SECONDS)
