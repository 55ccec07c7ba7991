"""Dates, times and durations as exports write them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

from csms.formats.tables import words

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_MONTHS = {
    name: month
    for month, names in enumerate(
        [
            "jan january januar janner janv janvier januari ene enero gen gennaio",
            "feb february februar fev fevr fevrier februari febrero febbraio",
            "mar march marz mrz mars mrt maart marts marzo",
            "apr april avr avril abr abril aprile",
            "may mai mei maj mayo mag maggio",
            "jun june juni juin junio giu giugno",
            "jul july juli juil juillet julio lug luglio",
            "aug august aout augustus augusti ago agosto",
            "sep sept september septembre septiembre set settembre",
            "oct october okt oktober octobre octubre ott ottobre",
            "nov november novembre noviembre",
            "dec december dez dezember decembre des desember dic diciembre dicembre",
        ],
        1,
    )
    for name in names.split()
}
_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1}
_HOURS |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_HOURS |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_OFFSET = re.compile(r"(?:[a-z]{3,4})? ?([+-])(\d\d?)(?::?([0-5]\d))?(?: ?[a-z]{3,4})?")
# JavaScript and Java put the zone's name after its offset.
_ZONE_NAME = re.compile(r"(?:(?<=[+-]\d{4})|(?<=[+-]\d\d:\d\d)|(?<=\dz)) ?[(\[].*")
_YEAR_LAST = re.compile(r"((?:[a-z]{3} )?[a-z]{3} \d\d?) (\d\d:\d\d:\d\d(?: [a-z]{3,4})?) (\d{4})")
# The day that a spreadsheet or a database gives to a time of day alone.
_NO_DAY = re.compile(
    r"^(?:1899-12-3[01]|1900-01-0[01]|1970-01-01|3[01][./]12[./]1899|12/3[01]/1899)[t ]$"
)
_DOT_NET = re.compile(r"/date\((\d{12,13})(?:[+-]\d{4})?\)/")
_CLOCK = re.compile(
    r"(?:^|(?<=[ t,_]))(\d\d?)(?::| ?h ?)(\d\d)(?::(\d\d)(?:[.,](\d+))?)?"
    r" ?(?:([ap])\.? ?m\b\.?|uhr)? ?(.*)"
)
_NO_COLON = re.compile(
    r"(\w+[-/. ]+\w+[-/., ]+(?:\d{4}|\d\d?)(?:t|,? ))(\d\d?)(?:\.(\d\d)(?:\.(\d\d))?)?( ?[a-z(+-].*)?"
)
_COMPACT = re.compile(
    r"((?:19|2\d)\d\d)(\d\d)(\d\d)(?:[t _:]?(\d\d):?(\d\d)(?::?(\d\d))?(z|[+-][\d:]+)?)?"
)
_DIGITS = re.compile(r"(\d{4}|\d\d?) ?([-/.]) ?(\d\d?) ?[-/.] ?(\d{4}|\d\d?)\.?")
_JOINER = re.compile(r"(?:(?<=\d)t| at| um| à| om| kl\.?| klo| -)?[ ,_]*$")
_WEEKDAY = re.compile(r"^[^\W\d]+\.?,? (?=\d+[-/.]\d)")
_COUNT = re.compile(r"(\d{5}|\d{9,10}|\d{12,13})([.,]\d+)?")
_SPAN = re.compile(
    r"(?:(\d+) ?(?:days?,?|d|\.) ?)?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?h)?"
)
_PART = r"(?:(\d+(?:[.,]\d+)?) ?(?:{})\.?,? ?)?"
_PARTS = re.compile(
    f"p?{_PART.format('d|days?|j|jours?|tage?')}t?{_PART.format('h|hrs?|hours?|std|heures?|u|uur|t|tim')}"
    f"{_PART.format('m|mins?|minutes?|minuten')}{_PART.format('s|secs?|seconds?|sek')}"
)
_RANGE = re.compile(
    r"\s+(?:[-\u2013]|to|bis|tot|till|til)\s+|(?<=\d)\u2013(?=\d)|(?<=[\dZ])/(?=\d{4}-\d\d-)"
    r"|(?<=\d) ?[~\u301c\uff5e] ?(?=\d)",
    re.IGNORECASE,
)
_TIGHT_RANGE = re.compile(r"((?:.* )?(\d\d?):(\d\d))-((\d\d?):(\d\d))")
_HOUR_RANGE = re.compile(r"(\d\d?) ?h? ?[-\u2013] ?(\d\d?) ?(?:h|uhr)?", re.IGNORECASE)
_DAY_AND_HOURS = re.compile(
    r"(\d+[-/.]\d+[-/.]\d+),? (?:kl\.? ?)?(\d\d?) ?[-\u2013] ?(\d\d?)(?: ?h| uhr)?", re.IGNORECASE
)
_CLOCK_ALONE = re.compile(
    r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)(?: ?[-\u2013] ?\d\d?:\d\d(?::\d\d)?)?", re.I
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
    if not text[-1:].isdigit() or not text[:1].isdigit():
        text = _DOT_NET.sub(r"\1", _YEAR_LAST.sub(r"\1 \3 \2", _ZONE_NAME.sub("", text)))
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
    before = _NO_DAY.sub("", text[: clock.start()])
    return Stamp(
        _dates(before) if before else {}, since, read_offset(clock[6]) if clock[6] else None
    )


def halves(text: str) -> tuple[str, str]:
    """The start and end of "start - end", or the text and nothing."""
    if (hours := _DAY_AND_HOURS.fullmatch(text[:80])) and (int(hours[3]) - int(hours[2])) % 24 < 3:
        return f"{hours[1]} {hours[2]}:00", f"{hours[3]}:00"
    start, *rest = _RANGE.split(text[:200], maxsplit=1)
    if rest and ":" in rest[0] and ":" not in start:  # "16.03.2026 - 12:00" is one time.
        clock, *rest = _RANGE.split(rest[0], maxsplit=1)
        start = f"{start} {clock}"
    if not rest and (tight := _TIGHT_RANGE.fullmatch(start)):
        # After a date, 12:00-13:00 is a range and 12:00-05:00 an offset.
        minutes = (int(tight[5]) - int(tight[2])) * 60 + int(tight[6]) - int(tight[3])
        if " " not in start or (minutes % 1440 in (5, 10, 15, 30, 60) and not _is_offset(tight[4])):
            return tight[1], tight[4]
    return start, "".join(rest)


def read_span(cell: str) -> tuple[Stamp, Stamp | None]:
    """A time, or the two of a range: `16.03.2026 12:00 - 12:15`, `12:00-12:15`, `00-01`.

    An end that is only a time of day has no dates.
    """
    if (hours := _HOUR_RANGE.fullmatch(cell)) and max(map(int, hours.groups())) <= 24:
        first, last = (Stamp({}, timedelta(hours=int(hour)), None) for hour in hours.groups())
        return first, last
    start, end = halves(cell)
    first = read_stamp(start)
    if not end:
        return first, None
    last = read_stamp(end)
    return first._replace(zone=first.zone or last.zone), last


def has_date(cell: str) -> bool:
    try:
        return len(cell) < 80 and bool(read_span(cell)[0].dates)
    except ValueError:
        return False


def spans_in(cells: Sequence[str]) -> Callable[[str], tuple[Stamp, Stamp | None]]:
    """`read_span` for a column, whose other cells tell if `04:00-05:00` is a range or an offset."""
    tight = [found for cell in cells[:200] if (found := _TIGHT_RANGE.fullmatch(cell[:80]))]
    if len({found[4] for found in tight}) <= 2:
        return read_span
    return lambda cell: read_span(_TIGHT_RANGE.sub(r"\1 - \4", cell[:80]))


def _is_offset(clock: str) -> bool:
    return clock in ("03:30", "09:30") or (clock.endswith(":00") and 1 <= int(clock[:-3]) <= 11)


def clock_in(text: str) -> str | None:
    """The time of day in a cell that holds no date, or the first of two."""
    found = _CLOCK_ALONE.fullmatch(text)
    return found[1] if found else None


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


def iso(seconds: float) -> str:
    """Unix time as `2026-03-14T00:00:00Z`."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _with_colons(text: str) -> str:
    """A time after a whole date may be an hour alone, or have points: `9 pm`, `21.30`."""
    if not (found := _NO_COLON.fullmatch(text)):
        return text
    day, hour, minute, second, rest = found.groups("")
    return f"{day}{hour}:{minute or '00'}:{second or '00'}{rest}"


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
            a = a.removeprefix("00")  # A year of two digits that some program padded.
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
