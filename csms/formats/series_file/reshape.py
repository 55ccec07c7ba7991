"""Tables of other shapes, laid out again with one time in each row."""

import re
from dataclasses import replace
from itertools import pairwise

from csms.formats.power_units import unit_in
from csms.formats.series_file.titles import TIME, TOTAL, said
from csms.formats.tables import MAX_ROWS, Row, Table, TableError, is_blank

_CLOCK = re.compile(r"(\d\d?)[:.h](\d\d)(?::00)?(?: ?[ap]m)?", re.IGNORECASE)
_RANGE = re.compile(
    r"\d\d?(?:[:.]\d\d)?(?: ?[ap]m)? ?(?:-|\u2013|to) ?\d\d?(?:[:.]\d\d)?(?: ?[ap]m)?", re.I
)
_NUMBERED = re.compile(
    r"(?:hh?|he|hr|hour|hora|ora|stunde|uur|q|p|period|interval|kwh)?[ _]?(\d{1,3})h?", re.I
)
_AROUND = re.compile(r"\s*[(\[].*|^(?:kwh?|wh)[ _](?=\d\d?:)|[ _](?:kwh?|wh)$", re.IGNORECASE)
_WHOLE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_LEAST_ACROSS = 6
_PARTS = {
    "year": ("year", "jahr", "annee", "jaar", "ano", "anno"),
    "month": ("month", "monat", "mois", "maand", "mes", "mese"),
    "day": ("day", "tag", "jour", "dag", "dia", "giorno"),
    "hour": ("hour", "stunde", "heure", "uur", "hora", "ora"),
    "minute": ("minute", "minuut", "minuto"),
}


def is_across(header: list[str]) -> bool:
    return bool(_slots(header))


def hours_across(table: Table) -> Table:
    """A row for each day and a column for each time of day, as a row for each time."""
    slots = _slots(table.header)
    if len(slots) * len(table.rows) > MAX_ROWS:
        raise TableError(f"it has more than {MAX_ROWS} values. Split the file.")
    kept = [
        i
        for i, title in enumerate(table.header)
        if i not in slots and not TOTAL.search(said(title)) and not unit_in(title)
    ]
    units = {unit for i in slots if (unit := unit_in(table.header[i]))}
    numbered = all(slot.isdecimal() for slot in slots.values())
    rows = [
        Row(row.line, [*(row.cells[i] for i in kept), slot, row.cells[column]])
        for row in table.rows
        for column, slot in slots.items()
        if not (numbered and is_blank(row.cells[column]))  # As the 25th hour of most days.
    ]
    value = f"value ({units.pop()})" if len(units) == 1 else "value"
    header = [*(table.header[i] for i in kept), "period" if numbered else "time", value]
    note = "Its times were read from the titles of its columns."
    return replace(table, header=header, rows=rows, notes=[*table.notes, note])


def _slots(header: list[str]) -> dict[int, str]:
    """The columns that are times of day, each as a cell would write it."""
    whole = {i: title for i, title in enumerate(header) if _WHOLE.match(title)}
    if len(whole) >= _LEAST_ACROSS and len(whole) >= sum(map(bool, header)) - 4:
        return whole
    bare = {i: _AROUND.sub("", title[:60]) for i, title in enumerate(header[:400])}
    clocks = {i: text for i, text in bare.items() if _RANGE.fullmatch(text)} or {
        i: text.replace(".", ":") for i, text in bare.items() if _CLOCK.fullmatch(text)
    }
    if len(clocks) >= _LEAST_ACROSS and _goes_round(list(clocks.values())):
        last = max(clocks)
        if re.fullmatch(r"0?0:00(:00)?|12:00 ?am", clocks[last], re.IGNORECASE):
            clocks[last] = "24:00"
        return clocks
    numbers = {i: int(m[1]) for i, text in bare.items() if (m := _NUMBERED.fullmatch(text))}
    run = list(numbers.values())
    if len(run) >= 23 and run[0] <= 1 and run == list(range(run[0], run[0] + len(run))):
        return {i: str(number) for i, number in numbers.items()}
    return {}


def _goes_round(clocks: list[str]) -> bool:
    """Whether they are evenly spaced, unlike figures such as 10.25 and 11.50."""
    found = [re.match(r"(\d+)(?:[:.h](\d\d))?", clock) for clock in clocks]
    minutes = [int(one[1]) * 60 + int(one[2] or 0) for one in found if one]
    gaps = [(later - earlier) % 720 for earlier, later in pairwise(minutes)]
    return any(gaps.count(step) >= 0.8 * len(gaps) for step in (5, 10, 15, 30, 60))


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
    texts = [said(title) for title in table.header]
    at = {
        part: i for part, names in _PARTS.items() for i, text in enumerate(texts) if text in names
    }
    if not table.rows or not at.keys() >= {"year", "month", "day"}:
        return table
    if not all(table.rows[0].cells[i].isdecimal() for i in at.values()):
        return table
    rows = [Row(row.line, list(row.cells)) for row in table.rows]
    for into, parts, mark in (
        ("day", ("year", "month", "day"), "-"),
        ("hour", ("hour", "minute"), ":"),
    ):
        if at.keys() >= set(parts):
            for row in rows:
                joined = mark.join(row.cells[at[part]].zfill(2) for part in parts)
                for part in parts:
                    row.cells[at[part]] = joined if part == into else ""
    return replace(table, rows=rows)
