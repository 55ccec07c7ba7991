"""Dates, times and durations as exports write them, and local times across clock changes."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

from csms.formats.tables import words

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_MONTHS = {
    name: month
    for month, names in enumerate(
        [
            "jan january januar janner janv janvier",
            "feb february februar fev fevr fevrier",
            "mar march marz mrz mars",
            "apr april avr avril",
            "may mai",
            "jun june juni juin",
            "jul july juli juil juillet",
            "aug august aout",
            "sep sept september septembre",
            "oct october okt oktober octobre",
            "nov november novembre",
            "dec december dez dezember decembre",
        ],
        1,
    )
    for name in names.split()
}
_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1}
_HOURS |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_OFFSET = re.compile(r"(?:utc|gmt|[a-z]{3,4} )?([+-])(\d\d?)(?::?([0-5]\d))?(?: ?[a-z]{3,4})?")
_CLOCK = re.compile(
    r"(?:^|(?<=[ t,_]))(\d\d?)(?::| ?h ?)(\d\d)(?::(\d\d)(?:[.,](\d+))?)?"
    r" ?(?:([ap])\.? ?m\b\.?|uhr)? ?(.*)"
)
_NO_COLON = re.compile(
    r"(\w+[-/. ]+\w+[-/., ]+(?:\d{4}|\d\d?)(?:t|,? ))(\d\d?)(?:\.(\d\d)(?:\.(\d\d))?)?( ?[a-z(+-].*)?"
)
_COMPACT = re.compile(r"((?:19|2\d)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?(z|[+-][\d:]+)?)?")
_DIGITS = re.compile(r"(\d{4}|\d\d?) ?([-/.]) ?(\d\d?) ?[-/.] ?(\d{4}|\d\d?)\.?")
_JOINER = re.compile(r"(?:(?<=\d)t| at| um| à| -)?[ ,_]*$")
_WEEKDAY = re.compile(r"^[^\W\d]+\.?,? (?=\d+[-/.]\d)")
_COUNT = re.compile(r"(\d{5}|\d{9,10}|\d{12,13})([.,]\d+)?")
_SPAN = re.compile(
    r"(?:(\d+) ?(?:days?,?|d|\.) ?)?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?h)?"
)
_PART = r"(?:(\d+(?:[.,]\d+)?) ?(?:{})\.?,? ?)?"
_PARTS = re.compile(
    f"p?{_PART.format('d|days?|j|jours?|tage?')}t?{_PART.format('h|hrs?|hours?|std|heures?')}"
    f"{_PART.format('m|mins?|minutes?|minuten')}{_PART.format('s|secs?|seconds?|sek')}"
)


class NoSuchDay(ValueError):
    """It has the shape of a date."""


class Stamp(NamedTuple):
    """A date and time as written, before it is known which number is the day."""

    dates: dict[str, date]
    """What it is in each order in which it is a date at all. Empty for a time of day alone."""
    clock: timedelta | None
    zone: tzinfo | None

    def at(self, order: str) -> datetime:
        day = self.dates[order]
        return datetime(day.year, day.month, day.day, tzinfo=self.zone) + (
            self.clock or timedelta()
        )


def read_stamp(cell: str) -> Stamp:
    """A date, a time of day or both; also Unix time and a spreadsheet's count of days."""
    text = " ".join(unicodedata.normalize("NFKC", cell[:80]).lower().lstrip("'").split())
    if compact := _COMPACT.fullmatch(text) if len(text) != 13 or not text.isdigit() else None:
        year, month, day, hour, minute, second, zone = compact.groups("")
        text = f"{year}-{month}-{day}" + (
            f" {hour}:{minute}:{second or '00'}{zone}" if hour else ""
        )
    elif count := _COUNT.fullmatch(text):
        return _counted(float(text.replace(",", ".")), len(count[1]))
    if not (clock := _CLOCK.search(text) or _CLOCK.search(text := _with_colons(text))):
        return Stamp(_dates(text), None, None)
    hours, minutes, seconds = int(clock[1]), int(clock[2]), int(clock[3] or 0)
    if minutes > 59 or seconds > 60 or (hours, minutes, seconds) > (12 if clock[5] else 24, 59, 60):
        raise ValueError("it is not a valid time of day")
    if clock[5]:
        hours = hours % 12 + 12 * (clock[5] == "p")
    since = timedelta(seconds=hours * 3600 + minutes * 60 + seconds + float(f"0.{clock[4] or 0}"))
    if since > timedelta(days=1):
        raise ValueError("it is not a valid time of day")
    before = text[: clock.start()]
    return Stamp(
        _dates(before) if before else {}, since, read_offset(clock[6]) if clock[6] else None
    )


@lru_cache(maxsize=256)
def read_offset(text: str) -> tzinfo:
    """`+01:00`, `UTC-7`, or a European or North American abbreviation such as `CEST`."""
    text = text.lower().strip("() ")
    if text in _HOURS:
        return timezone(timedelta(hours=_HOURS[text]))
    if (found := _OFFSET.fullmatch(text)) and int(found[2]) <= 14:
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    raise ValueError(f"{text[:20]!r} is not a UTC offset")


def read_duration(cell: str) -> timedelta:
    """`1:30`, `1:30:00`, `1h 30min` or `PT1H30M`."""
    text = " ".join(cell[:60].lower().split())
    found = _SPAN.fullmatch(text) or _PARTS.fullmatch(text)
    if not found or not any(found.groups()):
        raise ValueError("it is not a duration such as 1:30:00")
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in found.groups("0"))
    return timedelta(seconds=min(((days * 24 + hours) * 60 + minutes) * 60 + seconds, 1e10))


