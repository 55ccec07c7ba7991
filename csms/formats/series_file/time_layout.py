"""Which columns hold a row's time, in what zone, and what their titles say of it."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, tzinfo

from csms.formats.columns import Stamps, named_columns, stamps_in_title, titles, zone_in_title
from csms.formats.series_file.request import Request
from csms.formats.series_file.titles import HOUR_NUMBER, LENGTH, TIME, said
from csms.formats.tables import Row, Table, is_blank
from csms.formats.timestamps import Stamp, read_span

_SAMPLE = 120
_FIGURE = re.compile(r"[\d.,]+")
_COUNTED_HOUR = re.compile(r"\d{1,3}|\d\d?:00(?::00)?")
_SOLAR_MODEL = re.compile(r"\d{8}:\d{4}")
_LOCAL = re.compile(r"lo[ck]al|ortszeit")
# When a row was filed, and not when its energy flowed.
_CLERICAL = re.compile(r"revis|registrer|publi|modified|download")
_ZONE_LINE = re.compile(
    r"(?:time ?zone|zeitzone|times?(?:tamps?)? (?:are |is )?in)\W+(.{3,12})", re.I
)


@dataclass(frozen=True, slots=True, kw_only=True)
class TimeLayout:
    columns: list[int]
    """One, or a date's and a time of day's."""
    numbered: bool
    """Whether the time of day is the number of an hour or a quarter of an hour."""
    end: list[int]
    length: int | None
    titled: Stamps | None
    zone: tzinfo | None
    zone_source: str
    taken: set[int]
    """Every column that is about time."""
    solar_model: bool
    """Whether times are written as PVGIS writes them, which is always in UTC."""


def sample(table: Table, column: int) -> list[str]:
    """The first filled cells, and others from all over."""
    rows = table.rows[:20] + table.rows[20 :: len(table.rows) // _SAMPLE + 1]
    return [cell for row in rows if not is_blank(cell := row.cells[column])]


def find_times(table: Table, request: Request) -> TimeLayout:
    header = table.header
    shapes = {i: shape for i in range(len(header)) if (shape := _shape(table, i))}
    sets = _sets(table, shapes)
    if "time" in request.columns:
        option = request.flag("columns")
        chosen = named_columns(table, request.columns["time"], "time", is_time=True, option=option)
    elif sets:
        chosen = min(sets, key=lambda columns: _rank(table, columns))
    else:
        raise ValueError(
            f"line {table.header_line}: no column holds dates such as 2026-03-10 08:15, with their "
            f"year. The header has {titles(table)}."
        )
    titled = _titled(table, chosen)
    others = [columns for columns in sets if columns != chosen]
    zone, source = _zone(table, chosen, others)
    ends = [
        columns
        for columns in others
        if titled is not Stamps.END
        and _titled(table, columns) is Stamps.END
        and _title_zone(table, columns) == _title_zone(table, chosen)
        and columns[-1] > chosen[0]
    ]
    lengths = [
        i for i, title in enumerate(header) if LENGTH.search(said(title)) and i not in chosen
    ]
    return TimeLayout(
        columns=chosen,
        numbered=len(chosen) == 2 and shapes.get(chosen[1]) == "number",
        end=ends[0] if ends else [],
        length=lengths[0] if len(lengths) == 1 else None,
        titled=titled,
        zone=zone,
        zone_source=source,
        taken={*shapes, *chosen, *lengths},
        solar_model=_is_solar_model(table, chosen),
    )


def _shape(table: Table, column: int) -> str | None:
    """`both`, `date`, `clock`, the `number` of an hour, or None for a column that is no time."""
    cells, text = sample(table, column), said(table.header[column])
    if not cells:
        return None
    if all(map(_COUNTED_HOUR.fullmatch, cells)) and len(set(cells)) > 1:
        if ":" not in cells[0]:
            return "number" if HOUR_NUMBER.fullmatch(text) else None
        if any(row.cells[column].startswith("25:") for row in table.rows):
            return "number"
    if all(map(_FIGURE.fullmatch, cells)) and cells[0].count(".") < 2:
        # A figure of five or ten digits is a count of days or seconds only where a time belongs.
        first = (
            column == 0
            and len(set(cells)) > 1
            and not re.search("[a-z]", text.removeprefix("column"))
        )
        if not (first or (TIME.search(text) and not re.search(r"\b[km]?wh?\b", text))):
            return None
    stamps: list[Stamp] = []
    for cell in cells:
        try:
            stamps.append(read_span(cell)[0])
        except ValueError:
            continue
    if 2 * len(stamps) < len(cells):
        return None
    dated = Counter(bool(stamp.dates) for stamp in stamps).most_common(1)[0][0]
    return "clock" if not dated else "both" if any(stamp.clock for stamp in stamps) else "date"


def _sets(table: Table, shapes: dict[int, str]) -> list[list[int]]:
    """Each way to a whole time. A time of day goes with the nearest date before it."""
    dates = [i for i, shape in shapes.items() if shape == "date"]
    clocks = [i for i, shape in shapes.items() if shape == "clock"] or [
        i for i, shape in shapes.items() if shape == "number"
    ]
    sets = [[i] for i, shape in shapes.items() if shape == "both"]
    for clock in clocks if dates else ():
        side = stamps_in_title(table.header[clock])
        alike = [i for i in dates if side and stamps_in_title(table.header[i]) is side] or dates
        sets.append([max((i for i in alike if i < clock), default=alike[0]), clock])
    moving = [columns for columns in sets if len(set(sample(table, columns[-1]))) > 1]
    return moving or sets or [[i] for i in dates]


def _rank(table: Table, columns: list[int]) -> tuple[bool, bool, bool, bool, int]:
    """A start before an end, and a time that no clock change blurs before one that it does."""
    zoned = bool(_title_zone(table, columns) or _first(table, columns[-1]).zone)
    local = bool(_LOCAL.search(said(table.header[columns[-1]])))
    clerical = bool(_CLERICAL.search(said(table.header[columns[-1]])))
    return clerical, _titled(table, columns) is Stamps.END, not zoned, local, columns[0]


def _first(table: Table, column: int) -> Stamp:
    for cell in sample(table, column)[:5]:
        try:
            return read_span(cell)[0]
        except ValueError:
            continue
    return Stamp({}, None, None)


def _titled(table: Table, columns: list[int]) -> Stamps | None:
    return next(filter(None, (stamps_in_title(table.header[i]) for i in columns[::-1])), None)


def _title_zone(table: Table, columns: list[int]) -> tzinfo | None:
    return next(filter(None, (zone_in_title(table.header[i]) for i in columns[::-1])), None)


def _is_solar_model(table: Table, columns: list[int]) -> bool:
    return any(map(_SOLAR_MODEL.fullmatch, sample(table, columns[0])[:1]))


def _zone(table: Table, chosen: list[int], others: list[list[int]]) -> tuple[tzinfo | None, str]:
    def is_local(columns: list[int]) -> bool:
        return bool(_LOCAL.search(said(table.header[columns[-1]])))

    if zone := _title_zone(table, chosen):
        return zone, "as its title says"
    if is_local(chosen):
        return None, ""
    if any(is_local(one) and _titled(table, one) is _titled(table, chosen) for one in others):
        return UTC, "since another column has the local time"
    if _is_solar_model(table, chosen):
        return UTC, "as PVGIS writes its times"
    for row in table.titles:
        if zone := _zone_on(row):
            return zone, f"as line {row.line} says"
    return None, ""


def _zone_on(row: Row) -> tzinfo | None:
    found = _ZONE_LINE.search(" ".join(row.cells)[:2000])
    return zone_in_title(found[1]) if found else None
