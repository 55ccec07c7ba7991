"""Check a session's records: signatures, meter, order and flags. It is pure, and takes time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from csms.config.meter_keys import normal_key
from csms.formats.ocmf.record import (
    BEGIN,
    ENDS,
    EXCEPTION,
    OcmfRecord,
    SignedReading,
    Unreadable,
    parse,
    sections,
)
from csms.formats.ocmf.signature import curve_of, is_oddly_written, is_signed_by
from csms.site.signed import energy
from csms.site.signed.energy import Contradiction
from csms.site.signed.evidence import Finding, PinnedKey, SignedRecord

_OTHER_DAY_SECONDS = 86400
"""More than a wrong time zone can explain."""
_UNCONFIRMED = ("MISMATCH", "INVALID", "OUTDATED", "UNKNOWN")
_ANOTHER_METER = "If the meter was replaced, pin its key and check again."


def examine(
    stored: Sequence[SignedRecord],
    keys: Sequence[PinnedKey],
    *,
    started_at: float,
    neighbours: Sequence[str] = (),
) -> Finding:
    """`neighbours` are the keys of the charger's other meters."""
    try:
        checked = [check(each, keys, neighbours) for each in stored]
        if len({(key, record.serial) for record, key in checked}) > 1:
            raise Contradiction("The signed readings come from more than one meter.")
        records = list({record.payload: record for record, _ in checked}.values())
        readings = [reading for record in records for reading in record.readings]
        _check_own(stored, readings, started_at)
        _check_flags(readings)
        if missing := _missing(records):
            fault = f"The charger sent no signed reading for the {missing} of the session."
            return Finding(fault=fault, incomplete=True)
        imported, exported = energy.imported(readings), energy.exported(readings)
        _check_order(records)
        if not imported:
            raise Contradiction("The signed begin and end hold no register of energy in Wh or kWh.")
    except Contradiction as error:
        return Finding(fault=str(error))
    return Finding(
        key=checked[0][1],
        serial=records[0].serial,
        imported=imported,
        exported=exported,
        remarks=tuple(_remarks(records, readings)),
    )


def check(
    stored: SignedRecord, keys: Sequence[PinnedKey], neighbours: Sequence[str] = ()
) -> tuple[OcmfRecord, str]:
    """The record, and the pinned key that signed it. Raises `Contradiction`."""
    try:
        record = parse(stored.data)
    except Unreadable as error:
        raise Contradiction(f"A signed record cannot be read: {error}.") from None
    if curve_of(record.method) is None:
        raise Contradiction(f"A record is signed by {record.method}, which cannot be checked here.")
    named = {serial.casefold() for serial in record.serials}
    meant = [pin.key for pin in keys if not pin.serial or pin.serial.strip().casefold() in named]
    if key := next((key for key in meant if is_signed_by(record, key)), None):
        return record, key
    meter = f"meter {record.serial}" if record.serial else "a meter with no serial number"
    if any(is_signed_by(record, key) for key in neighbours if key not in meant) and meant:
        raise Contradiction(f"A record is signed by {meter}, which is pinned to another connector.")
    if not meant or sent_key_of(stored):
        raise Contradiction(f"A record comes from {meter}, not the pinned one. {_ANOTHER_METER}")
    raise Contradiction(
        f"A signature does not fit the pinned key: the record of {meter} was changed, or another"
        f" meter signed it. {_ANOTHER_METER}"
    )


def key_of(stored: SignedRecord, keys: Sequence[PinnedKey]) -> str | None:
    """The one among these that signed it."""
    with suppress(Contradiction):
        return check(stored, keys)[1] if keys else None
    return None


def sent_key_of(stored: SignedRecord) -> str | None:
    """The key that came with a record, if it fits. Anyone can make such a pair."""
    with suppress(ValueError):
        key = normal_key(stored.sent_key or sections(stored.data).sent_key)
        return key if is_signed_by(parse(stored.data), key) else None
    return None


def _check_own(
    stored: Sequence[SignedRecord], readings: Sequence[SignedReading], started_at: float
) -> None:
    if other := next((each.first_in for each in stored if each.first_in), None):
        raise Contradiction(f"A signed record is a copy of one from session {other}.")
    for reading in readings:
        trusted = reading.clock == "S" and "t" not in reading.errors
        if trusted and reading.at is not None and reading.at < started_at - _OTHER_DAY_SECONDS:
            raise Contradiction("A record was signed more than a day before this session began.")


def _check_flags(readings: Sequence[SignedReading]) -> None:
    for reading in readings:
        if "E" in reading.errors or (reading.mark == EXCEPTION and reading.errors != "t"):
            raise Contradiction("The meter reported an error, and marked its energy as unusable.")
        if reading.status != "G":
            state = reading.status or "missing"
            raise Contradiction(f"The meter did not report itself in order: its status is {state}.")
    if len({reading.events for reading in readings if reading.events}) > 1:
        raise Contradiction("The meter counted a fault during the session.")


def _missing(records: Sequence[OcmfRecord]) -> str:
    found = {"begin": any(r.begins for r in records), "end": any(r.ends for r in records)}
    return " or the ".join(name for name, present in found.items() if not present)


def _check_order(records: Sequence[OcmfRecord]) -> None:
    begins = [r.page for r in records if r.begins and r.page is not None]
    ends = [r.page for r in records if r.ends and r.page is not None]
    if begins and ends and min(ends) < min(begins):
        raise Contradiction("By the meter's own count, the end was signed before the begin.")


def _remarks(records: Sequence[OcmfRecord], readings: Sequence[SignedReading]) -> Iterator[str]:
    pages = {record.page for record in records if record.page is not None}
    if pages and (absent := max(pages) - min(pages) + 1 - len(pages)):
        yield f"By its own count, the meter signed {absent} more in between, which are not here."
    if any("t" in reading.errors for reading in readings):
        yield "The meter marked its times as unusable."
    for flaw in _flaws(records, readings):
        yield f"The driver's software may refuse the file, since {flaw}."


def _flaws(records: Sequence[OcmfRecord], readings: Sequence[SignedReading]) -> Iterator[str]:
    """What the transparency software objects to, though the energy is not in doubt."""
    if any(is_oddly_written(record.signature) for record in records):
        yield "a signature is sound, but not written as the format asks"
    if level := next((r.card_level for r in records if r.card_level in _UNCONFIRMED), None):
        yield f"the meter could not confirm the card ({level})"
    begin = next(reading for reading in readings if reading.mark == BEGIN)
    end = next(reading for reading in readings if reading.mark in ENDS)
    if begin.at is not None and end.at is not None and end.at < begin.at:
        yield "by the meter's clock the end is before the begin"
    if begin.clock == "R" and end.clock != "R":
        yield "the meter kept relative time at the begin and not at the end"
