"""Times as price files write them, and the moments that they mean."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, tzinfo

from csms.formats.prices.series import PriceError, quoted
from csms.formats.timestamps import NoSuchDay, Stamp, read_stamp

_PRICE = re.compile(r"(\d{1,9}|\d{12})([.,]\d+)?")
_DOTTED = re.compile(r"\d\d?\. ?\d")
_RANGE = re.compile(r"\s+[-\u2013]\s+")
_CLOCK = re.compile(
    r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)(?: ?[-\u2013] ?\d\d?:\d\d(?::\d\d)?)?", re.I
)


def halves(text: str) -> tuple[str, str]:
    """The start and end of "start - end", or the text and nothing."""
    start, *rest = _RANGE.split(text[:200], maxsplit=1)
    return start, "".join(rest)


def clock_in(text: str) -> str | None:
    """The time of day in a cell that holds no date, or the first of two."""
    found = _CLOCK.fullmatch(text)
    return found[1] if found else None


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


def date_order(stamps: Sequence[Stamp], place: str, example: str) -> str:
    """Decided by a number above 12, or else by which reading gives days that follow each other."""
    days = {order: {stamp.dates.get(order) for stamp in stamps} for order in ("dmy", "mdy")}
    if None in days["dmy"] or None in days["mdy"]:
        return max(days, key=lambda order: sum(order in stamp.dates for stamp in stamps))
    if all(stamp.dates["dmy"] == stamp.dates["mdy"] for stamp in stamps):
        return "dmy"
    for order, found in days.items():
        run = sorted(filter(None, found))
        if (run[-1] - run[0]).days == len(run) - 1 > 0:
            return order
    raise PriceError(
        f"{place}: in {quoted(example)} the day and month could be either way round."
        " Write dates as 2026-03-02 or 02.03.2026"
    )


def readings(written: datetime, zone: tzinfo | None) -> tuple[float, float]:
    """Equal on most days. The first is earlier in a repeated hour, and later in a skipped one."""
    if written.tzinfo is not None:
        return written.timestamp(), written.timestamp()
    local = written.replace(tzinfo=zone)
    return local.timestamp(), local.replace(fold=1).timestamp()


def moments(times: Sequence[datetime], zone: tzinfo | None) -> list[float | None]:
    """Unix seconds for each row, or `None` for a time that the clocks skipped.

    The two passes through a repeated hour are told apart by the order of the rows.
    """
    both = [readings(time, zone) for time in times]
    newest_first = bool(both) and both[0] > both[-1]
    seen: Counter[float] = Counter()
    result: list[float | None] = []
    for first, second in reversed(both) if newest_first else both:
        result.append(None if first > second else second if seen[first] else first)
        seen[first] += first < second
    return result[::-1] if newest_first else result
