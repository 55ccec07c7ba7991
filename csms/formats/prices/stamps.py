"""Tells a time from a price, in a table whose columns may have no titles."""

import re
from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple

from csms.formats.timestamps import NoSuchDay, Stamp, clock_in, halves, read_stamp

_PRICE = re.compile(r"(\d{1,9}|\d{12})([.,]\d+)?")
_DAY_COUNT = re.compile(r"[3-6]\d{4}(?:[.,](\d+))?")
_COMPACT = re.compile(r"20\d{6}(\d\d|\d{4})?")
_DOTTED = re.compile(r"\d\d?\. ?\d")
_PASS = re.compile(r"(?i)(?<=\d\d)[ab](?=:\d\d)|(?<=:\d\d) ?[ab*x]$|(?<= \d\d)[*x]$")
_NUMBER = re.compile(
    r"(?i)(?:(?:values?[ _])?(?:he|h|hr|hour(?: ending)?|hora|ora|heure|stunde|uur|period|sp|q)[ _]?)?"
    r"(\d{1,3})(?:[.,]0)? ?(?:h|([abx*]))?(?: ?q([1-4]))?"
)
_HOURS = re.compile(r"(?i)(\d\d?)([ab])? ?h?\s?[-\u2013_]\s?(\d\d?)[ab]? ?(?:h|uhr)?")


class Number(NamedTuple):
    """A numbered hour or period of a day."""

    number: int
    again: bool = False
    """Marked as the second of that number, as `3B`, `02X` and `02*` are."""
    quarter: int | None = None
    is_range: bool = False
    """Written as `00-01`, and numbered by its end."""


def stamp_in(text: str, *, counts: bool = False) -> Stamp | None:
    """`None` for what is no date at all, and a stamp without dates for one such as 30 February.

    With `counts`, a bare number may be a date: `20260316`, or a spreadsheet's count of days.
    """
    count = _DAY_COUNT.fullmatch(text)
    if counts and _COMPACT.fullmatch(text.removesuffix(".0")):
        text = text.removesuffix(".0")
        text += "00" * (len(text) == 10)
    elif _PRICE.fullmatch(text) and not (counts and count):
        return None
    try:
        stamp = read_stamp(_PASS.sub("", text))
    except NoSuchDay:
        return Stamp({}, None, None)
    except ValueError:
        return None
    if count and count[1] and stamp.clock:
        return stamp._replace(clock=_rounded(stamp.clock, len(count[1])))
    if _DOTTED.match(text) and "dmy" in stamp.dates:
        return stamp._replace(dates=dict.fromkeys(stamp.dates, stamp.dates["dmy"]))
    return stamp if stamp.dates else None


def _rounded(clock: timedelta, decimals: int) -> timedelta:
    """The roundest time that a count of days with so few decimals can stand for."""
    seconds = clock.total_seconds()
    for step in (3600, 900, 300, 60):
        if abs((near := round(seconds / step) * step) - seconds) <= 43200 / 10**decimals + 1:
            return timedelta(seconds=near)
    return clock


def is_time(cell: str, *, counts: bool = False) -> bool:
    return stamp_in(halves(cell)[0], counts=counts) is not None


@lru_cache(maxsize=1024)
def clocks_in(cell: str) -> tuple[Stamp, Stamp | None] | None:
    """A time of day without a date, and the second of a range."""
    text = _PASS.sub("", cell[:60])
    try:
        first, last = (read_stamp(half) if half else None for half in _clock_halves(text))
    except ValueError:
        return None
    return (first, last) if first and first.clock is not None and not first.dates else None


def _clock_halves(text: str) -> tuple[str, str]:
    if (first := clock_in(text)) is not None:
        return first, text[len(first) :].strip(" -\u2013")
    return halves(text)


@lru_cache(maxsize=1024)
def number_in(cell: str) -> Number | None:
    if found := _NUMBER.fullmatch(cell):
        again = (found[2] or "a").lower() != "a"
        return Number(int(found[1]), again, int(found[3]) if found[3] else None)
    if (found := _HOURS.fullmatch(cell)) and (int(found[3]) - int(found[1])) % 24 in (0, 1, 2):
        return Number(int(found[1]) + 1, (found[2] or "").lower() == "b", is_range=True)
    return None
