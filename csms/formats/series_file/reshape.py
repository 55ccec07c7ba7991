"""Tables of other shapes, laid out again with one time in each row."""

import re
from dataclasses import replace
from datetime import timedelta

from csms.formats.across import days_across, downwards, evenly_spaced, hours_across
from csms.formats.day_parts import clocks_in, number_in
from csms.formats.power_units import unit_in
from csms.formats.series_file.titles import TIME, TOTAL, said
from csms.formats.split_times import joined, part_columns
from csms.formats.tables import Row, Table, is_blank

_AROUND = re.compile(r"\s*[(\[].*|^(?:kwh?|wh)[ _](?=\d\d?:)|[ _](?:kwh?|wh)$", re.IGNORECASE)
_DOTTED = re.compile(r"(?<=\d)\.(?=\d\d\b)")
_WHOLE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_LEAST_ACROSS = 6
_LEAST_NUMBERED = 23


def is_across(header: list[str]) -> bool:
    return bool(_slots(header) or _days(header))


def turned(table: Table) -> Table:
    """A column for each time of day, or for each day, as a row for each time."""
    days = _days(table.header)
    slots = days or _slots(table.header)
    kept = [
        i
        for i, title in enumerate(table.header)
        if i not in slots and not TOTAL.search(said(title)) and not unit_in(title)
    ]
    units = {unit for i in ([0] if days else slots) if (unit := unit_in(table.header[i]))}
    numbered = all(slot.isdecimal() for slot in slots.values())
    rows = downwards(table.rows, slots, [0] if days else kept, days=bool(days))
    if numbered:  # Most days have no 25th hour.
        rows = [row for row in rows if not is_blank(row.cells[-1])]
    value = f"value ({units.pop()})" if len(units) == 1 else "value"
    header = (
        [_AROUND.sub("", table.header[0]) or "hour", "date", value]
        if days
        else [*(table.header[i] for i in kept), "period" if numbered else "time", value]
    )
    note = f"Its {'dates' if days else 'times'} were read from the titles of its columns."
    return replace(table, header=header, rows=rows, notes=[*table.notes, note])


def _days(header: list[str]) -> dict[int, str]:
    """More than the two dates of a preamble's "from" and "to"."""
    days = {i: header[i] for i in days_across(header)}
    return (
        days
        if len(days) > 2 and not any(":" in day.removesuffix("00:00:00") for day in days.values())
        else {}
    )


def _slots(header: list[str]) -> dict[int, str]:
    """The columns that are times of day, as a cell would write them, but never a row of figures."""
    whole = {i: title for i, title in enumerate(header) if _WHOLE.match(title)}
    if len(whole) >= _LEAST_ACROSS and len(whole) >= sum(map(bool, header)) - 4:
        return whole
    bare = [_DOTTED.sub(":", _AROUND.sub("", title[:60])) for title in header[:400]]
    if len(across := hours_across(bare)) < _LEAST_ACROSS:
        return {}
    if numbers := [number for i in across if (number := number_in(bare[i]))]:
        if numbers[0].is_range:
            return {i: bare[i] for i in across}
        run = [one.number for one in numbers]
        counts = len(run) >= _LEAST_NUMBERED and run == list(range(run[0], run[0] + len(across)))
        return dict(zip(across, map(str, run), strict=True)) if counts else {}
    clocks = [pair[0].clock or timedelta() for i in across if (pair := clocks_in(bare[i]))]
    if not evenly_spaced(clocks):
        return {}
    return {i: bare[i] for i in across} | ({} if clocks[-1] else {across[-1]: "24:00"})


def stacked(table: Table) -> Table:
    """Tables that stand side by side under the same titles, one under the other."""
    header = table.header
    width = header.index(header[0], 1) if header[0] and header[0] in header[1:] else 0
    starts = range(0, len(header) - width + 1, width) if width > 1 else range(0)
    if len(starts) < 2 or not TIME.search(said(header[0])):
        return table
    if any(header[start : start + width] != header[:width] for start in starts):
        return table
    rows = [
        Row(row.line, [*cells, f"block {number}"])
        for number, start in enumerate(starts, 1)
        for row in table.rows
        if any(cells := row.cells[start : start + width])
    ]
    return replace(table, header=[*header[:width], "block"], rows=rows)


def with_one_date(table: Table) -> Table:
    """With the columns for a year, a month and a day joined, and those for an hour and a minute."""
    if not (at := part_columns(table)):
        return table
    table = joined(table, [at["year"], at["month"], at["day"]], "-", "date")
    if at.keys() >= {"hour", "minute"}:
        return joined(table, [at["hour"], at["minute"]], ":", "time")
    return table
