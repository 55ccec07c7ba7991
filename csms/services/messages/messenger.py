"""Follow the sessions of drivers who want messages, and hand each message to the outbox once.

The outbox drops a second mail with the same key, so all of this may be repeated after a crash.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Protocol

import orjson
import structlog

from csms.control.cuts import Cut, GuaranteeCut
from csms.notify.outbox import Mail, Outbox
from csms.people.directory import People
from csms.people.records import Driver, Message
from csms.services.messages.evidence import see
from csms.services.messages.watch import STANDS_SECONDS, Watch
from csms.site import changes
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.chargers import Charger
from csms.site.records import Journal, StoreError
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.wishes import Wishes

log = structlog.get_logger()

NOTE = "driver messages"
FRESH_SECONDS = 3600
"""News of a car is dropped if it cannot be sent within this time."""
RECEIPT_SECONDS = 60
"""For readings that come just after the stop."""
NO_STOP_SECONDS = 86400
"""How long a receipt waits for a stop that may still correct the bill."""
_OLDEST_SECONDS = 365 * 86400
"""The outbox remembers its keys for longer than this."""
_RETRY_SECONDS = 15


class Writer(Protocol):
    """Each gives a subject and a text."""

    def charged(self, driver: Driver, session: Session) -> tuple[str, str]: ...
    def fault(self, driver: Driver, session: Session, at: float) -> tuple[str, str]: ...
    def cut(self, driver: Driver, session: Session, cut: Cut) -> tuple[str, str]: ...
    def receipt(self, driver: Driver, session: Session) -> tuple[str, str]: ...


@dataclass(slots=True)
class _Stay:
    session: Session
    watch: Watch = field(default_factory=Watch)
    posted: dict[str, Message] = field(default_factory=dict)
    """By key: what may still wait in the outbox."""
    told: set[Message] = field(default_factory=set)
    cut: Cut | None = None
    """One that is yet to be posted."""


class Messenger:
    def __init__(
        self,
        outbox: Outbox,
        writer: Writer,
        load: Callable[[int], Awaitable[Session | None]],
        *,
        people: People,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        wishes: Wishes,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._outbox = outbox
        self._writer = writer
        self._load = load
        self._people = people
        self._chargers = chargers
        self._sessions = sessions
        self._wishes = wishes
        self._journal = journal
        self._events = events
        self._clock = clock
        self._stays: dict[str, dict[int, _Stay]] = {}
        """By charger and session. One that has ended is kept while its car may be there."""
        self._receipts: dict[int, float] = {}
        """By session, when it is due."""
        self._stale: set[str] = set()
        self._changed = asyncio.Event()

    async def start(self, notes: Mapping[str, str]) -> None:
        saved = orjson.loads(notes.get(NOTE, "{}"))
        for number, watch, posted in saved.get("stays", ()):
            if session := self._sessions.by_id.get(number) or await self._load(number):
                stay = _Stay(session, Watch(**watch), posted)
                stay.watch.look(None, self._clock())
                self._stays.setdefault(session.charger, {})[number] = stay
        self._receipts, self._stale = dict(saved.get("receipts", ())), set(saved.get("stale", ()))
        subscribe = self._events.subscribe
        subscribe(changes.ChargerChanged, lambda event: self._look(event.charger))
        subscribe(changes.ChargerConnected, lambda event: self._look(event.charger))
        subscribe(changes.ChargerDisconnected, lambda event: self._look(event.charger))
        subscribe(changes.StatusReported, lambda event: self._look(event.charger))
        subscribe(changes.LiveReading, self._heard)
        subscribe(changes.ProfilesChanged, lambda event: self._look(event.charger))
        subscribe(changes.ChargerRemoved, self._removed)
        subscribe(changes.SessionSettled, lambda event: self._settled(event.session))
        subscribe(GuaranteeCut, self._cut)

    async def run(self) -> None:
        while True:
            self._changed.clear()
            try:
                await self._post_what_is_due()
            except Exception as error:
                if not isinstance(error, StoreError):
                    log.exception("messages not posted")
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            due = min([math.inf, *self._receipts.values(), *map(_due_at, self._all())])
            with suppress(TimeoutError):
                async with asyncio.timeout(None if due == math.inf else due - self._clock() + 0.1):
                    await self._changed.wait()

    def _all(self) -> list[_Stay]:
        return [stay for stays in self._stays.values() for stay in stays.values()]

    def _reader(self, session: Session, kind: Message | None = None) -> Driver | None:
        """Whom to write to. A guest's session has no driver, so its host hears nothing."""
        driver = self._people.driver(session.driver)
        if driver is None or not (driver.email and driver.messages and self._outbox.can_mail):
            return None
        if not session.authorised:
            return None
        return driver if kind is None or kind in driver.messages else None

    def _stay(self, session: Session) -> _Stay:
        stay = self._stays.setdefault(session.charger, {}).setdefault(session.id, _Stay(session))
        stay.session = session  # One that is reopened has been read from the database again.
        return stay

    def _heard(self, event: changes.LiveReading) -> None:
        if self._outbox.can_mail or self._stays.get(event.charger.id):
            self._look(event.charger)

    def _look(self, charger: Charger) -> None:
        for number in charger.connectors:
            session = self._sessions.by_bay.get((charger.id, number))
            if session is not None and self._reader(session):
                self._stay(session)
        now, online = self._clock(), charger.id in self._chargers.online
        for stay in list(self._stays.get(charger.id, {}).values()):
            session, before = stay.session, replace(stay.watch)
            if not session.active and self._has_left(charger, session):
                self._forget(stay)
                continue
            stay.watch.look(see(session, charger, self._wishes, now) if online else None, now)
            untrue = [key for key, kind in stay.posted.items() if not self._holds(stay, kind)]
            for key in untrue:
                del stay.posted[key]
            self._stale.update(untrue)
            if untrue or stay.watch != before:
                self._save()

    def _holds(self, stay: _Stay, kind: Message) -> bool:
        if not self._reader(stay.session, kind):
            return False
        if kind != "fault" and not stay.session.active:
            return False
        # A connection that has dropped says nothing against it.
        known = stay.session.charger in self._chargers.online
        return not (known and kind in STANDS_SECONDS and stay.watch.due_at(kind) == math.inf)

    def _has_left(self, charger: Charger, session: Session) -> bool:
        number = session.connector or 1
        connector = charger.connectors.get(number)
        return (
            connector is None
            or connector.status == "available"
            or (charger.id, number) in self._sessions.by_bay
            or self._clock() - (session.ended_at or 0) > FRESH_SECONDS
        )

    def _forget(self, stay: _Stay) -> None:
        del self._stays[stay.session.charger][stay.session.id]
        self._stale.update(stay.posted)
        self._save()

    def _removed(self, event: changes.ChargerRemoved) -> None:
        for stay in list(self._stays.get(event.charger.id, {}).values()):
            self._forget(stay)

    def _cut(self, event: GuaranteeCut) -> None:
        if self._reader(event.session, "guarantee_cut"):
            self._stay(event.session).cut = event.cut
            self._changed.set()

    def _settled(self, session: Session) -> None:
        if stay := self._stays.get(session.charger, {}).get(session.id):
            stay.session = session
        now = self._clock()
        if session.doubt or now - session.started_at > _OLDEST_SECONDS:
            return
        if self._reader(session, "receipt"):
            awaits_stop = not session.stop_received and not session.end_reason.startswith("closed")
            self._receipts[session.id] = now + (NO_STOP_SECONDS if awaits_stop else RECEIPT_SECONDS)
            self._save()

    def _save(self) -> None:
        """It is stored together with the change that caused it."""
        state = {
            "stays": [(s.session.id, asdict(s.watch), s.posted) for s in self._all()],
            "receipts": list(self._receipts.items()),
            "stale": sorted(self._stale),
        }
        self._journal.note(NOTE, orjson.dumps(state).decode())
        self._changed.set()

    async def _post_what_is_due(self) -> None:
        for stay in self._all():
            if stay.cut or _due_at(stay) <= self._clock():
                await self._post_news(stay)
        for number, due in list(self._receipts.items()):
            if due <= self._clock():
                await self._post_receipt(number, due)
        if stale := set(self._stale):
            await self._outbox.withdraw(stale)
            self._stale -= stale
            self._save()

    async def _post_news(self, stay: _Stay) -> None:
        write, watch = self._writer, stay.watch
        if cut := stay.cut:
            name = f"cut {cut.confirmed_at:.3f}"
            await self._post(stay, "guarantee_cut", name, lambda d, s: write.cut(d, s, cut))
            stay.cut = None if stay.cut is cut else stay.cut
        if charger := self._chargers.get(stay.session.charger):
            self._look(charger)
        if "charged" not in stay.told and watch.due_at("charged") <= self._clock():
            await self._post(stay, "charged", "charged", write.charged)
        if "fault" not in stay.told and watch.due_at("fault") <= self._clock():
            at = watch.fault_at or self._clock()
            await self._post(stay, "fault", "fault", lambda d, s: write.fault(d, s, at))

    async def _post(
        self,
        stay: _Stay,
        kind: Message,
        name: str,
        write: Callable[[Driver, Session], tuple[str, str]],
    ) -> None:
        session = stay.session
        if session.id in self._stays[session.charger] and self._holds(stay, kind):
            key = f"session {session.id} {name}"
            stay.posted[key] = kind
            self._save()
            await self._send(session, kind, key, write, self._clock() + FRESH_SECONDS)
        stay.told.add(kind)

    async def _post_receipt(self, number: int, due: float) -> None:
        session = await self._load(number)
        if self._receipts[number] != due:  # Its bill has changed meanwhile.
            return
        if session and not session.active and not session.doubt and _is_worth_a_receipt(session):
            await self._send(session, "receipt", f"session {number} receipt", self._writer.receipt)
        if self._receipts[number] == due:
            del self._receipts[number]
            self._save()

    async def _send(
        self,
        session: Session,
        kind: Message,
        key: str,
        write: Callable[[Driver, Session], tuple[str, str]],
        expires_at: float | None = None,
    ) -> None:
        if (driver := self._reader(session, kind)) is None:
            return
        try:
            subject, text = write(driver, session)
        except Exception:  # It must not keep everybody else's mail from going out.
            log.exception("message not written", session=session.id, kind=kind)
            return
        await self._outbox.send(
            Mail(key=key, to=driver.email, subject=subject, text=text, expires_at=expires_at)
        )


def _due_at(stay: _Stay) -> float:
    untold = (news for news in STANDS_SECONDS if news not in stay.told)
    return min(map(stay.watch.due_at, untold), default=math.inf)


def _is_worth_a_receipt(session: Session) -> bool:
    account = session.account
    return any((session.imported.total_wh, session.exported.total_wh, account.booked))
