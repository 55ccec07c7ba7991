"""Who may charge."""

from collections.abc import Callable
from typing import NamedTuple

import structlog

from csms.config import Settings
from csms.people.directory import People
from csms.people.tags import Tags
from csms.people.taps import Taps
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import ChargerChanged, ChargerRemoved, SettingsChanged
from csms.site.chargers import Charger
from csms.site.events import TagStatus
from csms.site.passes import Passes
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session

log = structlog.get_logger()

NO_CARD = ""
"""The tag of a start that names nobody, as by a button. `None` is a card that may yet come."""
_NO_CARD_ALERT, _LOOKALIKE_ALERT = "no card", "same card number"
_SLOW_CLOCK_SECONDS = 300


class Permit(NamedTuple):
    """What a charger is told of a card."""

    status: TagStatus
    ends: float | None = None
    parent_id: str | None = None
    """The same for all the cards of one driver, which may stop each other's sessions."""


class Access:
    def __init__(
        self,
        config: Settings,
        tags: Tags,
        people: People,
        *,
        passes: Passes,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._tags = tags
        self._people = people
        self._passes = passes
        self._clock = clock
        self.taps = Taps(clock)
        self._chargers = chargers
        self._sessions = sessions
        self._alerts = alerts
        self._journal = journal
        events.subscribe(SettingsChanged, self._follow)
        events.subscribe(ChargerChanged, lambda event: self._review(event.charger))
        events.subscribe(ChargerRemoved, lambda e: alerts.end(_NO_CARD_ALERT, e.charger.id))
        for charger in chargers:
            self._review(charger)
        self.report_lookalikes()

    def authorise(self, charger: Charger, tag: str | None, at: float | None = None) -> TagStatus:
        """`at` is when the card was shown, if that was not now."""
        status = self._status(charger, tag, at)
        if status == "accepted" and tag:
            self._alerts.end(_NO_CARD_ALERT, charger.id)
        elif status == "unknown" and charger.registration == "accepted":
            if tag:
                self._tags.note_refusal(tag, charger.id)
                log.info("unknown tag refused", charger=charger.id, tag=tag)
            # A stop button names nobody either, and leaves no car waiting.
            elif tag == NO_CARD and any(not session.tag for session in self._waiting(charger)):
                self._report_no_card(charger)
        return status

    def note_tap(self, charger: Charger, tag: str | None) -> None:
        if tag and charger.registration == "accepted" and not self._passes.owns(tag):
            self.taps.note(tag, charger.id)

    def admit(self, charger: Charger, session: Session, at: float, connector: int | None) -> None:
        """Judge a session's card, and make the session its holder's, as things stood at `at`."""
        at = self._shown_at(charger, session.tag, at)
        if self._passes.owns(session.tag):
            if charger.registration == "accepted" and not self._tags.is_blocked(session.tag):
                self._passes.admit(session, connector, at)
            else:
                self._passes.disown(session)
            return
        session.authorised = self.authorise(charger, session.tag, at) == "accepted"
        session.driver, session.holder, session.account.group = self._people.holder_at(
            session.tag, at
        )

    def note_car(self, session: Session) -> None:
        """Its charger has said what the car does, so there is one, whatever the bay's status."""
        self._passes.note_car(session)

    def note_use(self, session: Session) -> None:
        """Count an ended session against its guest's code, each time that its energy is settled."""
        if session.guest:
            self._passes.guests.note_use(session.tag, session.id, session.imported.total_wh)

    def permit(self, charger: Charger, tag: str | None, session: Session | None = None) -> Permit:
        """With a `session`, for the card that has just started it."""
        if session is not None and self._passes.owns(tag):
            return self.listing(tag) if session.authorised else Permit("ended")
        if session is None or not session.authorised:
            self.authorise(charger, tag)
            return self.standing(charger, tag)
        # A start that is reported late may be the last holder's, which the next must not stop.
        theirs = session.driver == self._tags.driver(tag)
        parent_id = self.listing(tag).parent_id if theirs else None
        return Permit("accepted", self._tags.ends(tag), parent_id)

    def standing(self, charger: Charger, tag: str | None) -> Permit:
        """As `permit`, for a card that asks for no power, so that no refusal is noted."""
        status = self._status(charger, tag)
        return self.listing(tag) if status == "accepted" and tag else Permit(status)

    def listing(self, tag: str | None) -> Permit:
        """For a card that the site takes, as a charger's local list holds it."""
        if self._tags.is_blocked(tag):
            return Permit("blocked")
        if self._passes.owns(tag):
            return Permit("accepted", self._passes.ends(tag), self._passes.parent_id(tag))
        if self._tags.has_ended(tag):
            return Permit("ended")
        driver = self._people.driver_of(tag)
        return Permit("accepted", self._tags.ends(tag), driver.parent_id if driver else None)

    def report_lookalikes(self) -> None:
        """Keep one alert for each number that several cards have. Call it after deleting a card."""
        lookalikes = self._tags.lookalikes()
        for kind, number in list(self._alerts.active):
            if kind == _LOOKALIKE_ALERT and number not in lookalikes:
                self._alerts.end(kind, number)
        for number, cards in lookalikes.items():
            self._alerts.begin(
                _LOOKALIKE_ALERT,
                number,
                f"The cards {' and '.join(repr(card.id) for card in cards)} are one number,"
                " written differently. They stay apart, and each matches only its own spelling."
                " If they are one card, delete all but one, which then takes every spelling and"
                " all their sessions.",
            )

    def _shown_at(self, charger: Charger, tag: str | None, stamped: float) -> float:
        """A stamp is cut to the second, and its clock may be a little slow. Our own is neither."""
        tap = self.taps.last_of(tag)
        if tap and tap.charger == charger.id and 0 <= tap.at - stamped <= _SLOW_CLOCK_SECONDS:
            return tap.at
        return min(stamped + 1, self._clock())

    def _follow(self, event: SettingsChanged) -> None:
        if event.after.tags != event.before.tags:
            self._tags.relist(event.after.tags)
            self.report_lookalikes()

    def _status(self, charger: Charger, tag: str | None, at: float | None = None) -> TagStatus:
        if charger.registration != "accepted":
            return "unknown"
        if self._tags.is_blocked(tag):
            return "blocked"
        if self._passes.owns(tag):
            return self._passes.status(charger.id, tag, at)
        if self._tags.has_ended(tag, at):
            return "ended"
        takes_any = self._config.access.unknown_tags == "accept" or self._is_free_vend(charger)
        return "accepted" if takes_any or self._tags.is_member(tag) else "unknown"

    def _is_free_vend(self, charger: Charger) -> bool:
        return self._chargers.settings(charger.id).free_vend

    def _waiting(self, charger: Charger) -> list[Session]:
        at_bays = (self._sessions.by_bay.get((charger.id, n)) for n in charger.connectors)
        return [session for session in at_bays if session and not session.authorised]

    def _review(self, charger: Charger) -> None:
        """Let the cars that wait at a free-vend charger start, and report those at any other."""
        if not self._is_free_vend(charger):
            if any(session.tag == NO_CARD for session in self._waiting(charger)):
                self._report_no_card(charger)
            return
        self._alerts.end(_NO_CARD_ALERT, charger.id)
        for session in self._waiting(charger):
            if self._passes.owns(session.tag):
                continue
            if self._status(charger, session.tag) == "accepted":
                session.authorised = session.wish_changed = True
                self._journal.save(session)

    def _report_no_card(self, charger: Charger) -> None:
        self._alerts.begin(
            _NO_CARD_ALERT,
            charger.id,
            "It starts sessions without a card, and those get no power. To let anyone charge"
            ' there, tick "It starts without a card" (free_vend) in its settings under Chargers.'
            " Otherwise set the charger to ask for a card.",
        )
