"""A time that is spread over columns or rows, or written as a bare number, made plain again."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta

from csms.formats.across import evenly_spaced
from csms.formats.day_parts import clocks_in
from csms.formats.tables import Row, Table, words
from csms.formats.timestamps import has_date, read_stamp

_PARTS = {
    "year": ("year", "jahr", "annee", "jaar", "ano", "anno"),
    "month": ("month", "monat", "mois", "maand", "mes", "mese"),
    "day": ("day", "tag", "jour", "dag", "dia", "giorno"),
    "hour": ("hour", "stunde", "heure", "uur", "hora", "ora"),
    "minute": ("minute", "minuut", "minuto"),
}
_CLOCK_TITLE = re.compile(
    r"(?:(?:usage|start|end|stop|interval|local) ?)*"
    r"(?:time|uhrzeit|zeit|heure|tijd|hora|ora|tid|cas|von|bis|from|to|start|end)"
    r"(?: (?:of day|von|bis|from|to|start|end|utc))?"
)
_FEWEST_STEPS = 23
_FRACTION = re.compile(r"[01](?:[.,]0+)?|0?[.,](\d{1,20})")
_DIGITAL = re.compile(r"(?:[01]\d|2[0-3])[0-5][05]|2400")


def part_columns(table: Table) -> dict[str, int]:
    """Where the year, month and day stand as numbers, with any hour and minute. Else empty."""
    texts = [words(title) for title in table.header]
    at = {
        part: i for part, names in _PARTS.items() for i, text in enumerate(texts) if text in names
    }
    date = [at.get(part, -1) for part in ("year", "month", "day")]
    numbers = (
        table.rows and -1 not in date and all(table.rows[0].cells[i].isdecimal() for i in date)
    )
    return at if numbers else {}


def joined(table: Table, parts: list[int], mark: str, title: str) -> Table:
    """With the first of these columns holding all of them, and the others empty."""

    def cells_of(cells: list[str], text: str) -> list[str]:
        return [text if i == parts[0] else "" if i in parts else one for i, one in enumerate(cells)]

    rows = [
        Row(line, cells_of(cells, mark.join(cells[i].zfill(2) for i in parts)))
        for line, cells in table.rows
    ]
    return replace(table, header=cells_of(table.header, title), rows=rows)


def with_clocks(table: Table) -> Table:
    """With `hh:mm:ss` where times beside a date are fractions of a day, or run from 15 to 2400."""
    dated = False
    for column, title in enumerate(table.header if table.rows else ()):
        first = [row.cells[column] for row in table.rows[:3]]
        if not dated:
            dated = all(map(_is_day, first))
        elif all(_FRACTION.fullmatch(cell) or cell.isdecimal() for cell in first):
            cells = list(
                dict.fromkeys(row.cells[column] for row in table.rows if row.cells[column])
            )
            if clocks := _clocks(cells, titled=bool(_CLOCK_TITLE.fullmatch(words(title)))):
                rows = [
                    Row(line, [*row[:column], clocks.get(row[column], ""), *row[column + 1 :]])
                    for line, row in table.rows
                ]
                table = replace(table, rows=rows)
    return table


def _clocks(cells: list[str], *, titled: bool) -> dict[str, str]:
    """Under another title, only fractions that go round the day in even steps are times."""
    fractions = [_FRACTION.fullmatch(cell) for cell in cells]
    if all(fractions) and (decimals := max((len(f[1] or "") for f in fractions if f), default=0)):
        clocks = [roundest(timedelta(days=float(c.replace(",", "."))), decimals) for c in cells]
        if not (titled or (len(cells) >= _FEWEST_STEPS and evenly_spaced(clocks))):
            return {}
        seconds = (round(clock.total_seconds()) for clock in clocks)
        texts = (f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds)
        return dict(zip(cells, texts, strict=True))
    digital = titled and all(_DIGITAL.fullmatch(cell.zfill(4)) for cell in cells)
    if digital and any(int(cell) >= 100 for cell in cells):
        return {cell: f"{int(cell) // 100:02}:{int(cell) % 100:02}" for cell in cells}
    return {}


def roundest(clock: timedelta, decimals: int) -> timedelta:
    """The roundest time that a count of days with so few decimals can stand for."""
    seconds = clock.total_seconds()
    for step in (3600, 900, 300, 60):
        if abs((near := round(seconds / step) * step) - seconds) <= 43200 / 10**decimals + 1:
            return timedelta(seconds=near)
    return clock


def with_every_date(table: Table) -> Table:
    """Where the first column has a date once, beside its day's first row or on a row above them."""
    rows = table.rows
    if len(rows) < 3 or len(table.header) < 2 or not _is_day(rows[0].cells[0]):
        return table
    heading = not any(rows[0].cells[1:])
    if not (heading or not rows[1].cells[0]):
        return table
    day, filled = "", []
    for line, cells in rows:
        if cells[0] and _is_day(cells[0]):
            day = cells[0]
            if not any(cells[1:]):
                continue
        elif clocks_in(cells[0]):
            cells = [f"{day} {cells[0]}", *cells[1:]]
        elif not cells[0] and any(map(clocks_in, cells[1:3])):
            cells = [day, *cells[1:]]
        filled.append(Row(line, cells))
    return replace(table, rows=filled)


def with_late_midnights(moments: Sequence[datetime]) -> list[datetime] | None:
    """Where 00:00 stands beside the last time of its own date, it means 24:00. Else `None`."""
    if any(moment.tzinfo for moment in moments):
        return None
    late = [i for i, moment in enumerate(moments) if moment.time() == time()]
    moved = list(moments)
    for index in late:
        beside = [m for m in moments[max(0, index - 2) : index + 3] if m != moments[index]]
        same_day = [moment for moment in beside if moment.date() == moments[index].date()]
        if len(same_day) != 2 or min(same_day).hour < 22:
            return None
        if max(same_day) not in moments[max(0, index - 1) : index + 2]:
            return None
        moved[index] += timedelta(days=1)
    return moved if late else None


def _is_day(cell: str) -> bool:
    try:
        return has_date(cell) and not read_stamp(cell).clock
    except ValueError:
        return False
