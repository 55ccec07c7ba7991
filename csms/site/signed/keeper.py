"""Store a session's signed records, each once and within bounds, and have them checked."""

import asyncio
import hashlib
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from csms.formats.ocmf.record import BEGIN, ENDS, EXCEPTION, Unreadable, marks_in, parse, sections
from csms.people.card_numbers import card_number
from csms.site.events import MeterUpdate, SignedValue
from csms.site.records import Journal, StoreError
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.signed.evidence import Evidence, PinnedKey, SignedRecord, drivers_own
from csms.site.signed.examination import examine, key_of

LONGEST_RECORD = 24 * 1024
"""What the longest base64 of OCPP 2.1 holds."""
MOST_RECORDS, MOST_BYTES = 500, 2**20
SPARE_RECORDS = 12
"""Beyond those bounds there is still room for a begin, an end and an error."""
_DECISIVE = ENDS | {BEGIN, EXCEPTION}
_LONGEST_KEY = 2500
_LATE_SECONDS = 900
"""A signed end that names no transaction is stamped no further than this from its stop."""
_EARLY_SECONDS = 90
"""A begin may be signed, and sent, a little before its start."""
_MOST_EARLY = 8


class RecordKeeper:
    """Its caller holds the charger's lock."""

    def __init__(
        self, chargers: ChargerRegistry, journal: Journal, clock: Callable[[], float]
    ) -> None:
        self._chargers = chargers
        self._journal = journal
        self._clock = clock
        self._early: dict[str, deque[tuple[int, SignedValue]]] = defaultdict(
            lambda: deque(maxlen=_MOST_EARLY)
        )
        """By charger, with their connectors: begins that came while no session ran."""

    def pin(self, session: Session) -> None:
        """Give it the keys that are pinned for its connector now, beside any that it has."""
        if keys := self._new_keys(session):
            session.signed = session.signed or Evidence()
            session.signed.keys += keys

    async def pin_late(self, session: Session) -> None:
        """Only a key that signed one of its records, since a later meter's would spoil them."""
        if session.signed is None or session.signed.erased:
            return
        stored, keys = await self._journal.signed_records(session.id), self._new_keys(session)
        fitting = await asyncio.to_thread(lambda: {key_of(each, keys) for each in stored})
        session.signed.keys += [key for key in keys if key.key in fitting]
        session.signed.finding = None

    async def owners(
        self, charger: str, session: Session | None, progress: MeterUpdate
    ) -> list[tuple[Session, Sequence[SignedValue]]]:
        """A signed end may come when its car has gone, as no car's or as the next one's."""
        if session and (strays := await self.strays(session, progress.signed)):
            rest = [value for value in progress.signed if value not in strays[1]]
            return [strays, *await self._by_time(charger, session, progress, rest)]
        return await self._by_time(charger, session, progress, progress.signed)

    async def strays(
        self, session: Session, values: Sequence[SignedValue]
    ) -> tuple[Session, list[SignedValue]] | None:
        """The session before, and the ends that name its card in place of this one's."""
        ends = [(v, _card(v)) for v in values[:SPARE_RECORDS] if marks_in(v.data) & ENDS]
        foreign = [(value, card) for value, card in ends if card and card != _tag(session)]
        if not (foreign and session.active and session.connector):
            return None
        last = await self._journal.last_ended(session.charger, session.connector)
        if last is None or (last.signed and last.signed.has_end):
            return None
        strays = [value for value, card in foreign if card == _tag(last)]
        return (last, strays) if strays else None

    async def _by_time(
        self,
        charger: str,
        session: Session | None,
        progress: MeterUpdate,
        values: Sequence[SignedValue],
    ) -> list[tuple[Session, Sequence[SignedValue]]]:
        if session and session.transaction == progress.transaction:
            return [(session, values)]
        own: list[SignedValue] = []
        late: list[SignedValue] = []
        for value in values:
            marks = marks_in(value.data)
            ends = bool(marks & ENDS)
            leeway = -1 if ends else _EARLY_SECONDS
            if session and value.at >= session.started_at - leeway:
                own.append(value)
            elif ends:
                late.append(value)
            elif BEGIN in marks and progress.connector and len(value.data) <= LONGEST_RECORD:
                self._early[charger].append((progress.connector, value))
        owners: list[tuple[Session, Sequence[SignedValue]]] = [(session, own)] if session else []
        if late and progress.connector and progress.transaction is None:
            last = await self._journal.last_ended(charger, progress.connector)
            ended_at = last.ended_at or 0 if last else 0
            late = [value for value in late if abs(value.at - ended_at) <= _LATE_SECONDS]
            owners += [(last, late)] if last and late else []
        return owners

    async def keep(self, session: Session, values: Sequence[SignedValue]) -> None:
        values = [*self._early_begins(session), *values]
        if not values:
            return
        evidence = session.signed = session.signed or Evidence()
        if evidence.erased:  # They would bring the driver's card back.
            return
        if (digests := evidence.digests) is None:
            digests = set()
            with suppress(StoreError):  # The table takes none twice either.
                digests = {each.digest for each in await self._journal.signed_records(session.id)}
                evidence.remember(digests)
        for value in values:
            if (digest := _digest(value.data)) in digests:
                continue
            if not _has_room(evidence, value.data):
                evidence.left_out = True
                continue
            digests.add(digest)
            evidence.count, evidence.size = evidence.count + 1, evidence.size + len(value.data)
            evidence.has_end |= bool(marks_in(value.data) & ENDS)
            evidence.finding = None
            self._journal.append(self._record(session, value, digest))
        self._journal.save(session)

    async def check(self, session: Session) -> bool:
        """Find what its records show, unless that is known. False if nothing was done.

        A database that fails must not lose a stop, so the bill is then held as not checked.
        """
        evidence = session.signed
        if evidence is None or evidence.finding or evidence.erased:
            return False
        with suppress(StoreError):
            stored = await self._journal.signed_records(session.id)
            evidence.count, evidence.withheld = len(stored), len(stored) - len(drivers_own(stored))
            if not evidence.keys:
                self._journal.save(session)
                return False
            evidence.finding = await asyncio.to_thread(
                examine,
                stored,
                tuple(evidence.keys),
                started_at=session.started_at,
                neighbours=[k.key for k in self._chargers.settings(session.charger).meter_keys],
            )
        return bool(evidence.keys)

    def _early_begins(self, session: Session) -> list[SignedValue]:
        waiting = self._early.get(session.charger)
        if not (waiting and session.active):
            return []
        here = [each for each in waiting if each[0] == session.connector]
        for each in here:
            waiting.remove(each)
        return [value for _, value in here if _could_begin(session, value)]

    def _new_keys(self, session: Session) -> list[PinnedKey]:
        pinned = [
            PinnedKey(key=each.key, serial=each.serial)
            for each in self._chargers.settings(session.charger).meter_keys
            if each.connector in (None, session.connector)
        ]
        return [key for key in pinned if not (session.signed and key in session.signed.keys)]

    def _record(self, session: Session, value: SignedValue, digest: str) -> SignedRecord:
        payload = value.data
        with suppress(Unreadable):
            payload = sections(value.data).payload
        key = value.sent_key if len(value.sent_key) <= _LONGEST_KEY else ""
        return SignedRecord(
            at=self._clock(),
            session=session.id,
            data=value.data,
            digest=digest,
            payload_digest=_digest(payload),
            sent_key="".join(filter(str.isprintable, key)),
            card=_card(value) or "",
        )


def _could_begin(session: Session, value: SignedValue) -> bool:
    """Not if it names another card, whose start came to nothing."""
    in_time = abs(value.at - session.started_at) <= _EARLY_SECONDS
    return in_time and _card(value) in ("", _tag(session))


def _card(value: SignedValue) -> str | None:
    """`None` if the record cannot be read. Zeros stand for no card."""
    with suppress(Unreadable):
        if len(value.data) <= LONGEST_RECORD:
            number = card_number(parse(value.data).card)
            return number if number.strip("0") else ""
    return None


def _tag(session: Session) -> str:
    return card_number(session.tag)


def _has_room(evidence: Evidence, data: bytes) -> bool:
    if len(data) > LONGEST_RECORD:
        return False
    spare = SPARE_RECORDS if marks_in(data) & _DECISIVE else 0
    fits = evidence.size + len(data) <= MOST_BYTES + spare * LONGEST_RECORD
    return fits and evidence.count < MOST_RECORDS + spare


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
