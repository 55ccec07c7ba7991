"""The header and rows of a price file that is text or a workbook."""

import re
from dataclasses import replace

from csms.formats import tables
from csms.formats.across import days_across, hours_across
from csms.formats.prices.amounts import is_number
from csms.formats.prices.columns import PRICE
from csms.formats.prices.series import PriceError, ReadOptions, Series
from csms.formats.prices.sheet import Sheet
from csms.formats.prices.stamps import is_time
from csms.formats.prices.table import read_sheet
from csms.formats.prices.timing import TIME
from csms.formats.prices.units import Unit, unit_in, words
from csms.formats.split_times import with_clocks
from csms.formats.tables import Row, Table

_DATE = re.compile(r"\d[-/.]\d\d?[-/.]\d|\d{10}")
_OMIE = re.compile(rb'(?i)\A(?:\xef\xbb\xbf)?"?MARGINALPDBC(?:PT)?"?([;,\t])[;,\t]*\r?\n')
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$|#+$)")  # Not a spreadsheet's error.
_YEN = "円/kWh".encode("cp932")


def read_table(data: bytes, options: ReadOptions) -> Series:
    if found := _OMIE.match(data):  # Its columns have no titles.
        header = found[1].join([b"year", b"month", b"day", b"period", b"PT", b"ES"])
        data = found[0] + header + b"\n" + data[found.end() :]
    elif _YEN in data[:2000]:
        data = data.decode("cp932", "replace").encode()
    try:
        table = tables.read_table(data, _score, legacy=True)
    except tables.TableError as error:
        raise PriceError(str(error)) from None
    if len(table.header) < 2:
        raise PriceError(
            f"line {table.header_line}: this is no table of prices."
            " It needs a column of times and one of prices"
        )
    table = _headed(table)
    body, footer = list(table.rows), list[Row]()
    while body and _is_remark(body[-1].cells, len(table.header)):
        footer.append(body.pop())
    rows = []
    for row in body:
        if _COMMENT.match(row.cells[0]) and not any(map(is_time, row.cells)):
            footer.append(row)
        elif any(row.cells[len(table.header) :]):
            raise PriceError(
                f"line {row.line}: more cells than the header has. Put decimal commas in quotes"
            )
        else:
            rows.append(row)
    notes = list(table.notes)
    if remarks := len(table.totals) + len(footer):
        notes.append(f"{remarks} row(s) of totals or remarks are left out.")
    table = with_clocks(replace(table, rows=rows, footer=footer[:30]))
    series = read_sheet(Sheet(table, mark="." if table.separator is None else None), options)
    return replace(series, notes=(*notes, *series.notes))


def _score(cells: list[str]) -> int:
    """A header beats a row of prices, which is all that a file without one has."""
    if len(cells) < 2:
        return 0
    if days_across(cells):
        return 3
    if any(_DATE.search(cell[:60]) for cell in cells):
        return int(any(map(is_time, cells)) and any(map(is_number, cells)))
    if hours_across(cells):
        return 4
    if sum(map(bool, cells)) < 2:
        return 1 if all(cells[1:]) else 0
    if any(map(is_number, cells)):
        return 1
    line = " ".join(words(" ".join(cell[:1000] for cell in cells[:100])))
    return 1 + bool(TIME.search(line)) + bool(PRICE.search(line) or "wh" in line)


def _headed(table: Table) -> Table:
    """With blank titles if it has none, and with a row of units under them moved into them."""
    header, rows = table.header, table.rows
    if any(map(is_time, header)) and not days_across(header):
        blank = [""] * len(header)
        data = [row for row in table.titles if any(map(is_time, row.cells))]
        titles = [row for row in table.titles if row not in data]
        data = [Row(line, cells + blank[len(cells) :]) for line, cells in data]
        rows = [*data, Row(table.header_line, header), *rows]
        if titles and titles[-1].line == rows[0].line - 1 and len(titles[-1].cells) == len(blank):
            blank = titles.pop().cells
        return replace(table, header=blank, rows=rows, titles=titles)
    if len(rows) > 1 and not any(_DATE.search(c) or is_number(c) for c in rows[0].cells):
        below = rows[0].cells
        if any(unit_in(cell) != Unit() for cell in below):
            header = [f"{name} {unit}".strip() for name, unit in zip(header, below, strict=False)]
        elif re.search(r"\d", "".join(below)):
            return table
        return replace(table, header=header, rows=rows[1:])
    return table


def _is_remark(cells: list[str], width: int) -> bool:
    """Such as a credit under the table, or a count of its lines."""
    few = sum(map(bool, cells)) <= max(1, width // 3)
    worded = cells[0] != "" and not cells[0].lstrip("+-")[:1].isdigit()
    return few and worded and not any(is_time(cell) or _DATE.match(cell) for cell in cells)
