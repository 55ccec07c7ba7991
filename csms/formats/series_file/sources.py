"""From a file's bytes to a table with a time and figures in each row."""

import re
from collections.abc import Mapping
from dataclasses import replace

from csms.formats.json_table import is_json, json_table, parse
from csms.formats.numbers import possible_marks
from csms.formats.power_units import unit_in, unit_named
from csms.formats.series_file import green_button, nem12
from csms.formats.series_file.reshape import is_across, stacked, turned, with_one_date
from csms.formats.series_file.titles import ENERGY, POWER, TIME, VALUE, said
from csms.formats.split_times import with_clocks, with_every_date
from csms.formats.tables import Row, Table, plain, read_table, text_of, without_footer
from csms.formats.timestamps import has_date

# A row of data that was cut at its decimal commas, and not at its separators.
_UNPARTED = re.compile(r"\d[\d./:+ TZ-]{4,40}[;\t|]")
_WITH_UNIT = re.compile(r"(.*\d) ?([kKM]?[wW][hH]?)")


def table_in(data: bytes, named: Mapping[str, str]) -> Table:
    start = text_of(data[:400], lenient=True).lstrip()
    if start.startswith("<"):
        return green_button.as_table(data)
    if is_json(start):
        return with_one_date(json_table(parse(text_of(data))))
    table = read_table(data, lambda cells: _score(cells, named), legacy=True, below=_heads_data)
    if nem12.is_nem12(table):
        return nem12.as_table(table)
    if is_across(table.header):
        return turned(without_footer(table))
    if _is_data(table.header):
        first = Row(table.header_line, table.header)
        header = [f"column {n}" for n in range(1, len(table.header) + 1)]
        table = replace(table, header=header, rows=[first, *table.rows])
    table = with_every_date(_with_units(table))
    return stacked(with_clocks(with_one_date(without_footer(table))))


def figure_and_unit(cell: str) -> tuple[str, str | None]:
    """Of a cell such as `1.5 kW`."""
    if cell[-1:] in ("W", "w", "h", "H") and (found := _WITH_UNIT.fullmatch(cell[:80])):
        return found[1], unit_named(found[2])
    return cell, None


def _score(cells: list[str], named: Mapping[str, str]) -> int:
    if nem12.is_first_record(cells):
        return 100
    if is_across(cells):
        return 50
    cells = [cell for cell in cells[:200] if cell]
    if cells and _UNPARTED.match(cells[0]):
        return 0
    if len(cells) < 2 or _is_data(cells):
        return len(cells) >= 2
    texts = [said(cell) for cell in cells]
    timed = any(TIME.search(text) for text in texts)
    valued = any(map(unit_in, cells)) or any(
        kind.search(text) for text in texts for kind in (POWER, ENERGY, VALUE)
    )
    asked = {plain(title) for title in named.values()}.intersection(map(plain, cells))
    return 2 + timed + valued + 2 * len(asked)


def _heads_data(cells: list[str], below: list[list[str]]) -> int:
    """Points for standing right above rows of data, since a preamble may look like a header."""
    if sum(map(bool, cells)) < 2 or _is_data(cells):
        return 0
    rows = [row for row in below if sum(map(bool, row)) > 1 and not _is_units(row)][:3]
    return 20 * (bool(rows) and all(map(_is_data, rows)))


def _is_data(cells: list[str]) -> bool:
    cells = [cell for cell in cells[:60] if cell]
    dated = [cell for cell in cells if has_date(cell)]
    figures = [cell for cell in cells if possible_marks(figure_and_unit(cell)[0])]
    return bool(dated) and len({*dated, *figures}) > 1 and bool(figures or len(dated) > 1)


def _is_units(cells: list[str]) -> bool:
    return any(map(unit_named, cells)) and not any(re.match(r"[-+]?\d", cell) for cell in cells)


def _with_units(table: Table) -> Table:
    """With names and units in one title, where each has a row of its own."""
    if sum(bool(unit_named(cell)) for cell in table.header) > 1 and table.titles:
        names = max(
            (row.cells for row in table.titles[::-1][:5]), key=lambda cells: len(set(cells))
        )
        if len(set(names)) > 2 and not names[0]:
            units = Row(table.header_line, table.header)
            names = [*names, *[""] * len(table.header)][: len(table.header)]
            table = replace(table, header=names, rows=[units, *table.rows])
    if not table.rows or not _is_units(cells := table.rows[0].cells):
        return table
    header = [
        f"{title} ({cell.strip('[]()')})".strip() if cell else title
        for title, cell in zip(table.header, cells, strict=False)
    ]
    return replace(table, header=header, rows=table.rows[1:])
