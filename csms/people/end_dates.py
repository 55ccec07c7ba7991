"""A column of cards' ends, as people and spreadsheets write them."""

from collections.abc import Mapping
from datetime import date, datetime, time, timedelta, tzinfo

from csms.formats.timestamps import Stamp, read_stamp
from csms.people.fields import YEARS, end_time


def write_end(ends: float | None, zone: tzinfo) -> str:
    if ends is None:
        return ""
    local = datetime.fromtimestamp(int(ends), zone)
    return str(local.date() - timedelta(days=1)) if local.time() == time() else local.isoformat(" ")


def read_ends(
    cells: Mapping[int, str], zone: tzinfo
) -> tuple[dict[int, float | None], list[tuple[int, str]]]:
    """The ends and the faults, by line. One clear date settles whether the day comes first."""
    stamps, faults = {}, []
    for line, cell in cells.items():
        try:
            stamps[line] = _stamp(cell)
        except (ValueError, OverflowError):
            faults.append((line, f"ends: {cell[:40]!r} is no day; write it as 2027-03-31"))
    shown = {next(iter(s.dates)) for s in stamps.values() if len(s.dates) == 1} & {"dmy", "mdy"}
    ends = {}
    for line, stamp in stamps.items():
        days = {day for order, day in stamp.dates.items() if order in shown}
        days = days or set(stamp.dates.values())
        if len(days) == 1:
            ends[line] = end_time(_moment(days.pop(), stamp), zone)
        else:
            options = " or ".join(map(str, sorted(days)))
            faults.append((line, f"ends: {cells[line][:40]!r} could be {options}; write it so"))
    return ends, faults


def _stamp(cell: str) -> Stamp:
    stamp = read_stamp(cell)
    dates = {order: day for order, day in stamp.dates.items() if day.year in YEARS}
    if not dates:
        raise ValueError(cell)
    return stamp._replace(dates=dates)


def _moment(day: date, stamp: Stamp) -> date:
    """A spreadsheet may write a day with the time 00:00."""
    if not stamp.clock and stamp.zone is None:
        return day
    return datetime.combine(day, time(), stamp.zone) + (stamp.clock or timedelta())
