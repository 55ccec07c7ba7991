"""Checks on single values from a file. Each error names the place and the cure."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from numbers import Real
from typing import Any

from mechanisms.market import MarketError

LARGEST = 1e9
"""No number may be larger, nor a number that must be positive smaller than its inverse."""
MAX_NAME_LENGTH = 200


class Repeated(dict[str, Any]):
    """A JSON object in which `key` was given twice, kept until its place can be named."""

    key: str


def shown(value: object) -> str:
    """A value as a file would spell it, kept short."""
    if isinstance(value, Mapping):
        return "an object"
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, int) and abs(value) > 10**30:
        return "a huge number"
    text = json.dumps(value, default=repr, ensure_ascii=False)
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= 40 else text[:37] + "..."


def number(
    value: object, place: str, *, least: float = -LARGEST, above: float | None = None
) -> float:
    """A finite number that is at least `least`, and more than `above`."""
    if isinstance(value, bool) or not isinstance(value, float | int | Real):
        cure = " without quotes, with a decimal point" if isinstance(value, str) else ""
        raise MarketError(f"{place}: {shown(value)} is not a number. Write a number{cure}.")
    amount = float(value) if -LARGEST <= value <= LARGEST else math.nan  # type: ignore[operator]
    if math.isnan(amount):
        raise MarketError(
            f"{place}: {shown(value)} cannot be used. "
            f"Write a finite number no larger than {LARGEST:,.0f}."
        )
    if above is not None and amount < above + 1 / LARGEST:
        raise MarketError(f"{place}: {amount:g} is too small. Write a number above {above:g}.")
    if amount < least:
        raise MarketError(f"{place}: {amount:g} is too small. Write at least {least:g}.")
    return amount


def whole(value: object, place: str, *, least: int, most: float = LARGEST) -> int:
    amount = number(value, place, least=least)
    if not amount.is_integer():
        raise MarketError(f"{place}: {amount:g} has a fraction. Write a whole number.")
    if amount > most:
        raise MarketError(f"{place}: {amount:,.0f} is too large. Write at most {most:,.0f}.")
    return int(amount)


def name(value: object, place: str) -> str:
    """Text, or a whole number read as text."""
    if isinstance(value, int) and not isinstance(value, bool) and abs(value) < 10**30:
        return str(value)
    if not isinstance(value, str) or not 0 < len(value) <= MAX_NAME_LENGTH:
        raise MarketError(
            f"{place}: {shown(value)} is not a name. "
            f"Write 1 to {MAX_NAME_LENGTH} characters in quotes."
        )
    try:
        value.encode()
    except UnicodeEncodeError:
        raise MarketError(f"{place}: {shown(value)} is not valid Unicode. Retype it.") from None
    return value


def items(value: object, place: str, *, one_each: tuple[int, str] | None = None) -> Sequence[Any]:
    """A list; with `one_each`, as long as that many of the named things."""
    if not isinstance(value, list | tuple):
        raise MarketError(f"{place}: {shown(value)} is not a list. Write a list in [ ].")
    if one_each is not None and len(value) != one_each[0]:
        count, thing = one_each
        raise MarketError(
            f"{place}: has {len(value)} entries. Write one for each {thing}: {count} in all."
        )
    return value


def table(
    value: object,
    prefix: str,
    *,
    required: Collection[str] = (),
    optional: Collection[str] | None = None,
) -> dict[str, Any]:
    """An object, less its nulls. `prefix` goes before a key to name it.

    With `optional` left out, any key is allowed.
    """
    if not isinstance(value, Mapping):
        place = prefix.rstrip(".: ") or "the market"
        raise MarketError(f"{place}: {shown(value)} is not an object. Write an object in {{ }}.")
    if isinstance(value, Repeated):
        raise MarketError(f"{prefix}{_key(value.key)}: is given twice. Keep one.")
    for key in value:
        if optional is not None and key not in required and key not in optional:
            known = [*required, *optional]
            near = get_close_matches(_key(key).lower(), known, 1)
            hint = f"Did you mean {near[0]}? " if near else ""
            raise MarketError(
                f"{prefix}{_key(key)}: unknown key. {hint}Choose from: {', '.join(known)}."
            )
    given = {key: entry for key, entry in value.items() if entry is not None}
    for key in required:
        if key not in given:
            raise MarketError(f"{prefix}{key}: is missing. Add it.")
    return given


def _key(key: object) -> str:
    return key if isinstance(key, str) and key.isidentifier() and len(key) <= 40 else shown(key)
