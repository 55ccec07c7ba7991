"""Write CSV in which no text can become a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

Cell = str | int | Decimal | None

# A spreadsheet that expects semicolons or tabs starts a cell after one, whatever the quotes say.
_SIGNS = r"""[\s"\x00-\x1f]*[=+\-@\uff1d\uff0b\uff0d\uff20]"""
_FORMULA = re.compile(rf"(?:^|(?<=[;\t\r\n]))(?='*{_SIGNS})|^(?=[\t\r\n])")
_GUARD = re.compile(rf"^'|(?<=[;\t\r\n])'(?='*{_SIGNS})")


def as_text(text: str) -> str:
    """With an apostrophe wherever a formula could begin."""
    return _FORMULA.sub("'", text)


def from_text(cell: str) -> str:
    """Without those apostrophes, or one that was typed to keep a number as text."""
    return _GUARD.sub("", cell)


def write_csv(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> bytes:
    """UTF-8 with a byte-order mark, without which Excel assumes a legacy code page."""
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(header)
    writer.writerows([_cell(cell) for cell in row] for row in rows)
    return out.getvalue().encode("utf-8-sig", errors="replace")


def _cell(cell: Cell) -> str | int | None:
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    return as_text(cell.replace("\0", "\ufffd")) if isinstance(cell, str) else cell
