"""Tables with the hours or the days across the top, laid out again with a row for each figure."""

import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from itertools import pairwise

from csms.formats.day_parts import clocks_in, number_in
from csms.formats.tables import MAX_ROWS, Row, TableError
from csms.formats.timestamps import has_date

_FEWEST = 5
_WIDEST = 400
_FIGURE = re.compile(r"\d+([.,]\d+)?")


def hours_across(header: Sequence[str]) -> list[int]:
    """The columns whose titles count through a day."""
    if len(header) < _FEWEST:
        return []
    titles = list(enumerate(header[:_WIDEST]))
    numbers = {i: n.number for i, cell in titles if (n := number_in(cell))}
    values = list(numbers.values())
    rising = all(0 <= b - a <= 2 for a, b in pairwise(values))
    if rising and len(set(values)) >= _FEWEST and values[0] <= 1:
        return list(numbers)
    clocks = {i: pair[0].clock or timedelta() for i, cell in titles if (pair := clocks_in(cell))}
    times = list(clocks.values())
    if len(set(times)) < _FEWEST:
        return []
    return list(clocks) if not min(times) or len(set(times)) >= 23 or evenly_spaced(times) else []


def evenly_spaced(clocks: Sequence[timedelta]) -> bool:
    """By a step that meters and markets use."""
    gaps = [(later - earlier).total_seconds() / 60 % 720 for earlier, later in pairwise(clocks)]
    return any(gaps.count(step) >= 0.8 * len(gaps) for step in (5, 10, 15, 30, 60))


def days_across(header: Sequence[str]) -> list[int]:
    """The columns whose titles are dates, beside a first one for the hours."""
    days = [
        i
        for i, cell in enumerate(header[:_WIDEST])
        if cell[:1].isdigit() and not _FIGURE.fullmatch(cell) and has_date(cell)
    ]
    filled = sum(map(bool, header[1:_WIDEST]))
    return days if len(days) > 1 and days[0] > 0 and len(days) == filled else []


def downwards(
    rows: Sequence[Row], across: Mapping[int, str], kept: Sequence[int], *, days: bool = False
) -> list[Row]:
    """In order of time: the `kept` cells, what `across` calls a column, and that column's figure."""
    if len(rows) * len(across) > MAX_ROWS:
        raise TableError(f"it has more than {MAX_ROWS:,} values. Export a shorter time.")
    cells = [(row, i) for row in rows for i in across]
    if days:
        cells.sort(key=lambda cell: cell[1])
    return [
        Row(row.line, [*(row.cells[k] for k in kept), across[i], row.cells[i]]) for row, i in cells
    ]
