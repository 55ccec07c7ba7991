"""A session's signed meter records: the verdict on them, and the file for checking them."""

import asyncio
import base64
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from csms.formats.ocmf.record import OcmfRecord, Unreadable, parse
from csms.formats.ocmf.transparency import transparency_file
from csms.services.fields import Number, utc
from csms.services.records import Records
from csms.services.refusals import Conflict, NotFound
from csms.services.sessions import SessionService
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.signed.evidence import Evidence, Finding, PinnedKey, SignedRecord, drivers_own
from csms.site.signed.examination import key_of, sent_key_of
from csms.store.signed_readings import records_of

Verdict = Literal["none", "unpinned", "running", "verified", "unproven", "contradicted"]

_PLACES = {(True, True): "begin and end", (True, False): "begin", (False, True): "end"}
_LEFT_OUT = "Some records were too long or too many to keep."
_EXPORT_UNSIGNED = "The meter did not sign the energy that was given back."
_OTHER_REGISTER = (
    "The meter signed several registers that differ, and the bill follows one of them."
)
_WITHHELD = "Records of another session are left out of the file, as they name its card."


class SignedRecordOut(BaseModel):
    received_at: datetime
    place: str = Field(description="begin, end, begin and end, other, or unreadable.")
    meter: str = Field(description="The serial number that it names.")
    genuine: bool | None = Field(description="A pinned key signed it. null if none is pinned.")
    base64: str = Field(description="Its bytes, as they came.")


class SentKeyOut(BaseModel):
    key: str
    meter: str


class SignedReadingsOut(BaseModel):
    session: int
    verdict: Verdict = Field(
        description="`none`: no record and no key. `unpinned`: records, but no key to check them"
        " by. `unproven`: a record is missing. It does not change when a held bill is settled,"
        " unless the energy then fits."
    )
    reason: str | None = Field(description="Why it is unproven or contradicted.")
    remarks: list[str]
    meter: str | None
    key: str | None = Field(description="The pinned key that signed all records: DER, in hex.")
    energy_wh: Number | None = Field(description="As signed, if the records are good.")
    exported_wh: Number | None
    erased: bool = Field(description="The records were deleted with their driver's data.")
    sent_key: SentKeyOut | None = Field(
        description="A key that came with a record and is not pinned. It proves nothing until it"
        " has been compared with the meter's label."
    )
    has_file: bool = Field(description="There is a file to download.")
    records: list[SignedRecordOut]


def verdict_of(session: Session) -> tuple[Verdict, str | None]:
    """With its reason, if it is unproven or contradicted."""
    evidence = session.signed
    if evidence is None or not evidence.keys:
        return "unpinned" if evidence and evidence.count else "none", None
    if session.active:
        return "running", None
    finding = evidence.finding
    reason = evidence.objection(session.imported, session.exported, stopped=session.stop_received)
    if finding is None or finding.incomplete:
        return "unproven", reason or "No energy was billed, so nothing needs proof."
    return "contradicted" if reason else "verified", reason


def has_file(session: Session) -> bool:
    return _has_records(session, beyond=session.signed.withheld if session.signed else 0)


def _has_records(session: Session, beyond: int = 0) -> bool:
    return bool(session.signed and session.signed.count > beyond and not session.signed.erased)


class SignedReadingService:
    def __init__(
        self,
        *,
        sessions: SessionService,
        chargers: ChargerRegistry,
        records: Records,
    ) -> None:
        self._sessions = sessions
        self._chargers = chargers
        self._records = records

    async def describe(self, session_id: int) -> SignedReadingsOut:
        """Raises `NotFound`."""
        session = await self._sessions.find(session_id)
        evidence = session.signed or Evidence()
        stored = await self._stored(session)
        pinned = [each.key for each in self._chargers.settings(session.charger).meter_keys]
        records, sent_key = await asyncio.to_thread(_listed, stored, tuple(evidence.keys), pinned)
        finding, (verdict, reason) = evidence.finding or Finding(), verdict_of(session)
        return SignedReadingsOut(
            session=session.id,
            verdict=verdict,
            reason=reason,
            remarks=_remarks(session, evidence, finding),
            meter=finding.serial or None,
            key=finding.key,
            energy_wh=finding.imported[0].wh if finding.imported else None,
            exported_wh=finding.exported[0].wh if finding.exported else None,
            erased=evidence.erased,
            sent_key=sent_key,
            has_file=has_file(session),
            records=records,
        )

    async def file(self, session: Session) -> bytes:
        """It names a pinned key or none, never one that a charger sent. Raises `NotFound`."""
        if not (session.signed and (stored := drivers_own(await self._stored(session)))):
            raise NotFound(f"session {session.id} has no signed readings")
        return await asyncio.to_thread(_file, session.id, stored, tuple(session.signed.keys))

    async def check_again(self, session_id: int) -> SignedReadingsOut:
        """Raises `NotFound` or `Conflict`."""
        session = await self._sessions.find(session_id)
        if session.active:
            raise Conflict(f"session {session_id} is running, and is checked when it ends")
        if not _has_records(session):
            raise Conflict(f"session {session_id} has no signed readings")
        await self._sessions.check_signed(session)
        return await self.describe(session_id)

    async def _stored(self, session: Session) -> list[SignedRecord]:
        if not _has_records(session):
            return []
        return await self._records.read(lambda db: records_of(db, session.id))


def _file(session: int, stored: Sequence[SignedRecord], keys: Sequence[PinnedKey]) -> bytes:
    """A record that no key fits gets a pinned one too, so that the driver sees it fail."""
    fitting = [key_of(each, keys) for each in stored]
    usual = next(filter(None, fitting), keys[0].key if keys else None)
    records = [(each.data, key or usual) for each, key in zip(stored, fitting, strict=True)]
    return transparency_file(session, records)


def _listed(
    stored: Sequence[SignedRecord], keys: Sequence[PinnedKey], pinned_now: Sequence[str]
) -> tuple[list[SignedRecordOut], SentKeyOut | None]:
    listed, offer = [], None
    for each in stored:
        record: OcmfRecord | None = None
        with suppress(Unreadable):
            record = parse(each.data)
        genuine = key_of(each, keys) is not None
        if record and not (genuine or offer) and (key := sent_key_of(each)):
            offer = None if key in pinned_now else SentKeyOut(key=key, meter=record.serial)
        place = _PLACES.get((record.begins, record.ends), "other") if record else "unreadable"
        listed.append(
            SignedRecordOut(
                received_at=utc(each.at),
                place=place,
                meter=record.serial if record else "",
                genuine=genuine if keys else None,
                base64=base64.b64encode(each.data).decode(),
            )
        )
    return listed, offer


def _remarks(session: Session, evidence: Evidence, finding: Finding) -> list[str]:
    fitting = [span.bears_out(session.imported) for span in finding.imported]
    said = (
        (evidence.left_out, _LEFT_OUT),
        (evidence.withheld, _WITHHELD),
        (finding.imported and session.exported.total_wh and not finding.exported, _EXPORT_UNSIGNED),
        (any(fitting) and not fitting[0], _OTHER_REGISTER),
    )
    return [*finding.remarks, *(remark for applies, remark in said if applies)]
