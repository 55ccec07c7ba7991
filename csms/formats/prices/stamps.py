"""Tells a time from a price, in a table whose columns may have no titles."""

import re

from csms.formats.timestamps import NoSuchDay, Stamp, read_stamp

_PRICE = re.compile(r"(\d{1,9}|\d{12})([.,]\d+)?")
_DOTTED = re.compile(r"\d\d?\. ?\d")


def stamp_in(text: str) -> Stamp | None:
    """`None` for what is no date at all, and a stamp without dates for one such as 30 February."""
    if _PRICE.fullmatch(text):  # It could also be a spreadsheet's count of days.
        return None
    try:
        stamp = read_stamp(text)
    except NoSuchDay:
        return Stamp({}, None, None)
    except ValueError:
        return None
    if _DOTTED.match(text) and "dmy" in stamp.dates:
        return stamp._replace(dates=dict.fromkeys(stamp.dates, stamp.dates["dmy"]))
    return stamp if stamp.dates else None
