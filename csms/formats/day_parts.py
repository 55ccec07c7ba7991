"""A part of a day, in a cell or a title: a time of day, or the number of an hour or a period."""

import re
from functools import lru_cache
from typing import NamedTuple

from csms.formats.timestamps import Stamp, clock_in, halves, read_stamp

# What marks the first or second pass through the hour that autumn repeats.
PASS = re.compile(r"(?i)(?<=\d\d)[ab](?=:\d\d)|(?<=:\d\d) ?[ab*x]$|(?<= \d\d)[*x]$")
_NUMBER = re.compile(
    r"(?i)(?:(?:values?[ _])?(?:he|h|hr|hour(?: ending)?|hora|ora|heure|stunde|uur|period|sp|q"
    r"|hh|p|interval|kwh)[ _]?)?"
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


@lru_cache(maxsize=1024)
def clocks_in(cell: str) -> tuple[Stamp, Stamp | None] | None:
    """A time of day without a date, and the second of a range."""
    text = PASS.sub("", cell[:60])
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
