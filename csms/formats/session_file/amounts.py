"""Energies, whose unit and decimal mark are judged by the whole column."""

from collections.abc import Sequence
from dataclasses import dataclass

from csms.formats.numbers import likely_mark, number
from csms.formats.power_units import unit_column, unit_in, unit_named, unit_nearby
from csms.formats.session_file.figures import figures, split_unit, texts
from csms.formats.session_file.layout import KWH, METERS, Layout, sample, spelled
from csms.formats.session_file.titles import meaning
from csms.formats.skipped import Unusable
from csms.formats.tables import Row, Table, is_blank, without_footer

MOST_KWH = 1000

# Where no stay took this many, they cannot be Wh: a car's own electronics draw that in an hour.
_LEAST_WH = 200
_ENOUGH = 3


@dataclass(frozen=True, slots=True)
class Energies:
    """From one column, or from a meter's readings before and after."""

    columns: tuple[int, ...]
    title: str
    mark: str
    unit: str
    source: str
    """Where the unit was found."""
    unit_column: int | None = None

    def kwh(self, row: Row) -> float:
        *before, kwh = (self._read(row, column) for column in self.columns)
        if before:
            kwh = round(kwh - before[0], 6)
        if kwh < 0 or kwh > MOST_KWH:
            shown = " - ".join(repr(row.cells[column][:40]) for column in reversed(self.columns))
            if kwh < 0:
                raise Unusable("negative energy", f"{self.title} {shown} is below 0")
            raise Unusable("too much energy", f"{self.title} {shown} is over {MOST_KWH} kWh")
        return abs(kwh)

    def _read(self, row: Row, column: int) -> float:
        if is_blank(row.cells[column]):
            raise Unusable("no energy", f"it gives no {self.title}")
        text, unit = split_unit(row.cells[column])
        if not unit and self.unit_column is not None and (cell := row.cells[self.unit_column]):
            unit = (unit_named(cell) or "").lower()
            if unit not in KWH:
                raise Unusable("no energy", f"its unit is {cell[:40]!r}")
        try:
            value = number(text, self.mark)
        except ValueError as error:
            raise Unusable("unreadable energy", f"{self.title} {error}") from None
        unit = unit or self.unit
        return value / 1000 if unit == "wh" else value * KWH[unit]


def energies(table: Table, layout: Layout, keys: Sequence[str], notes: list[str]) -> Energies:
    """For one field, or for the two of `METERS`."""
    columns = tuple(layout.columns[key][0] for key in keys)
    title = " - ".join(table.header[column][:40] for column in reversed(columns))
    mark, unsure = likely_mark([text for column in columns for text in texts(table, column)])
    values = _positive(table, columns, mark)
    asked = (*keys, "energy") if keys[0] in METERS else keys
    option = "--columns requested=:" if "requested" in keys else "--session-unit "
    unit = next((layout.units[key] for key in asked if key in layout.units), None)
    source, by_row = "as given", None
    if unit is None:
        unit, source, by_row = _written_unit(table, columns, values)
    if unit is None:
        counted = len(columns) == 2 and not unsure and all(map(float.is_integer, values))
        unit = _only_possible_unit(table, option, title, values, counted=counted)
        source = "judged by its figures"
        notes.append(
            f"{title!r} has no unit. It was read as {spelled(unit)}, "
            "the only one in which its figures fit cars."
        )
    if unsure and unit == "wh" and table.separator and max(values, default=0) < 1000:
        notes.append(f"In {title!r}, {mark!r} was read as marking thousands of Wh.")
        mark = "." if mark == "," else ","
        values = _positive(table, columns, mark)
    elif source == "from its title" and "requested" not in keys:
        _check_title(table, title, unit, values)
    if source == "as given" and len(values) >= _ENOUGH and not _fits(values, unit):
        notes.append(f"In {spelled(unit)}, as given, the figures of {title!r} do not fit cars.")
    return Energies(columns, title, mark, unit, source, by_row)


def _positive(table: Table, columns: Sequence[int], mark: str) -> list[float]:
    values = figures(table, columns[-1], mark)
    if len(columns) == 2:
        pairs = zip(figures(table, columns[0], mark), values, strict=True)
        values = [None if start is None or stop is None else stop - start for start, stop in pairs]
    return [value for value in values if value and value > 0]


def _written_unit(
    table: Table, columns: Sequence[int], values: Sequence[float]
) -> tuple[str | None, str, int | None]:
    """The unit that the file gives, where it does so, and the column of units if there is one."""
    units = {unit.lower() for column in columns if (unit := unit_in(table.header[column]))}
    if not units <= KWH.keys() and (known := meaning(table.header[columns[0]][:400])):
        units &= KWH.keys() if known.key == "energy" else units  # "Energy (kW)" is a common slip.
    if len(units) > 1 or not units <= KWH.keys():
        found = " and ".join(repr(table.header[column][:60]) for column in columns)
        raise ValueError(
            f"line {table.header_line}: {found}: that is not in one unit of energy. "
            "Name another column with --columns, or if the title is wrong, give --session-unit."
        )
    if units:
        return units.pop(), "from its title", None
    written = {unit for row in table.rows if (unit := split_unit(row.cells[columns[-1]])[1])}
    if len(written) == 1:
        return written.pop(), "from its cells", None
    if (column := unit_column(table)) is not None:
        named = [(unit_named(row.cells[column]) or "").lower() for row in sample(table)]
        if named := [unit for unit in named if unit in KWH]:
            return max(named, key=named.count), f"from {table.header[column][:40]!r}", column
    # A line above may as well give the unit of a total.
    nearby = unit_nearby(without_footer(table), columns[-1])
    if nearby and (unit := nearby[0].lower()) in KWH and _fits(values, unit):
        return unit, f"from line {nearby[1]}", None
    return None, "", None


def _fits(values: Sequence[float], unit: str) -> bool:
    """Whether some stay took a car's worth, and most no more than a lorry's."""
    kwh = [value * KWH[unit] for value in values]
    too_much = sum(value > MOST_KWH for value in kwh)
    return not kwh or (max(kwh) >= _LEAST_WH / 1000 and 2 * too_much <= len(kwh))


def _check_title(table: Table, title: str, unit: str, values: Sequence[float]) -> None:
    other = "wh" if unit == "kwh" else "kwh"
    odd = unit != "wh" or not all(value.is_integer() for value in values)
    if len(values) >= _ENOUGH and odd and not _fits(values, unit) and _fits(values, other):
        raise ValueError(
            f"line {table.header_line}: the figures of {title!r}, up to {max(values):g}, do not "
            f"fit cars in {spelled(unit)}. If each is a stay's own energy, give --session-unit "
            f"{spelled(other)}. If they are a meter's readings, give --columns "
            "meter_start=TITLE,meter_stop=TITLE."
        )


def _only_possible_unit(
    table: Table, option: str, title: str, values: Sequence[float], *, counted: bool
) -> str:
    """`counted` is for a meter's readings in whole numbers, which are Wh in OCPP."""
    many = sum(value >= _LEAST_WH for value in values)
    if not values or (20 * many <= len(values) and not counted):
        return "kwh"
    if 4 * (many if counted else sum(value > MOST_KWH for value in values)) >= len(values):
        return "wh"
    raise ValueError(
        f"line {table.header_line}: {title!r} has no unit, and its figures, up to "
        f"{max(values):g}, could be kWh or Wh. Put the unit in its title, or give "
        f"{option}kWh or {option}Wh."
    )
