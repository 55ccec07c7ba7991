"""Times as price files write them, and the moments that they mean."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

from csms.feeds.prices.series import PriceError, quoted

_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_HOURS_AHEAD |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
_STAMP = re.compile(
    rf"(?P<a>\d{{1,4}}|{_MONTH})(?P<mark>[-./ ]) ?(?P<b>\d\d?|{_MONTH})(?:[-./ ]|[,.] )"
    r"(?P<c>\d{4}|\d\d?)"
    r"(?:(?:t|,? )(?P<h>\d\d?)(?:[:.](?P<m>\d\d)(?:[:.](?P<s>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?P<half>[ap]m)?"
    rf" ?\(?(?P<label>{'|'.join(_HOURS_AHEAD)})?"
    r" ?(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?\)?)?"
)
_EPOCH = re.compile(r"(\d{10})(?:\d{3})?(?:\.0+)?")
_RANGE = re.compile(r"\s+[-\u2013]\s+")
_CLOCK = re.compile(
    r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)(?: ?[-\u2013] ?\d\d?:\d\d(?::\d\d)?)?", re.I
)


class Stamp(NamedTuple):
    """A time as written. Unless `ordered`, day and month may be the other way round."""

    year: int
    month: int
    day: int
    since_midnight: timedelta
    offset: tzinfo | None
    ordered: bool

    def written(self, day_first: bool) -> datetime:
        month, day = (self.month, self.day) if day_first or self.ordered else (self.day, self.month)
        return datetime(self.year, month, day, tzinfo=self.offset) + self.since_midnight


def halves(text: str) -> tuple[str, str]:
    """The start and end of "start - end", or the text and nothing."""
    start, *rest = _RANGE.split(text[:200], maxsplit=1)
    return start, "".join(rest)


def clock_in(text: str) -> str | None:
    """The time of day in a cell that holds no date, or the first of two."""
    found = _CLOCK.fullmatch(text)
    return found[1] if found else None


def stamp_in(text: str) -> Stamp | None:
    if epoch := _EPOCH.fullmatch(text):
        return Stamp(1970, 1, 1, timedelta(seconds=int(epoch[1])), UTC, True)
    found = _STAMP.fullmatch(" ".join(text.lower().split()))
    if not found:
        return None
    a, b, c = (int(p) if p.isdigit() else _MONTHS.index(p[:3]) + 1 for p in found.group(1, 3, 4))
    ordered = found["mark"] == "." or not (found["a"] + found["b"]).isdigit()
    if a > 31:
        year, month, day, ordered = a, b, c, True
    else:
        year = c + 2000 if c < 100 else c
        month, day = (b, a) if found["a"].isdigit() else (a, b)
    hour, minute, second = (int(part or 0) for part in found.group("h", "m", "s"))
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    ahead = timedelta(hours=int(found["oh"] or 0), minutes=int(found["om"] or 0))
    since = timedelta(hours=hour, minutes=minute, seconds=second)
    if not 1971 <= year <= 2200 or max(minute, second) > 59 or since > timedelta(1) or ahead.days:
        return None
    offset = None
    if found["sign"]:
        offset = timezone(-ahead if found["sign"] == "-" else ahead)
    elif found["label"]:
        offset = timezone(timedelta(hours=_HOURS_AHEAD[found["label"]]))
    return Stamp(year, month, day, since, offset, ordered)


def day_comes_first(stamps: Sequence[Stamp], place: str, example: str) -> bool:
    """Decided by a number above 12, or else by which reading gives days that follow each other."""
    unordered = {(s.year, s.month, s.day) for s in stamps if not s.ordered}
    if all(month == day for _, month, day in unordered) or any(d > 12 for *_, d in unordered):
        return True
    if any(month > 12 for _, month, _ in unordered):
        return False
    if len(unordered) > 1 and all(month and day for _, month, day in unordered):
        for day_first in (True, False):
            days = [Stamp(*date, timedelta(), None, False).written(day_first) for date in unordered]
            if (max(days) - min(days)).days == len(days) - 1:
                return day_first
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
