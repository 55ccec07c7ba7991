"""Tables with the hours or the days across the top, laid out again with a row for each price."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import pairwise

from csms.formats.prices.series import MAX_PERIODS, PriceError
from csms.formats.prices.sheet import Sheet
from csms.formats.prices.stamps import clocks_in, is_time, number_in
from csms.formats.tables import Row

_FEWEST = 5


def hours_across(header: Sequence[str]) -> list[int]:
    """The columns whose titles count through a day from its start."""
    if len(header) < _FEWEST:
        return []
    numbers = {i: n.number for i, cell in enumerate(header[:400]) if (n := number_in(cell))}
    values = list(numbers.values())
    rising = all(0 <= b - a <= 2 for a, b in pairwise(values))
    if rising and len(set(values)) >= _FEWEST and values[0] <= 1:
        return list(numbers)
    clocks = {i: pair[0].clock for i, cell in enumerate(header[:400]) if (pair := clocks_in(cell))}
    if len(set(clocks.values())) >= _FEWEST and (min(clocks.values(), key=_length) or 0) == 0:
        return list(clocks)
    return list(clocks) if len(set(clocks.values())) >= 23 else []


def _length(clock: timedelta | None) -> timedelta:
    return clock or timedelta()


def days_across(header: Sequence[str]) -> list[int]:
    """The columns whose titles are dates, beside a first one for the hours."""
    days = [i for i, cell in enumerate(header[:400]) if cell[:1].isdigit() and is_time(cell)]
    filled = sum(map(bool, header[1:400]))
    return days if len(days) > 1 and days[0] > 0 and len(days) == filled else []


def downwards(sheet: Sheet, across: Sequence[int], kept: Sequence[int], title: str) -> Sheet:
    """The `kept` columns, then one called `title` for the titles `across`, then `price`."""
    if len(sheet.rows) * len(across) > MAX_PERIODS:
        raise PriceError(f"more than {MAX_PERIODS:,} prices. Export a shorter time")
    cells = [(row, i) for row in sheet.rows for i in across]
    if title == "date":
        cells.sort(key=lambda cell: cell[1])
    rows = [
        Row(row.line, [*(row.cells[k] for k in kept), sheet.header[i], row.cells[i]])
        for row, i in cells
    ]
    return sheet.with_rows(rows, [*(sheet.header[k] for k in kept), title, "price"])
