"""Energies and durations, whose unit and decimal mark are judged by the whole column."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

from csms.formats.numbers import likely_mark, number
from csms.formats.session_file.columns import KWH, SECONDS
from csms.formats.skipped import Unusable
from csms.formats.tables import Row, Table, is_blank
from csms.formats.timestamps import read_duration

MOST_KWH = 1000

# Where no stay took this many, they cannot be Wh: a car's own electronics draw that in an hour.
_LEAST_WH = 200
_SUFFIX = re.compile(r"(.*?)\s?(k?wh)?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True, slots=True)
class Energies:
    column: int
    title: str
    mark: str
    unit: str

    def kwh(self, row: Row) -> float:
        cell = row.cells[self.column]
        if is_blank(cell):
            raise Unusable("no energy", f"it gives no {self.title}")
        text, unit = _split(cell)
        try:
            value = number(text, self.mark)
        except ValueError as error:
            raise Unusable("unreadable energy", f"{self.title} {error}") from None
        kwh = value / 1000 if (unit or self.unit) == "wh" else value
        if kwh < 0:
            raise Unusable("negative energy", f"{self.title} {cell[:40]!r} is below 0")
        if kwh > MOST_KWH:
            raise Unusable(
                "too much energy",
                f"{self.title} {cell[:40]!r} is over {MOST_KWH} kWh; check whether it is Wh",
            )
        return abs(kwh)


def energies(table: Table, key: str, column: int, unit: str | None, notes: list[str]) -> Energies:
    title = table.header[column][:40]
    parts = [_split(row.cells[column]) for row in table.rows]
    texts = [text for text, _ in parts]
    mark, unsure = likely_mark(texts)
    values = [value for value in _numbers(texts, mark) if value > 0]
    if unit is None and len(written := {one for _, one in parts if one}) == 1:
        unit = written.pop()
    if unit is None:
        unit = _only_possible_unit(table, key, title, values)
        notes.append(
            f"{title!r} has no unit. It was read as {unit.replace('w', 'W')}, "
            "the only one in which its figures fit cars."
        )
    if unsure and unit == "wh" and table.separator and max(values, default=0) < 1000:
        notes.append(f"In {title!r}, {mark!r} was read as marking thousands of Wh.")
        mark = "." if mark == "," else ","
    return Energies(column, title, mark, unit)


@dataclass(frozen=True, slots=True)
class Durations:
    column: int
    mark: str
    unit: str | None

    def of(self, row: Row) -> timedelta | None:
        cell = row.cells[self.column]
        with suppress(ValueError):
            return read_duration(cell)
        with suppress(ValueError, OverflowError):
            if self.unit:
                return timedelta(seconds=min(number(cell, self.mark) * SECONDS[self.unit], 1e10))
        return None


def durations(table: Table, column: int, unit: str | None, *, needed: bool) -> Durations:
    cells = [row.cells[column] for row in table.rows]
    mark, unsure = likely_mark(cells)
    if needed and unit is None and any(_numbers(cells, mark)):
        raise ValueError(
            f"line {table.header_line}: {table.header[column][:40]!r} has no unit. Put (h), (min) "
            "or (s) in its title, or give --columns duration=:h, duration=:min or duration=:s."
        )
    if unsure and unit == "s" and table.separator:  # No stay lasts 3.6 seconds.
        mark = "." if mark == "," else ","
    return Durations(column, mark, unit)


def _only_possible_unit(table: Table, key: str, title: str, values: Sequence[float]) -> str:
    if max(values, default=0) < _LEAST_WH:
        return "kwh"
    if 4 * sum(value > MOST_KWH for value in values) >= len(values):
        return "wh"
    choices = " or ".join(f"{key}=:{unit.replace('w', 'W')}" for unit in KWH)
    raise ValueError(
        f"line {table.header_line}: {title!r} has no unit, and its figures, up to "
        f"{max(values):g}, could be kWh or Wh. Put the unit in its title, or give "
        f"--columns {choices}."
    )


def _split(cell: str) -> tuple[str, str | None]:
    if cell[-1:] in ("h", "H") and (found := _SUFFIX.fullmatch(cell[:80])) and found[2]:
        return found[1], found[2].lower()
    return cell, None


def _numbers(cells: Sequence[str], mark: str) -> list[float]:
    values = []
    for cell in cells:
        with suppress(ValueError):
            values.append(number(cell, mark))
    return values
