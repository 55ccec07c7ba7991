"""How long each stay lasted, in a unit that the title gives or that alone fits cars."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from statistics import median

from csms.formats.numbers import likely_mark, number
from csms.formats.session_file.figures import numbers
from csms.formats.session_file.layout import SECONDS, Layout, quoted
from csms.formats.session_file.titles import time_unit
from csms.formats.tables import Row, Table
from csms.formats.timestamps import read_duration

_USUAL_SECONDS = (60, 7 * 86400)
_MOST_KW = 350
_MINUTES_FIRST = re.compile(r"(?<![h:_])mm?[:_]ss", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Durations:
    column: int
    mark: str
    unit: str | None
    minutes_first: bool

    def of(self, row: Row) -> timedelta | None:
        cell = row.cells[self.column]
        with suppress(ValueError):
            return read_duration(cell) / (60 if self.minutes_first and cell.count(":") == 1 else 1)
        with suppress(ValueError, OverflowError):
            if self.unit:
                return timedelta(seconds=min(number(cell, self.mark) * SECONDS[self.unit], 1e10))
        return None


def durations(
    table: Table, layout: Layout, key: str, usual_kwh: float, *, needed: bool
) -> Durations:
    (column,) = layout.columns[key]
    title, cells = table.header[column], [row.cells[column] for row in table.rows]
    mark, unsure = likely_mark(cells)
    unit = layout.units.get(key) or time_unit(title)
    values = [value for value in numbers(cells, mark) if value and value > 0]
    if needed and unit is None and values:
        fitting = [unit for unit in SECONDS if _fits(median(values), unit, usual_kwh)]
        if len(fitting) != 1:
            cures = " or ".join(f"{key}=:{unit}" for unit in fitting or SECONDS)
            raise ValueError(
                f"line {table.header_line}: {quoted(table, column)} has no unit, and a usual stay "
                f"lasts {median(values):g}. Put the unit in its title, or give --columns {cures}."
            )
        (unit,) = fitting
        layout.notes.append(
            f"{quoted(table, column)} has no unit. It was read as {unit}, "
            "the only one in which its figures fit cars."
        )
    if unsure and unit == "s" and table.separator:  # No stay lasts 3.6 seconds.
        mark = "." if mark == "," else ","
    return Durations(column, mark, unit, bool(_MINUTES_FIRST.search(title[:200])))


def _fits(usual: float, unit: str, usual_kwh: float) -> bool:
    seconds = usual * SECONDS[unit]
    least, most = _USUAL_SECONDS
    if unit == "d":  # Only a spreadsheet counts in days, and then in fractions.
        most = 86400 - 1
    return least <= seconds <= most and usual_kwh / seconds * 3600 <= _MOST_KW
