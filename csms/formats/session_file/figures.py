"""A column's numbers, each of which may have a unit of energy after it."""

import re
from collections.abc import Iterable

from csms.formats.numbers import likely_mark, number
from csms.formats.tables import Table

_SUFFIX = re.compile(r"(.*?)\s?([km]?wh)", re.IGNORECASE | re.DOTALL)


def split_unit(cell: str) -> tuple[str, str | None]:
    if cell[-1:] in ("h", "H") and (found := _SUFFIX.fullmatch(cell[:80])):
        return found[1], found[2].lower()
    return cell, None


def texts(table: Table, column: int) -> list[str]:
    return [split_unit(row.cells[column])[0] for row in table.rows]


def figures(table: Table, column: int, mark: str | None = None) -> list[float | None]:
    """One for each row: None where there is no number."""
    cells = texts(table, column)
    return numbers(cells, mark or likely_mark(cells)[0])


def numbers(cells: Iterable[str], mark: str) -> list[float | None]:
    values: list[float | None] = []
    for cell in cells:
        try:
            values.append(number(cell, mark))
        except ValueError:
            values.append(None)
    return values
