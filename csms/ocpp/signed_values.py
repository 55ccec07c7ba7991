"""The signed records among a call's meter values, in every version."""

from collections.abc import Callable
from typing import TypeVar

from csms.formats.ocmf.wrapping import Unwrapped, unwrap
from csms.ocpp import lenient
from csms.site.events import SignedValue

T = TypeVar("T")

_LONGEST_WRAPPED = 2**17
_MOST = 1200
"""Of more in one call, the first and the last are read, since those hold the begin and the end."""


def take_signed(meter_values: object, when: Callable[[object], float]) -> tuple[SignedValue, ...]:
    """Call it before the readings are read, which uses the entries up."""
    found = []
    for entry in lenient.records(meter_values):
        for sample in lenient.records(entry.get("sampledValue")):
            if "signedMeterValue" in sample:
                found.append((entry.get("timestamp"), sample.pop("signedMeterValue")))
            elif "format" in sample and sample["format"] != "Raw" and is_signed(sample["format"]):
                found.append((entry.get("timestamp"), sample.get("value")))
    if not found:
        return ()
    records = [(stamp, record) for stamp, value in _thinned(found) for record in _unwrapped(value)]
    return tuple(
        SignedValue(at=when(stamp), data=record.data, sent_key=record.sent_key)
        for stamp, record in _thinned(records)
    )


def is_signed(value_format: object) -> bool:
    return lenient.word(value_format) == "signeddata"


def _thinned(items: list[T]) -> list[T]:
    return items if len(items) <= _MOST else items[: _MOST // 2] + items[-_MOST // 2 :]


def _unwrapped(value: object) -> list[Unwrapped]:
    """One that is too long to be a record is not decoded, and the site then leaves it out."""
    for part in value.values() if isinstance(value, dict) else (value,):
        if isinstance(part, str) and len(part) > _LONGEST_WRAPPED:
            return [Unwrapped(part.encode(errors="replace"))]
    return unwrap(value)