def settle_order(
    stamps: Iterable[tuple[int, str, Stamp]],
    oddities: Callable[[str], int],
    sequence: Sequence[Stamp],
) -> tuple[str, str | None]:
    """The order of day and month, and a note if it had to be inferred. Else `ValueError`.

    `stamps` has each date's line and text. `oddities` counts what an order would make absurd.
    `sequence` is the rows' dates, which may be sorted in only one order.
    """
    possible, proof, open_ones = set(ORDERS), "", []
    for line, text, stamp in stamps:
        if not possible <= stamp.dates.keys():
            if not possible & stamp.dates.keys():
                raise ValueError(
                    f"line {line}: {text[:40]!r} has its day and month in another order than "
                    f"{proof}. Correct it, or give --date-order to skip the rows that differ."
                )
            possible &= stamp.dates.keys()
            proof = f"{text[:40]!r} on line {line}"
        if len(set(stamp.dates.values())) > 1:
            open_ones.append((line, text, stamp))
    orders = [order for order in ORDERS if order in possible]
    doubt = next((one for one in open_ones if len({one[2].dates[o] for o in orders}) > 1), None)
    if doubt is None:
        return orders[0], None
    counts = {order: oddities(order) for order in orders}
    fewest = min(counts.values())
    orders = [order for order in orders if counts[order] <= 3 * fewest]
    why = "otherwise times that belong together would be weeks apart"
    if len(orders) > 1 and len(sequence) >= 10:  # Fewer could be in order by chance.
        orders = [order for order in orders if _is_sorted(sequence, order)] or orders
        why = "only then are the rows in order"
    if len(orders) == 1:
        return orders[0], f"Dates were read {ORDERS[orders[0]]}: {why}."
    line, text, stamp = doubt
    readings = " or ".join(f"{stamp.dates[o].day} {stamp.dates[o]:%B %Y}" for o in orders)
    raise ValueError(
        f"line {line}: the date in {text[:40]!r} is ambiguous: it could be {readings}. "
        f"Give --date-order {' or '.join(orders)}, or write the dates year first."
    )


def instants(moment: datetime, zone: tzinfo) -> list[datetime]:
    """What a local time can mean, earliest first: two things in an hour that clocks repeat.

    One in an hour that clocks skip is read by the clock before the change. Offsets are fixed,
    because Python subtracts two times in one named zone by their wall clocks.
    """
    if moment.tzinfo:
        return [moment]
    first, second = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    offsets = (first, second) if first > second else (first,)
    return [moment.replace(tzinfo=timezone(offset)) for offset in offsets]


def iso(seconds: float) -> str:
    """Unix time as `2026-03-14T00:00:00Z`."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def local(moment: datetime, zone: tzinfo) -> datetime:
    """The same instant at that zone's offset, fixed."""
    return moment.astimezone(timezone(moment.astimezone(zone).utcoffset() or timedelta()))


def _with_colons(text: str) -> str:
    """A time after a whole date may be an hour alone, or have points: `9 pm`, `21.30`."""
    if not (found := _NO_COLON.fullmatch(text)):
        return text
    day, hour, minute, second, rest = found.groups("")
    return f"{day}{hour}:{minute or '00'}:{second or '00'}{rest}"


def _is_sorted(stamps: Sequence[Stamp], order: str) -> bool:
    days = [stamp.dates[order] for stamp in stamps]
    return days in (sorted(days), sorted(days, reverse=True))


def _counted(count: float, digits: int) -> Stamp:
    if digits == 5:
        moment = datetime(1899, 12, 30, tzinfo=UTC) + timedelta(seconds=round(count * 86400))
    else:
        moment = datetime.fromtimestamp(count / 1000 if digits > 10 else count, UTC)
    clock = moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)
    return Stamp(_dates(f"{moment:%Y-%m-%d}"), clock, None if digits == 5 else UTC)


@lru_cache(maxsize=4096)
def _dates(text: str) -> dict[str, date]:
    text = _WEEKDAY.sub("", _JOINER.sub("", text))
    if found := _DIGITS.fullmatch(text):
        a, mark, b, c = found.groups()
        readings = {"dmy": (c, b, a), "mdy": (c, a, b)}
        if len(a) == 4:
            readings = dict.fromkeys(ORDERS, (a, b, c))
        elif len(a) == len(c) == 2 and mark != ".":
            readings["ymd"] = (a, b, c)
    else:
        parts = re.findall(r"\d+|[a-z]+", words(text))
        months = [_MONTHS[part] for part in parts if part in _MONTHS]
        numbers = [part for part in parts if part.isdecimal()]
        if not months or len(numbers) != 2:
            raise ValueError("it is not a date and time such as 2026-03-10 08:15")
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        readings = dict.fromkeys(ORDERS, (year, str(months[-1]), day))  # Mar. is also Tuesday.
    dates = {}
    for order, (year, month, day) in readings.items():
        try:
            full = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
            if 1971 <= full < 2200:
                dates[order] = date(full, int(month), int(day))
        except (ValueError, OverflowError):
            continue
    if not dates:
        raise NoSuchDay("it is not a valid date between 1971 and 2199")
    return dates
