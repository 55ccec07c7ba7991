"""Keep the record of what a charger holds true through each exchange."""

from collections.abc import Callable

from csms.control.profiles.guard import Guard
from csms.ocpp.commands import Outcome
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import ConnectorAvailable, SessionEnded, SessionReopened
from csms.site.chargers import Charger
from csms.site.profiles import Profile, ProfileVariant, Schedule
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session


class HoldingUpdates:
    """Follow what the start and end of sessions do to the profiles that a connector holds."""

    def __init__(
        self, *, chargers: ChargerRegistry, events: EventBus, clock: Callable[[], float]
    ) -> None:
        self._chargers = chargers
        self._clock = clock
        events.subscribe(SessionEnded, self._session_ended)
        events.subscribe(SessionReopened, self._session_reopened)
        events.subscribe(ConnectorAvailable, self._connector_available)

    def _session_ended(self, event: SessionEnded) -> None:
        session = event.session
        if session.connector is not None:
            holding = event.charger.connectors[session.connector].holding
            holding.profiles = [p for p in holding.profiles if p.session != session.id]
            holding.changed_at = self._clock()

    def _session_reopened(self, event: SessionReopened) -> None:
        """The connector may still hold any profile of this session."""
        charger, connector = event.charger, event.session.connector or 1
        unknown = Schedule(self._chargers.outlet(charger.id, connector).rating_amps)
        profile = Profile(
            connector=connector, form=ProfileVariant(), schedule=unknown, session=event.session.id
        )
        charger.connectors[connector].holding.profiles.append(profile)

    def _connector_available(self, event: ConnectorAvailable) -> None:
        charger = event.charger
        holding = charger.connectors[event.connector].holding
        if holding.unknown:
            # For a charger that takes limits but would not clear them: they left with the car.
            holding.unknown = charger.default_amps is None
            self._chargers.changed(charger)


def may_hold(charger: Charger, profile: Profile, guard: Guard, now: float) -> bool:
    """Count a profile as applied from before it is sent. True if that is a raise."""
    if profile.connector == 0:
        if charger.default_amps is None or profile.schedule.amps <= charger.default_amps:
            return False
        charger.default_amps = profile.schedule.amps
        return True
    raises = guard.raises(charger, profile.connector, profile.schedule)
    holding = charger.connectors[profile.connector].holding
    holding.profiles.append(profile)
    holding.changed_at = now
    return raises


def answered(charger: Charger, profile: Profile, outcome: Outcome, now: float) -> None:
    if profile.connector == 0:
        if outcome == "accepted":
            charger.default_amps = profile.schedule.amps
            for connector in charger.connectors.values():
                connector.holding.changed_at = now
        return
    holding = charger.connectors[profile.connector].holding
    holding.changed_at = now
    others = [held for held in holding.profiles if held is not profile]
    still_running = len(others) < len(holding.profiles)
    if outcome == "accepted" and still_running:
        holding.profiles = [*(p for p in others if p.form.purpose != profile.form.purpose), profile]
        holding.covered |= profile.form.purpose != "session"
    elif outcome != "unanswered" or profile in others:
        holding.profiles = others


def give_up_discharge(
    charger: Charger,
    session: Session,
    why: str,
    *,
    chargers: ChargerRegistry,
    alerts: Alerts,
    journal: Journal,
) -> None:
    """From here on the session only charges, and the mechanism is told so."""
    if not session.cannot_discharge:
        session.cannot_discharge = session.wish_changed = True
        journal.save(session)
        alerts.begin("no discharge", charger.id, f"It {why}, so session {session.id} only charges.")
        chargers.changed(charger)
