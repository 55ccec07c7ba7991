"""Which columns hold a stay's times, among dates, hours, ranges, and UTC beside local time."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta

from csms.formats.columns import Stamps, shape, stamp_in, time_columns, zone_in_title
from csms.formats.session_file.clocks import with_clock, with_range_split
from csms.formats.session_file.layout import TIMES, Layout, quoted, sample
from csms.formats.session_file.titles import (
    CHARGING,
    LAST_RESORT,
    PLUG,
    Meaning,
    is_aside,
    may_be_length,
)
from csms.formats.skipped import Unusable
from csms.formats.tables import Table
from csms.formats.timestamps import read_stamp

_ENDS = ("arrival", "departure")
_DATED = ("date", "midnight")


def find_times(
    table: Table, layout: Layout, found: Mapping[str, dict[int, Meaning]], stamps: Stamps | None
) -> Table:
    """Adds them to the layout, with `*_spare` for rows that lack them, and `arrival_local`."""
    columns = layout.columns
    for key in TIMES:
        if key not in columns and found[key]:
            _choose(table, layout, key, found[key])
    days = [c for c in found["day"] if shape(table, c) in ("both", *_DATED)]
    if not {"departure", "duration"} & columns.keys():
        table = with_range_split(table, layout)
    if not set(_ENDS) & columns.keys():
        _find_untitled(table, layout, found["day"], stamps)
    for key in TIMES:
        if key in columns:
            spare = [c for c in found[key] if c not in columns[key]]
            table = with_clock(table, layout, key, spare, has_day=bool(days))
    _share_dates(table, layout, days)
    _apply_stamps(table, layout, stamps)
    return table


def move_lengths(table: Table, found: Mapping[str, dict[int, Meaning]]) -> None:
    """Beside another start, and with no time of disconnecting, `Connected time` is a duration."""
    arrivals = found["arrival"]
    unplugs = any(one.rank == PLUG for one in found["departure"].values())
    for column in [c for c in arrivals if may_be_length(table.header[c])]:
        kind = shape(table, column)
        timed = any(shape(table, c) in ("both", "clock") for c in arrivals if c != column)
        if timed and (kind is None or (kind == "clock" and not unplugs)):
            del arrivals[column]
            found["duration"][column] = Meaning("duration", PLUG)


def two_could_be(table: Table, key: str, first: int, other: int) -> ValueError:
    return ValueError(
        f"line {table.header_line}: two columns could be the {key}: {quoted(table, first)} and "
        f"{quoted(table, other)}. Remove one, or give --columns {key}=TITLE."
    )


def _choose(table: Table, layout: Layout, key: str, found: dict[int, Meaning]) -> None:
    def choose(fitting: list[int]) -> int:
        best = min(found[column][1:] for column in fitting)
        equal = [column for column in fitting if found[column][1:] == best]
        zoned = [column for column in equal if _is_zoned(table, column)]
        first, *others = zoned or equal
        for other in others if key in _ENDS else ():
            if not _is_same_time(table, first, other):
                raise two_could_be(table, key, first, other)
        return first

    # When a record was made says less than a start that is split over two columns.
    better = [column for column, one in found.items() if one.rank < LAST_RESORT]
    chosen = time_columns(table, better, choose) or time_columns(table, list(found), choose)
    if not chosen and not better:
        return  # Such as "Completed", with yes or no under it.
    chosen = chosen or [min(found, key=lambda column: found[column][1:])]
    layout.columns[key], layout.ranks[key] = tuple(chosen), found[chosen[0]].rank
    whole = [c for c in better if c not in chosen and shape(table, c) == "both"]
    if key == "arrival" and len(chosen) == 1 and _is_zoned(table, chosen[0]):
        twins = [c for c in whole if found[c].rank == layout.ranks[key] and not _is_zoned(table, c)]
        if twins:
            layout.columns["arrival_local"] = (twins[0],)
    lesser = [c for c in whole if layout.ranks[key] < found[c].rank <= CHARGING]
    if lesser and key in _ENDS:
        layout.columns[f"{key}_spare"] = (min(lesser, key=lambda column: found[column].rank),)


def _is_zoned(table: Table, column: int) -> bool:
    for row in sample(table):
        with suppress(ValueError):
            return bool(read_stamp(row.cells[column]).zone or zone_in_title(table.header[column]))
    return False


def _is_same_time(table: Table, first: int, other: int) -> bool:
    if all(row.cells[first] == row.cells[other] for row in table.rows):
        return True
    gaps = _gaps(table, first, other)
    return bool(gaps) and all(abs(gap) < timedelta(minutes=1) for gap in gaps)


def _gaps(table: Table, first: int, other: int) -> list[timedelta]:
    """From one column's time to the other's, in the order of dates that makes it shortest."""
    gaps = []
    for row in sample(table):
        with suppress(Unusable, ValueError, TypeError):
            a, b = (stamp_in(row, [column], "time") for column in (first, other))
            a = a._replace(zone=a.zone or zone_in_title(table.header[first]))
            b = b._replace(zone=b.zone or zone_in_title(table.header[other]))
            gaps.append(min((b.at(o) - a.at(o) for o in a.dates if o in b.dates), key=abs))
    return gaps


def _find_untitled(
    table: Table, layout: Layout, neutral: Mapping[int, Meaning], stamps: Stamps | None
) -> None:
    """Where no title says start or end."""
    taken = {column for columns in layout.columns.values() for column in columns}
    free = [c for c, title in enumerate(table.header) if c not in taken and not is_aside(title)]
    whole = [c for c in free if shape(table, c) == "both" and _has_colons(table, c)]
    if len(whole) == 2 and "duration" not in layout.columns:
        gaps = [gap for gap in _gaps(table, *whole) if gap]
        later = sum(gap > timedelta() for gap in gaps)
        # The same time on two clocks is always a whole number of quarter hours apart.
        varied = len(set(gaps)) > 2 or any(gap % timedelta(minutes=15) for gap in gaps)
        if varied and not len(gaps) / 10 < later < len(gaps) * 0.9:
            first, last = whole if later > len(gaps) / 2 else whole[::-1]
            layout.columns.update(arrival=(first,), departure=(last,))
            layout.notes.append(
                f"{quoted(table, first)} was read as the arrival and {quoted(table, last)} as the "
                "departure: they are the only times."
            )
    elif chosen := time_columns(table, list(neutral), min):
        layout.columns["arrival"] = tuple(chosen)
        if stamps is None and "duration" in layout.columns:
            layout.notes.append(
                f"{quoted(table, chosen[0])} was read as the start of each stay. "
                "If it is the end, give --session-stamps end."
            )


def _has_colons(table: Table, column: int) -> bool:
    """A number may look like Unix time or a count of days, and be an id."""
    return any(":" in row.cells[column] for row in sample(table))


def _share_dates(table: Table, layout: Layout, days: list[int]) -> None:
    """A time of day alone takes the row's date. An end then falls on that day or the next."""
    columns = layout.columns
    if "arrival" not in columns or layout.ranks.get("arrival") == LAST_RESORT:
        end = columns.get("departure", ())
        for column in (c for c in days if shape(table, c) == "both"):
            gaps = _gaps(table, column, end[0]) if len(end) == 1 else []
            if 2 * sum(gap < timedelta(minutes=1) for gap in gaps) <= len(gaps):
                columns["arrival"] = (column,)
                break
    for key in TIMES:
        if len(columns.get(key, ())) == 1 and shape(table, columns[key][0]) == "clock":
            dates = columns.get("arrival", ())[:1] if key != "arrival" else ()
            columns[key] = (dates or tuple(days[:1])) + columns[key]


def _apply_stamps(table: Table, layout: Layout, stamps: Stamps | None) -> None:
    given = [key for key in _ENDS if key in layout.columns]
    if stamps is Stamps.END and len(given) == 2:
        raise ValueError(
            f"line {table.header_line}: each stay has both a start and an end. "
            "Leave out --session-stamps."
        )
    if stamps and len(given) == 1:
        key = "departure" if stamps is Stamps.END else "arrival"
        layout.columns[key] = layout.columns.pop(given[0])
