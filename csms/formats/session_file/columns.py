"""Which column holds what: by the user's word, by its title, or by what its cells hold."""

import re
from collections import defaultdict
from collections.abc import Mapping

from csms.formats.columns import Stamps, filled_columns, named_columns, shape, titles
from csms.formats.power_units import unit_in
from csms.formats.session_file import registers, time_layout
from csms.formats.session_file.figures import figures, split_unit
from csms.formats.session_file.layout import (
    KWH,
    METERS,
    SECONDS,
    TIMES,
    Layout,
    check_field,
    quoted,
    sample,
)
from csms.formats.session_file.titles import KEYS, Meaning, is_aside, meaning
from csms.formats.tables import Table, plain

_UNITS = dict.fromkeys(("energy", "requested", *METERS), KWH) | dict.fromkeys(
    ("duration", "idle"), SECONDS
)
_RATE = re.compile(r"[(\[][^(\[]+/ ?[km]?wh", re.IGNORECASE)
_NOT_SINGLE = (*TIMES, "day", "register")

Found = dict[str, dict[int, Meaning]]


def header_score(cells: list[str], named: Mapping[str, str]) -> int:
    wanted = {plain(part) for title in named.values() for part in (title, *re.split("[+:]", title))}
    cells = [cell[:400] for cell in cells[:200] if cell]
    known = {found.key for cell in cells if not cell[0].isdigit() and (found := meaning(cell))}
    return len(known) + 2 * len(wanted.intersection(filter(None, map(plain, cells))))


def find_layout(
    table: Table, named: Mapping[str, str], stamps: Stamps | None, unit: str | None
) -> tuple[Table, Layout]:
    """The table comes back with times of day in one form, and a range of times in two columns."""
    layout = Layout()
    for key, title in named.items():
        _take_named(table, layout, key, title)
    if unit:
        layout.units["energy"] = unit.lower()
    found = _by_title(table, layout)
    if set(METERS) <= layout.columns.keys():  # The user's word counts before a title.
        found["energy"] = {}
    for key in KEYS:
        if key not in layout.columns and key not in _NOT_SINGLE and found[key]:
            best = min(one[1:] for one in found[key].values())
            columns = [column for column, one in found[key].items() if one[1:] == best]
            layout.columns[key], layout.ranks[key] = (_only(table, key, columns),), best[0]
    _find_connector(table, layout, found)
    table = time_layout.find_times(table, layout, found, stamps)
    if "energy" not in layout.columns and not set(METERS) <= layout.columns.keys():
        _find_energy_by_unit(table, layout)
    _check_complete(table, layout, found)
    registers.separate(table, layout)
    return table, layout


def _by_title(table: Table, layout: Layout) -> Found:
    """The columns that each field could be in. An empty one counts only if there is no other."""
    taken = {column for columns in layout.columns.values() for column in columns}
    found: Found = defaultdict(dict)
    for column, title in enumerate(table.header):
        if (one := meaning(title[:400])) and (column not in taken or one.key == "day"):
            found[one.key][column] = one
    filled = set(filled_columns(table))
    for key, columns in list(found.items()):
        kept = {column: one for column, one in columns.items() if column in filled}
        if key in METERS:
            kept = {
                column: one for column, one in kept.items() if set(figures(table, column)) - {None}
            }
        found[key] = kept if kept or key in METERS else columns
    time_layout.move_lengths(table, found)
    return found


def _take_named(table: Table, layout: Layout, key: str, title: str) -> None:
    check_field(key)
    name, colon, unit = title.rpartition(":")
    if colon and unit.strip().lower() in _UNITS.get(key, ()):
        layout.units[key] = unit.strip().lower()
        if not (title := name.strip()):
            return
    layout.columns[key] = tuple(named_columns(table, title, key, is_time=key in TIMES))


