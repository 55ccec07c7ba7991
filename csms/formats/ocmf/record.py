"""Read one record, `OCMF|payload|signature`. The signature covers the payload's exact bytes."""

import base64
import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

HEADER = b"OCMF|"
BEGIN, EXCEPTION, ENDS = "B", "X", frozenset("ELRAP")

_JSON = json.JSONDecoder(parse_float=str, parse_int=str, strict=False)
"""Numbers stay text, since their digits tell the meter's resolution."""
_NUMBER = re.compile(r"[+-]?[0-9]{1,15}(\.[0-9]{1,15})?([eE][+-]?[0-9])?")
_MARK = re.compile(rb'"TX"\s*:\s*"([A-Z])"')
_EXPONENTS = {"wh": 0, "kwh": 3}


class Unreadable(ValueError):
    """The message completes "The record cannot be read: ..."."""


class Sections(NamedTuple):
    payload: bytes
    signature: dict[str, Any]
    sent_key: str
    """Early meters add their key as a fourth section."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SignedReading:
    mark: str
    """Its place in the transaction: begin, end, tariff change and so on. Empty outside of one."""
    at: float | None
    clock: str
    """`S` if it is synchronised, `R` if it counts from an uncertain start, else `I` or `U`."""
    register: str
    """Its OBIS code."""
    wh: Decimal | None
    """With the digits that the meter wrote. `None` if it is no energy."""
    status: str
    errors: str
    events: str
    """A count of faults, in early versions of the format."""


@dataclass(frozen=True, slots=True, kw_only=True)
class OcmfRecord:
    payload: bytes
    signature: bytes
    method: str
    serials: tuple[str, ...]
    """The meter's and its gateway's, as far as it names them."""
    page: int | None
    """The meter counts the records that it signs for transactions."""
    card: str
    card_level: str
    """How sure the meter is of the card."""
    readings: tuple[SignedReading, ...]

    @property
    def serial(self) -> str:
        return self.serials[0] if self.serials else ""

    @property
    def begins(self) -> bool:
        return any(reading.mark == BEGIN for reading in self.readings)

    @property
    def ends(self) -> bool:
        return any(reading.mark in ENDS for reading in self.readings)


def is_ocmf(data: bytes) -> bool:
    return data.lstrip().startswith(HEADER)


def marks_in(data: bytes) -> set[str]:
    """At a glance, without reading the record."""
    return {mark.decode() for mark in _MARK.findall(data)}


def sections(data: bytes) -> Sections:
    """A text in the payload may hold a pipe, so its end is found by reading it."""
    if not is_ocmf(data):
        raise Unreadable("it is not in the OCMF format")
    rest = data.strip()[len(HEADER) :].decode("latin-1")  # One character for each byte.
    payload, _, rest = _section(rest, "its readings are")
    _, signature, rest = _section(rest, "its signature is")
    return Sections(payload.encode("latin-1"), signature, rest.strip())


def parse(data: bytes) -> OcmfRecord:
    """Raises `Unreadable`."""
    payload, signature, _ = sections(data)
    _, fields, _ = _section(payload.decode(errors="replace"), "its readings are")
    listed = fields.get("RD")
    if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
        raise Unreadable("it holds no list of readings")
    readings = []
    known: dict[str, Any] = {}
    for each in listed:  # What a reading leaves out is as in the one before.
        known |= each
        readings.append(_reading(known))
    page = re.fullmatch("T([0-9]{1,18})", _text(fields.get("PG")))
    return OcmfRecord(
        payload=payload,
        signature=_signature(signature),
        method=_text(signature.get("SA")) or "ECDSA-secp256r1-SHA256",
        serials=tuple(filter(None, (_text(fields.get(name)) for name in ("MS", "GS")))),
        page=int(page[1]) if page else None,
        card=_text(fields.get("ID")),
        card_level=_text(fields.get("IL")),
        readings=tuple(readings),
    )


def _section(text: str, what: str) -> tuple[str, dict[str, Any], str]:
    """The text up to the next pipe, its object, and what follows the pipe."""
    try:
        fields, end = _JSON.raw_decode(text, len(text) - len(text.lstrip()))
    except (ValueError, RecursionError):
        fields, end = None, 0
    space, _, rest = text[end:].partition("|")
    if not isinstance(fields, dict) or space.strip(" \t\r\n\0"):
        raise Unreadable(f"{what} damaged or cut short")
    return text[:end] + space, fields, rest


def _signature(fields: dict[str, Any]) -> bytes:
    written = fields.get("SD")
    if isinstance(written, str) and written:
        with suppress(ValueError):
            if _text(fields.get("SE")).lower() == "base64":
                return base64.b64decode(written)
            return bytes.fromhex(written)
    raise Unreadable("its signature is damaged or cut short")


def _reading(fields: dict[str, Any]) -> SignedReading:
    stamp, _, clock = _text(fields.get("TM")).partition(" ")
    at = None
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(stamp)
        at = moment.timestamp() if moment.tzinfo else None
    exponent = _EXPONENTS.get(_text(fields.get("RU")).lower())
    return SignedReading(
        mark=_text(fields.get("TX")),
        at=at,
        clock=clock,
        register=_text(fields.get("RI")),
        wh=_wh(fields.get("RV"), exponent),
        status=_text(fields.get("ST")),
        errors=_text(fields.get("EF")),
        events=_text(fields.get("EI")),
    )


def _wh(value: object, exponent: int | None) -> Decimal | None:
    if exponent is None or not _NUMBER.fullmatch(written := _text(value)):
        return None
    wh = Decimal(written).scaleb(exponent)
    return wh if abs(wh) < 10**12 else None


def _text(value: object) -> str:
    return "".join(filter(str.isprintable, value.strip()[:128])) if isinstance(value, str) else ""
