"""Read one field as its sender meant it. Whatever cannot be read is `None`, never an error."""

import re
from datetime import UTC, datetime, tzinfo
from decimal import Decimal, InvalidOperation
from typing import Any

from csms.ocpp.frames import Fault, Json, Refusal

_LARGEST = 10**12
_LARGEST_DECIMAL, _LARGEST_FLOAT = Decimal(_LARGEST), float(_LARGEST)
_LONGEST_NUMBER = 40
_SCALAR = (str, int, float)
YEAR_2000 = 946_684_800
_YEAR_2200 = 7_258_118_400
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def text(value: object, longest: int = 128) -> str:
    if type(value) is str:
        found = value[:longest]
    elif value is None or isinstance(value, bool) or not isinstance(value, _SCALAR):
        return ""
    else:
        found = str(value)[:longest]
    return (found if found.isprintable() else _CONTROL.sub("", found)).strip()


def decimal(value: object) -> Decimal | None:
    if type(value) is str and len(value) <= 12 and value.isdecimal():  # As most registers are.
        return Decimal(value)
    if type(value) is int:
        return Decimal(value) if abs(value) < _LARGEST else None
    if isinstance(value, bool) or not isinstance(value, _SCALAR):
        return None
    written = str(value)
    if len(written) > _LONGEST_NUMBER:
        return None
    # A comma is a decimal mark, unless it may just as well group thousands.
    if "," in written and not re.search(r",\d{3}$", written):
        written = written.replace(",", ".")
    try:
        found = Decimal(written)
    except InvalidOperation:
        return None
    if not (found.is_finite() and found.copy_abs() < _LARGEST_DECIMAL):
        return None
    # Written out in full, as exact arithmetic does, 1e-999999999 would fill the memory.
    return found if abs(found.adjusted()) <= _LONGEST_NUMBER else Decimal(0)


def number(value: object) -> float | None:
    if (type(value) is str and len(value) <= _LONGEST_NUMBER) or type(value) in (float, int):
        try:
            plain = float(value)  # type: ignore[arg-type]
        except (ValueError, OverflowError):
            pass
        else:
            return plain if abs(plain) < _LARGEST_FLOAT else None
    found = decimal(value)
    return None if found is None else float(found)


def positive(value: object) -> float | None:
    """A magnitude, whichever sign it came with. Zero is what some send for "unknown"."""
    return abs(number(value) or 0) or None


def integer(value: object) -> int | None:
    if type(value) is int:
        return value if abs(value) < _LARGEST else None
    if value is None:
        return None
    found = decimal(value)
    return int(found) if found is not None and found == int(found) else None


def percentage(value: object) -> float | None:
    found = number(value)
    return found if found is not None and 0 <= found <= 100 else None


def flag(value: object) -> bool:
    return value is True or (bool(value) and text(value).lower() in ("true", "1", "yes"))


def word(value: object) -> str:
    """A member of an enumeration, without its case and spacing."""
    return "" if value is None else text(value).lower().replace(" ", "")


def record(value: object) -> Json:
    return value if isinstance(value, dict) else {}


def records(value: object) -> list[Json]:
    """A list of objects. One object alone stands for a list of it."""
    items: list[Any] = value if isinstance(value, list) else [value]
    for item in items:
        if not isinstance(item, dict):
            return [item for item in items if isinstance(item, dict)]
    return items


def moment(value: object, zone: tzinfo = UTC, earliest: float = YEAR_2000) -> float | None:
    """A timestamp in Unix seconds. One from before 2000 comes from a clock that was never set."""
    if not isinstance(value, str):
        return None
    try:
        found = datetime.fromisoformat(value.strip().upper())
        seconds = (found if found.tzinfo else found.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        return None
    return seconds if earliest <= seconds < _YEAR_2200 else None


def needed_integer(payload: Json, field: str) -> int:
    """A field without which the call means nothing."""
    if payload.get(field) is None:
        raise Refusal(Fault.MISSING, f"{field} is missing")
    found = integer(payload[field])
    if found is None:
        raise Refusal(Fault.TYPE, f"{field} must be an integer")
    if found < 0:
        raise Refusal(Fault.VALUE, f"{field} must not be negative")
    return found
