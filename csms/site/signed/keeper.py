"""Store a session's signed records, each once and within bounds, and have them checked."""

import asyncio
import hashlib
from collections.abc import Callable, Sequence
from contextlib import suppress

from csms.formats.ocmf.record import BEGIN, ENDS, EXCEPTION, Unreadable, marks_in, sections
from csms.site.events import MeterUpdate, SignedValue
from csms.site.records import Journal, StoreError
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.signed.evidence import Evidence, PinnedKey, SignedRecord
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
"""A begin may be signed a little before its start."""


class RecordKeeper:
    """Its caller holds the charger's lock."""

    def __init__(
        self, chargers: ChargerRegistry, journal: Journal, clock: Callable[[], float]
    ) -> None:
        self._chargers = chargers
        self._journal = journal
        self._clock = clock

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
        """A signed end that names no transaction may come when its car has gone."""
        if session and session.transaction == progress.transaction:
            return [(session, progress.signed)]
        own: list[SignedValue] = []
        late: list[SignedValue] = []
        for value in progress.signed:
            ends = bool(marks_in(value.data) & ENDS)
            leeway = -1 if ends else _EARLY_SECONDS
            if session and value.at >= session.started_at - leeway:
                own.append(value)
            elif ends:
                late.append(value)
        owners: list[tuple[Session, Sequence[SignedValue]]] = [(session, own)] if session else []
        if late and progress.connector and progress.transaction is None:
            last = await self._journal.last_ended(charger, progress.connector)
            ended_at = last.ended_at or 0 if last else 0
            late = [value for value in late if abs(value.at - ended_at) <= _LATE_SECONDS]
            owners += [(last, late)] if last and late else []
        return owners

    async def keep(self, session: Session, values: Sequence[SignedValue]) -> None:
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
            evidence.finding = None
            self._journal.append(self._record(session, value, digest))
        self._journal.save(session)

    async def check(self, session: Session) -> bool:
        """Find what its records show, unless that is known. False if nothing was done.

        A database that fails must not lose a stop, so the bill is then held as not checked.
        """
        evidence = session.signed
        if evidence is None or not evidence.keys or evidence.finding or evidence.erased:
            return False
        with suppress(StoreError):
            stored = await self._journal.signed_records(session.id)
            evidence.count = len(stored)
            evidence.finding = await asyncio.to_thread(
                examine,
                stored,
                tuple(evidence.keys),
                started_at=session.started_at,
                neighbours=[k.key for k in self._chargers.settings(session.charger).meter_keys],
            )
        return True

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
        )


def _has_room(evidence: Evidence, data: bytes) -> bool:
    if len(data) > LONGEST_RECORD:
        return False
    spare = SPARE_RECORDS if marks_in(data) & _DECISIVE else 0
    fits = evidence.size + len(data) <= MOST_BYTES + spare * LONGEST_RECORD
    return fits and evidence.count < MOST_RECORDS + spare


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
