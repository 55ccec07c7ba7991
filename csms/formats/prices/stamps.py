"""Tells a time from a price, in a table whose columns may have no titles."""

import re

from csms.formats.day_parts import PASS
from csms.formats.split_times import roundest
from csms.formats.timestamps import NoSuchDay, Stamp, halves, read_stamp

_PRICE = re.compile(r"(\d{1,9}|\d{12})([.,]\d+)?")
_DAY_COUNT = re.compile(r"[3-6]\d{4}(?:[.,](\d+))?")
_COMPACT = re.compile(r"20\d{6}(\d\d|\d{4})?")
_DOTTED = re.compile(r"\d\d?\. ?\d")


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
        stamp = read_stamp(PASS.sub("", text))
    except NoSuchDay:
        return Stamp({}, None, None)
    except ValueError:
        return None
    if count and count[1] and stamp.clock:
        return stamp._replace(clock=roundest(stamp.clock, len(count[1])))
    if _DOTTED.match(text) and "dmy" in stamp.dates:
        return stamp._replace(dates=dict.fromkeys(stamp.dates, stamp.dates["dmy"]))
    return stamp if stamp.dates else None


def is_time(cell: str, *, counts: bool = False) -> bool:
    return stamp_in(halves(cell)[0], counts=counts) is not None
