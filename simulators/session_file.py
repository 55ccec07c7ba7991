"""Reads a table of past stays: station, arrival, departure and energy_kwh.

A file is taken whole or not at all. Every row that cannot be used is an error with its line.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

from mechanisms.text import decode

COLUMNS = ("station", "arrival", "departure", "energy_kwh")

_SEPARATORS = ",;\t|"
_LINES_BEFORE_HEADER = 20
_PROBLEMS_SHOWN = 5
_MOST_KWH = 1000
_LONGEST_STAY = timedelta(days=31)
_LONGEST_FILE = timedelta(days=400)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T ]\s*(\d\d?)(:\d\d.*)", re.IGNORECASE)
_NUMBER = re.compile(r"\+?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)


class SessionFileError(ValueError):
    """The message gives the line and the cure."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PastStay:
    line: int
    station: str
    arrival: datetime
    departure: datetime
    energy_kwh: float


def read_sessions(path: Path) -> list[PastStay]:
    """The stays in order of arrival. Where no time has an offset, all are taken as UTC."""
    try:
        text = decode(path.read_bytes())
    except ValueError as error:
        raise SessionFileError(str(error)) from None
    stays, problems = [], []
    with_offset: dict[bool, int] = {}
    for line, header, cells in _rows(text):
        try:
            stays.append(_read_stay(line, _named(header, cells), with_offset))
        except ValueError as error:
            problems.append(f"line {line}: {error}")
    if len(with_offset) == 2:
        problems.append(
            f"line {with_offset[False]}: a time has no UTC offset, while line "
            f"{with_offset[True]} gives one. Give an offset on every time, or on none."
        )
    stays.sort(key=lambda stay: (stay.arrival, stay.station))
    problems = problems or list(_conflicts(stays))
    if len(problems) > _PROBLEMS_SHOWN:
        problems[_PROBLEMS_SHOWN:] = [f"and {len(problems) - _PROBLEMS_SHOWN} more."]
    if problems:
        raise SessionFileError("\n  ".join(problems))
    if not stays:
        raise SessionFileError("there are no stays under the header. Add one row for each stay.")
    return stays


def _rows(text: str) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each row's line number, the header and its cells. Titles and blank rows are not rows."""
    lines = text.split("\n")
    above, separator, header = _find_header(lines)
    body = io.StringIO("\n".join(lines[above:]))
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and [_column_name(cell) for cell in cells] != header:
                yield line, header, cells
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise SessionFileError(f"line {line}: {error}. Check its quotation marks.") from None


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's line number, the separator that it uses, and its names."""
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not filled:
        raise SessionFileError(f"the file is empty. It needs the columns {', '.join(COLUMNS)}.")
    candidates = [
        (number, separator, [_column_name(cell) for cell in _split(line, separator)])
        for number, line in filled[:_LINES_BEFORE_HEADER]
        for separator in _SEPARATORS
    ]
    number, separator, header = max(candidates, key=lambda c: len(set(COLUMNS) & set(c[2])))
    if missing := [name for name in COLUMNS if name not in header]:
        raise SessionFileError(
            f"line {number}: no column is named {' or '.join(missing)}. "
            f"It must be a CSV file whose header has {', '.join(COLUMNS)}."
        )
    if doubled := [name for name in COLUMNS if header.count(name) > 1]:
        raise SessionFileError(f"line {number}: two columns are named {doubled[0]}. Remove one.")
    return number, separator, header


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True))


def _column_name(cell: str) -> str:
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def _named(header: list[str], cells: list[str]) -> dict[str, str]:
    if any(cells[len(header) :]):
        raise ValueError(
            f"it has {len(cells)} cells under {len(header)} columns. "
            "Put quotation marks around a cell that holds the separator."
        )
    row = dict(zip(header, cells, strict=False))
    if empty := [name for name in COLUMNS if not row.get(name)]:
        raise ValueError(f"it gives no {' or '.join(empty)}. Fill that in, or remove the row.")
    return row


def _read_stay(line: int, row: dict[str, str], with_offset: dict[bool, int]) -> PastStay:
    times = []
    for name in ("arrival", "departure"):
        moment = _read_time(name, row[name])
        with_offset.setdefault(moment.tzinfo is not None, line)
        times.append(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    arrival, departure = times
    if departure <= arrival:
        raise ValueError("departure is not after arrival. Correct it, or remove the row.")
    if departure - arrival > _LONGEST_STAY:
        raise ValueError(f"the stay lasts over {_LONGEST_STAY.days} days. Check its dates.")
    return PastStay(
        line=line,
        station=row["station"],
        arrival=arrival,
        departure=departure,
        energy_kwh=_read_energy(row["energy_kwh"]),
    )


def _read_time(name: str, text: str) -> datetime:
    cure = "Write it year first, as in 2026-03-10T08:15:00+01:00."
    if not (parts := _YEAR_FIRST.fullmatch(text)):
        raise ValueError(f"{name} {text[:40]!r} is not an ISO 8601 date and time. {cure}")
    year, month, day, hour, rest = parts.groups()
    rest = rest.upper().replace(" ", "").replace("UTC", "Z")
    try:
        moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}{rest}")
    except ValueError:
        raise ValueError(f"{name} {text[:40]!r} is not a valid date and time. {cure}") from None
    if not 1971 <= moment.year < 2200:
        raise ValueError(f"{name} {text[:40]!r} is not between 1971 and 2199. Check the year.")
    return moment


def _read_energy(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"energy_kwh {text[:40]!r} is not a number of 0 or more, such as 12.5.")
    kwh = float(text.replace(",", "."))  # No car takes thousands of kWh, so it is a decimal mark.
    if kwh > _MOST_KWH:
        raise ValueError(f"energy_kwh {text[:40]} is over {_MOST_KWH}. If it is Wh, give kWh.")
    return kwh


def _conflicts(stays: list[PastStay]) -> Iterator[str]:
    by_station = sorted(stays, key=lambda stay: stay.station)
    for first, second in pairwise(by_station):
        if first.station == second.station and second.arrival < first.departure:
            yield (
                f"line {second.line}: a car arrives at {second.station[:40]!r} before the one on "
                f"line {first.line} has left. Remove one, or name each connector as a station."
            )
    if stays and stays[-1].arrival - stays[0].arrival > _LONGEST_FILE:
        yield (
            f"line {stays[-1].line}: it is over {_LONGEST_FILE.days} days after line "
            f"{stays[0].line}. Check their dates, or split the file."
        )
