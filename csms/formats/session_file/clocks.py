"""Rewrites times that only their whole column explains: bare hours, and ranges in one cell."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from csms.formats.columns import shape
from csms.formats.numbers import own_mark
from csms.formats.session_file.figures import numbers
from csms.formats.session_file.layout import Layout, quoted, sample
from csms.formats.tables import Row, Table, is_blank
from csms.formats.timestamps import halves, read_stamp

_POINTED = re.compile(r"\d\d?\.[0-5]\d")


def with_range_split(table: Table, layout: Layout) -> Table:
    """With a column each for the start and the end of `16.03.2026 08:10 - 14:10`."""
    rows = sample(table)
    for column, title in enumerate(table.header):
        if 2 * sum(_is_range(row.cells[column]) for row in rows) > len(rows):
            parts = [halves(row.cells[column]) for row in table.rows]
            day = layout.columns.get("arrival", ())[:1]
            day = day if day and day != (column,) and shape(table, day[0]) == "date" else ()
            layout.columns["arrival"] = (*day, len(table.header))
            layout.columns["departure"] = (len(table.header) + 1,)
            table = _with_column(table, title, [start for start, _ in parts])
            return _with_column(table, title, [end for _, end in parts])
    return table


def with_clock(
    table: Table, layout: Layout, key: str, spare: Sequence[int], *, has_day: bool
) -> Table:
    """With a time of day for a date whose hour is a number: 8, 8.5, 8.30, 0830 or 0.354."""
    first, *rest = layout.columns[key]
    kind = shape(table, first)
    day: tuple[int, ...]
    if kind in ("date", "midnight"):
        day, hours = (first,), rest or spare
    elif kind is None and not rest and (has_day or key != "arrival"):
        day, hours = (), [first]
    else:
        return table
    for column in hours:
        if shape(table, column) is None and (found := _seconds(table, column)):
            seconds, how = found
            if how == "whole hours" and (minute := layout.columns.get(f"{key}_minute")):
                minutes = numbers((row.cells[minute[0]] for row in table.rows), ".")
                seconds = [
                    None if s is None or m is None else s + 60 * m
                    for s, m in zip(seconds, minutes, strict=True)
                ]
                how = f"hours, with the minutes in {quoted(table, minute[0])}"
            layout.notes.append(f"{quoted(table, column)} was read as {how}.")
            layout.columns[key] = (*day, len(table.header))
            return _with_column(table, table.header[column], list(map(_clock, seconds)))
    return table


def _seconds(table: Table, column: int) -> tuple[list[float | None], str] | None:
    cells = [row.cells[column] for row in table.rows]
    values = numbers(cells, own_mark("".join(cells)))
    known = [value for value in values if value is not None]
    if not known or min(known) < 0 or 2 * len(known) < len(cells):
        return None
    whole = all(value.is_integer() for value in known)
    if whole and max(known) <= 24:
        scale, split, how = 3600, 0, "whole hours"
    elif whole and max(known) <= 2400 and all(value % 100 < 60 for value in known):
        scale, split, how = 1, 100, "hours and minutes"
    elif max(known) < 1:
        scale, split, how = 86400, 0, "a spreadsheet's fractions of a day"
    elif max(known) > 24:
        return None
    elif all(_POINTED.fullmatch(cell) or is_blank(cell) for cell in cells):
        scale, split, how = 100, 100, "hours and minutes"
    else:
        scale, split, how = 3600, 0, "hours with decimals"

    def seconds(value: float) -> float:
        count = round(value * scale)
        return count // split * 3600 + count % split * 60 if split else count

    return [None if value is None else seconds(value) for value in values], how


def _clock(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}"


def _is_range(cell: str) -> bool:
    if ":" in cell:
        with suppress(ValueError):
            return all(read_stamp(half).clock is not None for half in halves(cell))
    return False


def _with_column(table: Table, title: str, cells: Sequence[str]) -> Table:
    width = len(table.header)
    rows = [
        Row(row.line, [*row.cells[:width], cell, *row.cells[width:]])
        for row, cell in zip(table.rows, cells, strict=True)
    ]
    return replace(table, header=[*table.header, title], rows=rows)
