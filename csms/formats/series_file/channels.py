"""The series in a table: each column of figures, for each meter or channel that has rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import filterfalse, pairwise
from typing import NamedTuple

from csms.formats.numbers import decimal_mark, number, own_mark, possible_marks
from csms.formats.power_units import PER_KILO, unit_columns, unit_in, unit_named
from csms.formats.series_file.moments import Moment, Timeline, place
from csms.formats.series_file.sources import figure_and_unit
from csms.formats.series_file.time_layout import TimeLayout, sample
from csms.formats.series_file.titles import CHANNEL, ENERGY, OTHER, POWER, Flow, flow_of, said
from csms.formats.skipped import Skipped
from csms.formats.tables import Table, is_blank

_DECIMAL = re.compile(r"-?\d*[.,]\d+")
_MOST_GROUPS = 500
_DAY_SECONDS = 23 * 3600


class Reading(NamedTuple):
    at: float
    seconds: float | None
    value: float | None
    line: int


@dataclass(eq=False)
class Group:
    """The rows of one meter or channel."""

    names: tuple[str, ...]
    moments: list[Moment]
    timeline: Timeline

    @cached_property
    def instants(self) -> list[float | None]:
        return place(self.moments, self.timeline)


@dataclass(eq=False)
class Channel:
    """One column, in the rows of one group. Its figures are read when they are first needed."""

    table: Table
    column: int
    group: Group
    unit: str | None
    unit_source: str
    skipped: list[Skipped] = field(default_factory=list)
    clashes: int = 0
    """How many rows give another figure for a time that already has one."""

    @property
    def title(self) -> str:
        return self.table.header[self.column] or f"column {self.column + 1}"

    @property
    def name(self) -> str:
        title = self.title if len(self.title) <= 60 else f"{self.title[:25]}...{self.title[-32:]}"
        return repr(title) + "".join(f" of {name[:60]!r}" for name in self.group.names)

    @cached_property
    def text(self) -> str:
        return said(" ".join([*self.group.names, self.title]))

    @cached_property
    def says_energy(self) -> bool:
        return bool(ENERGY.search(self.text)) and not POWER.search(self.text)

    @cached_property
    def flow(self) -> Flow:
        of_rows = flow_of(said(" ".join(self.group.names)))
        return flow_of(said(self.title)) if of_rows is Flow.UNSAID else of_rows

    @cached_property
    def values(self) -> list[float]:
        return [one.value for one in self.readings if one.value is not None]

    @cached_property
    def usual_seconds(self) -> float:
        times = [one.at for one in self.readings if one.value is not None]
        gaps = sorted(later - earlier for earlier, later in pairwise(times))
        return gaps[(len(gaps) - 1) // 2] if gaps else float("inf")

    @cached_property
    def readings(self) -> list[Reading]:
        """In order of time. Of two rows for one instant, the first with a figure counts."""
        moments, mark = self.group.moments, self._mark()
        lengths = Counter(one.length for one in moments).most_common(1)[0][0]
        fine = lengths is not None and lengths.total_seconds() < _DAY_SECONDS
        placed: dict[float, Reading] = {}
        for at, (row, _, length) in zip(self.group.instants, moments, strict=True):
            seconds = length.total_seconds() if length else None
            if fine and (seconds or 0) >= _DAY_SECONDS:
                self._skip(row.line, "a total", "it sums a day or more")
                continue
            value = self._value(row.cells[self.column], mark, row.line)
            if at is None:
                if value:
                    self._skip(row.line, "no such time", "the clocks skip that hour")
            elif (first := placed.get(at)) is None or first.value is None:
                placed[at] = Reading(at, seconds, value, row.line)
            elif value is not None:
                self.clashes += value != first.value
                self._skip(row.line, "a repeated time", f"its time is also on line {first.line}")
        return [placed[at] for at in sorted(placed)]

    def _skip(self, line: int, reason: str, detail: str) -> None:
        self.skipped.append(Skipped(line, reason, detail))

    def _value(self, cell: str, mark: str, line: int) -> float | None:
        if is_blank(cell):
            self._skip(line, "no value", f"it gives no {self.title[:40]}")
            return None
        figure, unit = figure_and_unit(cell)
        try:
            if abs(value := number(figure, mark)) > 1e12:
                raise ValueError(f"{cell[:40]!r} is too large")
            if unit and self.unit and unit.endswith("h") != self.unit.endswith("h"):
                raise ValueError(f"{cell[:40]!r} is not in {self.unit}")
        except ValueError as error:
            self._skip(line, "unreadable value", f"{self.title[:40]} {error}")
            return None
        return value * PER_KILO[unit] / PER_KILO[self.unit] if unit and self.unit else value

    def _mark(self) -> str:
        table = self.table
        cells = [figure_and_unit(row.cells[self.column])[0] for row in table.rows]
        if mark := decimal_mark(cells):
            return mark
        mark = own_mark("".join(cells))
        # A point among commas, and a comma among semicolons, are decimal marks by custom.
        if (table.separator, mark) in ((None, "."), (",", "."), (";", ",")):
            return mark
        if proved := decimal_mark(cell for row in table.rows[:500] for cell in row.cells):
            return proved
        line, cell = next((r.line, c) for r, c in zip(table.rows, cells, strict=True) if mark in c)
        raise ValueError(
            f"line {line}: the {mark!r} in {cell[:40]!r} is ambiguous: it could mark decimals or "
            "thousands. Save the column with two or four decimals."
        )


def figure_columns(table: Table, layout: TimeLayout) -> list[int]:
    found = []
    for column in range(len(table.header)):
        cells = sample(table, column)
        figures = sum(bool(possible_marks(figure_and_unit(cell)[0])) for cell in cells)
        if column not in layout.taken and figures and 3 * figures >= len(cells):
            found.append(column)
    return found


def groups_in(
    table: Table, layout: TimeLayout, line: Timeline, values: Sequence[int]
) -> list[Group]:
    """The rows, parted by the columns that name a meter or a channel, or that explain repeats."""
    moments = line.moments
    options: dict[int, set[str]] = {}
    for column in range(len(table.header)):
        if column not in layout.taken and column not in values:
            names = set(filterfalse(is_blank, {one.row.cells[column] for one in moments}))
            few = 1 < len(names) <= min(_MOST_GROUPS, max(2, len(moments) // 2))
            if few and not any(map(_DECIMAL.fullmatch, names)):
                options[column] = names
    units = unit_columns(table)
    keys = [
        column
        for column, names in options.items()
        if column in units
        or (CHANNEL.search(text := said(table.header[column])) and not _is_quality(text, names))
        or len({flow_of(said(name)) for name in names} - {Flow.UNSAID}) > 1
    ]

    def distinct(columns: list[int]) -> int:
        return len({(one.written, *(one.row.cells[i] for i in columns)) for one in moments})

    while rest := [column for column in options if column not in keys]:
        if (now := distinct(keys)) > 0.9 * len(moments):
            break
        best = max(rest, key=lambda column: distinct([*keys, column]))
        if distinct([*keys, best]) < 1.2 * now:
            break
        keys.append(best)
    parted: dict[tuple[str, ...], list[Moment]] = defaultdict(list)
    names_above = dict.fromkeys(sorted(keys), "")
    for one in moments:  # A name may stand only in its first row.
        names_above = {i: one.row.cells[i] or above for i, above in names_above.items()}
        parted[tuple(names_above.values())].append(one)
    if len(parted) == 1:
        parted = _sections(moments, values) or parted
    if len(parted) > _MOST_GROUPS:
        raise ValueError(f"it has over {_MOST_GROUPS} meters or channels. Keep the building's.")
    return [Group(tuple(filter(None, names)), rows, line) for names, rows in parted.items()]


def _sections(moments: list[Moment], values: Sequence[int]) -> dict[tuple[str, ...], list[Moment]]:
    """Tables that follow each other for the same times, with no column to tell them apart."""
    figures = {(one.written, *(one.row.cells[i] for i in values)) for one in moments}
    if len(figures) < 1.3 * len({one.written for one in moments}):
        return {}
    starts = [i for i, one in enumerate(moments) if one.written == moments[0].written]
    parts = [moments[start:end] for start, end in pairwise([*starts, len(moments)])]
    if min(map(len, parts)) < 2:
        return {}
    return {(f"from line {part[0].row.line}",): part for part in parts}


def _is_quality(title: str, names: set[str]) -> bool:
    """Whether a `type` column only tells measured readings from estimated ones."""
    marks = ("estim", "actual", "measur", "valid", "substit")
    return "type" in title and all(
        len(name) == 1 or any(mark in name.lower() for mark in marks) for name in names
    )


def channels_of(table: Table, groups: list[Group], columns: Sequence[int]) -> list[Channel]:
    """Each with the unit that its cells, its title or its rows state."""
    units = unit_columns(table)
    found = []
    for group in groups:
        rows = [one.row for one in group.moments[:: len(group.moments) // 20 + 1]]
        about = [
            cell
            for i, cell in enumerate(rows[0].cells[: len(table.header)])
            if unit_in(cell)
            and len(cell) > 1  # A lone W is as often a status: "wahrer Wert".
            and not cell[:1].isdigit()
            and all(row.cells[i] == cell for row in rows)
        ]
        for column in columns:
            own = min((i for i in units if i > column), default=max(units, default=0))
            of_rows = [row.cells[own] for row in rows if units]
            stated = [
                *((figure_and_unit(row.cells[column])[1], "its cells") for row in rows),
                (unit_in(table.header[column]), "its title"),
                *((unit_named(cell), f"the column {table.header[own][:40]!r}") for cell in of_rows),
                *((unit_in(cell), repr(cell[:60])) for cell in about),
            ]
            unit, source = next((one for one in stated if one[0]), (None, ""))
            if unit or not any(OTHER.search(said(cell)) for cell in of_rows):
                found.append(Channel(table, column, group, unit, source))
    return found