def _find_connector(table: Table, layout: Layout, found: Found) -> None:
    """An EVSE's number beside its charger's name tells the sockets apart."""
    if "connector" in layout.columns or "station" not in layout.ranks:
        return
    (station,) = layout.columns["station"]
    stations = {row.cells[station] for row in table.rows}
    for column, one in found["station"].items():
        pairs = {(row.cells[station], row.cells[column]) for row in table.rows}
        if one.rank > layout.ranks["station"] and len(pairs) > len(stations):
            layout.columns["connector"] = (column,)
            return


def _find_energy_by_unit(table: Table, layout: Layout) -> None:
    """Under a title that is not known, the only column in a unit of energy."""
    taken = {c for key, columns in layout.columns.items() if key not in METERS for c in columns}
    rows = sample(table)
    fitting = [
        column
        for column, title in enumerate(table.header)
        if column not in taken
        and not (is_aside(title) or _RATE.search(title[:400]))
        and any(figures(table, column))
        and (
            (unit_in(title) or "").lower() in KWH
            or 2 * sum(bool(split_unit(row.cells[column])[1]) for row in rows) > len(rows)
        )
    ]
    if len(fitting) == 2 and registers.take_pair(table, layout, *fitting):
        return
    if len(fitting) == 1:
        layout.columns["energy"] = (fitting[0],)
        layout.notes.append(
            f"{quoted(table, fitting[0])} was read as the energy: no other column could be."
        )


def _check_complete(table: Table, layout: Layout, found: Found) -> None:
    has = layout.columns.keys()
    missing = []
    if "arrival" not in has and not {"departure", "duration"} <= has:
        missing.append("arrival")
    if "energy" not in has and not set(METERS) <= has:
        missing.append("energy")
    if not {"departure", "duration"} & has:
        missing.append("departure")
    if not missing or (not table.rows and "arrival" in has):  # The reader says that it is empty.
        return
    cures = [f"{key}=TITLE" for key in missing]
    advice = []
    taken = {column for columns in layout.columns.values() for column in columns}
    if "departure" in missing:
        if any(shape(table, c) for c in range(len(table.header)) if c not in taken):
            advice.append("If a column has the length of the stay, name it with duration=TITLE.")
        else:
            cures[-1] = "duration=TITLE"
            advice.append("If no column says how long each car stayed, export one that does.")
    if "energy" in missing:
        advice.append("For a meter's readings, give meter_start=TITLE,meter_stop=TITLE instead.")
        lone = [c for key in (*METERS, "register") for c in found[key]]
        if missing == ["energy"] and lone:
            raise ValueError(registers.lone_message(table, lone[0]))
    raise ValueError(
        f"line {table.header_line}: no column is known as the {' or the '.join(missing)}. "
        f"The header has {titles(table)}. Rename the column, or give "
        + " ".join([f"--columns {','.join(cures)}.", *advice])
    )


def _only(table: Table, key: str, columns: list[int]) -> int:
    """Two titles for a label, such as a station's id and name, do no harm. Two figures might."""
    if key == "station":
        return max(columns, key=lambda column: len({row.cells[column] for row in table.rows}))
    if key == "energy" and len(columns) > 1:
        columns = [c for c in columns if any(figures(table, c))] or columns
    first, *others = columns
    if key in ("energy", *METERS):
        for other in others:
            if not _is_same_energy(table, first, other):
                raise time_layout.two_could_be(table, key, first, other)
    return first


def _is_same_energy(table: Table, first: int, other: int) -> bool:
    """Also where one is in kWh and the other in Wh."""
    if all(row.cells[first] == row.cells[other] for row in table.rows):
        return True
    a, b = (KWH.get((unit_in(table.header[c]) or "").lower(), 0) for c in (first, other))
    pairs = zip(figures(table, first), figures(table, other), strict=True)
    return a * b > 0 and a != b and all(abs((x or 0) * a - (y or 0) * b) < 0.06 for x, y in pairs)
