"""The tags that are no cards: a guest's, and the one under which a driver starts by phone.

The site makes both, so neither is ever accepted merely because unknown cards are.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import TypeAdapter

from csms.billing.guests import is_guest_tag
from csms.people.directory import People
from csms.people.guests import GuestCode, Guests
from csms.people.records import Driver, DriverErased
from csms.people.tags import Tags
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.chargers import Bay
from csms.site.events import TagStatus
from csms.site.records import Journal
from csms.site.sessions import Session

START_SECONDS = 120
"""A start by phone waits this long for its car. After that, whoever plugs in is somebody else."""
SPENT_KWH = 0.02
"""A code with no more than this left is used up."""
_SLOW_CLOCK_SECONDS = 300
_LAPSED_SECONDS = 86400
_PHONE_TAG = re.compile("APP-[0-9A-F]{16}")
_NOTE = "phone starts"

Outcome = Literal["asked", "accepted", "refused", "unanswered", "cancelled", "no car", "used"]
_UNUSED: tuple[Outcome, ...] = ("asked", "accepted", "unanswered")


@dataclass(slots=True, kw_only=True, eq=False)
class PhoneStart:
    """The last start that a phone asked for at one bay."""

    charger: str
    connector: int
    tag: str
    driver: str | None
    """`None` for a guest."""
    asked_at: float
    outcome: Outcome = "asked"
    session: int | None = None
    """That which it began, until a car is known to be there."""

    @property
    def bay(self) -> Bay:
        return self.charger, self.connector

    @property
    def until(self) -> float:
        return self.asked_at + START_SECONDS

    def is_open(self, at: float) -> bool:
        return self.outcome in _UNUSED and self.asked_at - _SLOW_CLOCK_SECONDS <= at < self.until


_STARTS = TypeAdapter(list[PhoneStart])


def phone_tag(driver: Driver) -> str:
    """20 characters, the most that OCPP 1.6 takes. It starts only a bay that their phone asked for."""
    return f"APP-{driver.parent_id}"


def _key(tag: str | None) -> str:
    return (tag or "").strip().upper()


class Passes:
    def __init__(
        self,
        notes: Mapping[str, str],
        *,
        tags: Tags,
        people: People,
        sessions: ActiveSessions,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self.guests = Guests(people, journal, clock)
        self._tags = tags
        self._people = people
        self._sessions = sessions
        self._journal = journal
        self._clock = clock
        stored = _STARTS.validate_json(notes.get(_NOTE, "[]"))
        self._starts = {start.bay: start for start in stored}
        self._replaced = [start for start in stored if start is not self._starts[start.bay]]
        """Guests' unused starts at bays that others have asked for since. A charger may keep one."""
        events.subscribe(DriverErased, self._erase)

    def owns(self, tag: str | None) -> bool:
        if self.guests.get(tag):
            return True
        shaped = is_guest_tag(tag) or _PHONE_TAG.fullmatch(_key(tag)) is not None
        return shaped and not self._tags.is_member(tag)

    def may_start(self, driver: Driver) -> bool:
        """A manager shuts a driver out by blocking or ending all of their cards."""
        has_cards = bool(self._people.cards_of(driver.id))
        return driver.left_at is None and (not has_cards or self._usable_card(driver) is not None)

    def card_for(self, tag: str | None) -> str | None:
        """The tag that holds the usual wishes of whoever charges under this one. A guest has none."""
        if not self.owns(tag):
            return tag
        if is_guest_tag(tag):
            return None
        driver = self._driver_of(tag)
        return self.card_of(driver) if driver else tag

    def card_of(self, driver: Driver) -> str:
        """Their first usable card, or else their phone's tag."""
        return self._usable_card(driver) or phone_tag(driver)

    def status(self, charger: str, tag: str | None, at: float | None = None) -> TagStatus:
        at = self._clock() if at is None else at
        if is_guest_tag(tag):
            code = self.guests.get(tag)
            return "accepted" if code and self.is_valid(code, at) else "ended"
        runs = any(s.charger == charger for s in self._running(tag))
        asked = any(start.is_open(at) for start in self._starts_at(charger, None, tag))
        return "accepted" if runs or asked else "ended"

    def ends(self, tag: str | None) -> float:
        """After this, a charger must not go by its cache."""
        if code := self.guests.get(tag):
            return int(self.guests.ends(code))
        return int(self._clock()) + 1

    def parent_id(self, tag: str | None) -> str | None:
        """So that a driver's card stops what their phone has started."""
        driver = self._driver_of(tag)
        return driver.parent_id if driver else None

    def admit(self, session: Session, connector: int | None, at: float) -> None:
        """One that is refused is nobody's, since its car may be anybody's."""
        starts = self._starts_at(session.charger, connector, session.tag)
        start = next((start for start in starts if start.is_open(at)), None)
        self.disown(session)
        if code := self.guests.get(session.tag):
            # The charger may have kept a start that this guest gave up.
            kept = not start and any(self._has_lapsed(each, at) for each in starts)
            if self.is_valid(code, at) and not kept:
                session.authorised = session.guest = True
                session.host, session.account.group = code.host, self.guests.terms(code)
                session.holder = f"{code.name} (guest)" if code.name else "Guest"
        elif start and (driver := self._people.driver(start.driver)) and self.may_start(driver):
            group = self._people.group(driver.group)
            session.authorised, session.driver, session.holder = True, driver.id, driver.name
            session.account.group = group.terms if group else None
        if start and session.authorised:
            start.session = session.id
            self.settle(start, "used")

    def disown(self, session: Session) -> None:
        session.authorised = session.guest = False
        session.driver, session.host, session.holder, session.account.group = None, None, "", None

    def has_ended(self, code: GuestCode, at: float) -> bool:
        """Also while the driver who made it is shut out, who could otherwise use it themselves."""
        maker = self._people.driver(code.host) if code.by_host else None
        shut_out = maker is not None and maker.left_at is None and not self.may_start(maker)
        return shut_out or at >= self.guests.ends(code)

    def is_valid(self, code: GuestCode, at: float) -> bool:
        if self.has_ended(code, at):
            return False
        left_kwh = self.unused_kwh(code)
        return left_kwh is None or left_kwh > SPENT_KWH

    def used_kwh(self, code: GuestCode) -> float:
        """As metered, over all of its sessions."""
        running = {session.id: session.imported.total_wh for session in self._running(code.tag)}
        return float(sum((code.used_wh | running).values())) / 1000

    def unused_kwh(self, code: GuestCode) -> float | None:
        """Less what its cars have probably had since their last readings. `None` is no limit."""
        if code.energy_kwh is None:
            return None
        now = self._clock()
        unmetered_kwh = sum(s.draw.unmetered_kwh(now) for s in self._running(code.tag))
        return max(0.0, code.energy_kwh - self.used_kwh(code) - unmetered_kwh)

    def left_kwh(self, session: Session) -> float | None:
        """The most that a guest may still be given. `None` is no limit, or no guest."""
        if not session.guest:
            return None
        code = self.guests.get(session.tag)
        return self.unused_kwh(code) if code and self.is_valid(code, self._clock()) else 0.0

    def start_at(self, bay: Bay) -> PhoneStart | None:
        return self._starts.get(bay)

    def starts(self) -> list[PhoneStart]:
        return list(self._starts.values())

    def ask(self, bay: Bay, tag: str, driver: str | None) -> PhoneStart:
        """It takes the place of any that the same driver has open at another bay."""
        for other in self._starts.values():
            if driver and other.driver == driver and other.outcome in _UNUSED:
                other.outcome = "cancelled"
        now, last = self._clock(), self._starts.get(bay)
        self._replaced = [
            old
            for old in (*self._replaced, last)
            if old and not old.driver and self._has_lapsed(old, now)
            if (old.bay, old.tag) != (bay, tag)
        ]
        start = self._starts[bay] = PhoneStart(
            charger=bay[0], connector=bay[1], tag=tag, driver=driver, asked_at=now
        )
        self._store()
        return start

    def settle(self, start: PhoneStart, outcome: Outcome) -> None:
        start.outcome = outcome
        self._store()

    def note_car(self, session: Session) -> None:
        start = self._starts.get((session.charger, session.connector or 0))
        if start and start.session == session.id:
            start.session = None
            self._store()

    def _erase(self, event: DriverErased) -> None:
        self.guests.forget_host(event.driver, event.stand_in)
        self._starts = {bay: s for bay, s in self._starts.items() if s.driver != event.driver}
        self._store()

    def _has_lapsed(self, start: PhoneStart, at: float) -> bool:
        given_up = start.outcome in ("accepted", "unanswered", "cancelled", "no car")
        return given_up and start.asked_at <= at < start.until + _LAPSED_SECONDS

    def _starts_at(self, charger: str, connector: int | None, tag: str | None) -> list[PhoneStart]:
        return [
            start
            for start in (*self._starts.values(), *self._replaced)
            if (start.charger, start.tag) == (charger, _key(tag))
            and connector in (None, start.connector)
        ]

    def _running(self, tag: str | None) -> list[Session]:
        key = _key(tag)
        return [s for s in self._sessions.by_id.values() if s.authorised and _key(s.tag) == key]

    def _driver_of(self, tag: str | None) -> Driver | None:
        key = _key(tag)
        own = [s.driver for s in self._running(tag)]
        own += [start.driver for start in self._starts.values() if start.tag == key]
        return self._people.driver(next(filter(None, own), None))

    def _usable_card(self, driver: Driver) -> str | None:
        """One that works, or else one that would if the driver had not reported it lost."""
        tags, cards = self._tags, [card.id for card in self._people.cards_of(driver.id)]
        working = [card for card in cards if not (tags.is_blocked(card) or tags.has_ended(card))]
        return next(iter(working or filter(tags.reported_lost, cards)), None)

    def _store(self) -> None:
        self._journal.note(_NOTE, _STARTS.dump_json(self._replaced + self.starts()).decode())
