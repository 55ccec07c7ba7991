"""Tells a meter's readings, which only rise, from the energy of a stay."""

from collections import defaultdict
from itertools import pairwise
from statistics import median

from csms.formats.columns import stamp_in
from csms.formats.power_units import unit_in
from csms.formats.session_file.figures import figures
from csms.formats.session_file.layout import KWH, METERS, Layout, quoted
from csms.formats.session_file.titles import meaning
from csms.formats.skipped import Unusable
from csms.formats.tables import Table

_MOST_ROWS = 2000
# That so many stays in a row each take more than the last has odds of 1 in 40,320.
_PROOF = 7
_BATTERY_KWH = 120

Figures = list[float | None]


def separate(table: Table, layout: Layout) -> None:
    """If the energy's column holds readings, subtract them, or else refuse it.

    That holds also where the user named the column, since its sum would be far too high.
    """
    columns = layout.columns
    if "energy" in columns:
        _check_energy(table, layout)
    if not set(METERS) <= columns.keys():
        for key in METERS:
            columns.pop(key, None)


def take_pair(table: Table, layout: Layout, one: int, other: int) -> bool:
    """Take two columns as the readings, if one goes on at each socket where the other left off."""
    steps = _steps(table, layout)
    for start, stop in ((one, other), (other, one)):
        if _continues(steps, figures(table, start), figures(table, stop)):
            _subtract(table, layout, start, stop)
            return True
    return False


def lone_message(table: Table, column: int) -> str:
    return (
        f"line {table.header_line}: {quoted(table, column)} is a meter's reading, not the energy "
        "of a stay. Give the readings before and after with --columns "
        "meter_start=TITLE,meter_stop=TITLE, or export a column with each stay's own energy."
    )


def _check_energy(table: Table, layout: Layout) -> None:
    (column,) = layout.columns["energy"]
    title, values = table.header[column], figures(table, column)
    known = meaning(title[:400])
    key = known.key if known else None
    pair = {name: layout.columns[name][0] for name in METERS if name in layout.columns}
    if key in METERS:
        pair[key] = column
    elif list(pair) == ["meter_start"] and _lies_just_above(
        values, figures(table, pair["meter_start"])
    ):
        pair["meter_stop"] = column
    if len(set(pair.values())) == 2:
        start, stop = (pair[name] for name in METERS)
        copied = values == figures(table, stop) and any(figures(table, start))
        if column in (start, stop) or copied or not any(values):
            _subtract(table, layout, start, stop)
            return
    steps = _steps(table, layout)
    changes = [b - a for i, j in steps if (a := values[i]) and (b := values[j]) and a != b]
    falls = sum(change < 0 for change in changes)
    positive = [value for value in values if value and value > 0] or [0]
    unit = layout.units.get("energy") or (unit_in(title) or "").lower()
    battery = _BATTERY_KWH / KWH.get(unit, KWH["wh" if median(positive) > 1000 else "kwh"])
    is_meter = key in (*METERS, "register")
    high = median(positive) > battery  # The readings of several meters in one column also fall.
    doubt = "is more than a car's battery holds in most stays" * high
    if falls and 5 * falls >= len(changes) and not (is_meter and high):
        _doubt(table, layout, column, doubt)
        return
    taken = {c for name, found in layout.columns.items() if name not in METERS for c in found}
    others = (c for c in range(min(len(table.header), 100)) if c not in taken)
    if changes and any(
        take_pair(table, layout, other, column) for other in others if other != column
    ):
        return
    rising = len(changes) >= _PROOF and 20 * falls <= len(changes)
    if is_meter or (rising and max(positive) > battery):
        if len(set(pair.values())) < 2:
            raise ValueError(lone_message(table, column))
        _subtract(table, layout, pair["meter_start"], pair["meter_stop"])
    else:
        _doubt(table, layout, column, "rises from stay to stay" if rising else doubt)


def _doubt(table: Table, layout: Layout, column: int, why: str) -> None:
    if why:
        layout.notes.append(
            f"{quoted(table, column)} {why}. If it is a meter's reading, the energy here is too "
            "high: give --columns meter_start=TITLE,meter_stop=TITLE."
        )


def _subtract(table: Table, layout: Layout, start: int, stop: int) -> None:
    layout.columns.pop("energy", None)
    layout.columns.update(meter_start=(start,), meter_stop=(stop,))
    layout.notes.append(
        f"{quoted(table, start)} and {quoted(table, stop)} are a meter's readings, "
        "so the energy is their difference."
    )


def _lies_just_above(stops: Figures, starts: Figures) -> bool:
    """Whether no figure is below the first reading, and most are less than twice that."""
    pairs = [(start, stop) for start, stop in zip(starts, stops, strict=True) if start and stop]
    near = sum(stop < 2 * start for start, stop in pairs)
    return 2 * near > len(pairs) and all(stop >= start for start, stop in pairs)


def _continues(steps: list[tuple[int, int]], starts: Figures, stops: Figures) -> bool:
    """A meter may count a little between two stays. One match could be chance."""
    matches = [
        abs(start - before) <= min((stop - start) / 20, before / 100)
        for i, j in steps
        if (before := stops[i]) and (start := starts[j]) and (stop := stops[j]) and stop != start
    ]
    return len(matches) > 1 and 5 * sum(matches) >= 4 * len(matches)


def _steps(table: Table, layout: Layout) -> list[tuple[int, int]]:
    """The places of each two rows that follow one another in time at one socket."""
    when = layout.columns.get("arrival") or layout.columns.get("departure")
    labels = [c for key in ("station", "connector") for c in layout.columns.get(key, ())]
    stamps = {}
    for place, row in enumerate(table.rows[:_MOST_ROWS] if when else []):
        try:
            stamps[place] = stamp_in(row, when or (), "time")
        except Unusable:
            continue
    # The order of day and month is not settled yet: the one that spans the least time will do.
    spans = {
        order: max(days) - min(days)
        for order in ("dmy", "mdy", "ymd")
        if len(days := [s.dates[order] for s in stamps.values() if order in s.dates])
        == len(stamps)
        > 0
    }
    if not spans:
        return []
    order = min(spans, key=spans.__getitem__)
    sockets = defaultdict(list)
    for place in sorted(stamps, key=lambda place: stamps[place].at(order).replace(tzinfo=None)):
        sockets[tuple(table.rows[place].cells[c] for c in labels)].append(place)
    return [step for places in sockets.values() for step in pairwise(places)]
