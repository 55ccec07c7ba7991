"""Tell a price file's format from its content, and read it."""

import re
from contextlib import suppress
from dataclasses import replace

from csms.formats import tables
from csms.formats.prices.a44 import read_a44
from csms.formats.prices.amounts import is_number
from csms.formats.prices.columns import Row, heading_score, is_time
from csms.formats.prices.from_json import read_json
from csms.formats.prices.series import MAX_BYTES, NoPrices, PriceError, ReadOptions, Series
from csms.formats.prices.table import read_table
from csms.formats.prices.units import Unit, given_unit, unit_in
from mechanisms.text import decode

_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d|\d{10}")
_DECLARED = re.compile(rb"""<\?xml[^>]{1,80}encoding=["']([\w-]{1,20})["']""")
_DOCUMENT = re.compile(r'<|\{|\[\s*[\[{\]"\d]')


def read_prices(data: bytes, options: ReadOptions | None = None) -> Series:
    """Raises `PriceError`, whose message lacks only the file's name."""
    options = options or ReadOptions()
    given_unit(options)
    if len(data) > MAX_BYTES:
        raise PriceError(f"larger than {MAX_BYTES // 2**20} MiB. Export a shorter time")
    try:
        text = decode(data).strip()
    except ValueError as error:
        if declared := _DECLARED.match(data):
            with suppress(LookupError, UnicodeError):
                return read_a44(data.decode(declared[1].decode()), options)
        if data.lstrip()[:1] in (b"<", b"{", b"["):
            raise PriceError(str(error)) from None
        return _from_table(data, options)  # A workbook, or a spreadsheet's own code page.
    if not text:
        raise NoPrices("it is empty")
    if _DOCUMENT.match(text):
        return read_a44(text, options) if text[0] == "<" else read_json(text, options)
    return _from_table(data, options)


def _score(cells: list[str]) -> int:
    """A header beats a row of prices, which is all that a file without one has."""
    if len(cells) < 2:
        return 0
    if any(_DATE.search(cell[:60]) for cell in cells):
        return int(any(map(is_time, cells)) and any(map(is_number, cells)))
    return 1 + heading_score(cells)


def _from_table(data: bytes, options: ReadOptions) -> Series:
    try:
        table = tables.read_table(data, _score, legacy=True)
    except tables.TableError as error:
        raise PriceError(str(error)) from None
    header, body, notes = table.header, table.rows, list(table.notes)
    if len(header) < 2:
        raise PriceError(
            f"line {table.header_line}: this is no table of prices."
            " It needs a column of times and one of prices"
        )
    if any(map(is_time, header)):
        blank = [""] * len(header)
        above = [row for row in table.titles if any(map(is_time, row.cells))]
        above = [tables.Row(line, cells + blank[len(cells) :]) for line, cells in above]
        header, body = blank, [*above, tables.Row(table.header_line, header), *body]
    elif body and _is_units_row(body[0].cells):
        header = [
            f"{name} {unit}".strip() for name, unit in zip(header, body[0].cells, strict=False)
        ]
        body = body[1:]
    remarks = len(table.totals)
    while body and _is_remark(body[-1].cells):
        body.pop()
        remarks += 1
    rows: list[Row] = []
    for line, cells in body:
        if cells[0].startswith("#") and not any(map(is_time, cells)):
            remarks += 1
        elif any(cells[len(header) :]):
            raise PriceError(
                f"line {line}: more cells than the header has. Put decimal commas in quotes"
            )
        else:
            rows.append((f"line {line}", cells))
    if remarks:
        notes.append(f"{remarks} row(s) of totals or remarks are left out.")
    series = read_table(
        header,
        rows,
        options,
        unit=" ".join(c for _, cells in table.titles for c in cells if "wh" in c.lower()),
        mark="." if table.separator is None else None,
    )
    return replace(series, notes=(*notes, *series.notes))


def _is_units_row(cells: list[str]) -> bool:
    return any(unit_in(cell) != Unit() for cell in cells) and not any(map(_DATE.search, cells))


def _is_remark(cells: list[str]) -> bool:
    """Such as a credit under the table."""
    return sum(map(bool, cells)) == 1 and cells[0][:1].isalpha() and not is_time(cells[0])
