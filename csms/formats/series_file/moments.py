"""Each row's time as an instant, and whether that is the start or the end of its step."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from csms.formats.columns import Stamps, text_in
from csms.formats.date_order import settle_order
from csms.formats.local_time import instants, instants_in_order
from csms.formats.series_file.request import Account, Request
from csms.formats.series_file.time_layout import TimeLayout
from csms.formats.series_file.titles import said
from csms.formats.skipped import Skipped, Unusable, check_width
from csms.formats.split_times import with_late_midnights
from csms.formats.tables import Row, Table
from csms.formats.timestamps import ORDERS, Stamp, read_duration, read_span, spans_in

_DAY, _HOUR, _MINUTE, _SECOND = (timedelta(seconds=n) for n in (86400, 3600, 60, 1))
_ODD_GAP = timedelta(days=20)
_FEWEST_HOURS = 23
_ANY_STEP = re.compile(r"period|interval|position|quarter|viertel")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\.")
# A meter is read when its step is over.
_READ_AT = re.compile(r"messzeitpunkt|ablesezeit|horodat|de la mesure")


class Moment(NamedTuple):
    row: Row
    written: datetime
    length: timedelta | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Timeline:
    moments: list[Moment]
    zone: tzinfo
    zone_words: str
    stamps: Stamps
    stamps_words: str
    of_steps: bool
    """Whether the file or the user says that each time opens a step."""
    guessed: bool
    """Whether a register beside the figures would say better which end the times mark."""


class _Written(NamedTuple):
    row: Row
    stamp: Stamp
    end: Stamp | None
    number: int | None


def timeline(table: Table, layout: TimeLayout, request: Request, account: Account) -> Timeline:
    written = _written(table, layout, account)
    order = _order(written, layout, request, account)
    account.skipped += [
        Skipped(one.row.line, "unreadable time", f"no date {ORDERS[order]}")
        for one in written
        if order not in one.stamp.dates
    ]
    written = [one for one in written if order in one.stamp.dates]
    zone, zone_words = _zone(written, layout, request, account)
    if layout.numbered and written:
        title = table.header[layout.columns[1]]
        if (
            _ANY_STEP.search(said(title))
            and max(one.number or 0 for one in written) < _FEWEST_HOURS
        ):
            raise ValueError(
                f"line {table.header_line}: {title[:40]!r} numbers no whole day, so the length of "
                "a step is unknown. Export whole days."
            )
        moments = _counted(written, order, zone, request.stamps or layout.titled)
    else:
        moments = [
            Moment(
                one.row,
                one.stamp.at(order),
                _length(one, order) or _stated(table, one.row, layout.length),
            )
            for one in written
        ]
    ranged = layout.numbered or any(one.end for one in written[:50])
    if ranged and request.stamps is Stamps.END and not layout.numbered:
        raise ValueError(
            f"line {table.header_line}: its rows give both their start and their end. "
            f"Leave out {request.flag('stamps')}."
        )
    if not ranged and (late := with_late_midnights([one.written for one in moments])):
        moments = [one._replace(written=at) for one, at in zip(moments, late, strict=True)]
    stamps, why = (Stamps.START, "") if ranged else _convention(table, layout, request, moments)
    return Timeline(
        moments=[_with_sound_length(one, zone) for one in moments],
        zone=zone,
        zone_words=zone_words,
        stamps=stamps or Stamps.START,
        stamps_words="each row gives its start and its end"
        if ranged and not layout.numbered
        else "each row gives the number of its step in the day"
        if ranged
        else f"each marks the {stamps or 'start'} of its step, {why}",
        of_steps=ranged or (request.stamps or layout.titled) is Stamps.START,
        guessed=stamps is None
        or (_is_read_at(table, layout) and not (ranged or request.stamps or layout.titled)),
    )


def place(moments: Sequence[Moment], line: Timeline) -> list[float | None]:
    """Unix time for one channel's rows, or None for a time that the clocks skip."""

    def placed(early: timedelta) -> list[float | None]:
        found = instants_in_order([one.written - early for one in moments], line.zone)
        return [(instant + early).timestamp() if instant else None for instant in found]

    plain = placed(timedelta())
    if line.stamps is Stamps.START or len(set(plain) - {None}) == len(plain):
        return plain
    # At a clock change, a step's end is written by the new clock or by that of its start.
    return max(plain, placed(_SECOND), key=lambda found: len(set(found) - {None}))


def _written(table: Table, layout: TimeLayout, account: Account) -> list[_Written]:
    first, *rest = layout.columns
    read = spans_in([row.cells[first] for row in table.rows[:200]])
    found = []
    for row in table.rows:
        try:
            check_width(table, row)
            number = None
            stamp, end = read(row.cells[first])
            if layout.numbered:
                number = int(row.cells[rest[0]].partition(":")[0][:4])
            elif rest:
                clock, end = read_span(row.cells[rest[0]])
                if clock.clock is None:
                    raise ValueError("it needs both a date and a time of day")
                stamp = Stamp(stamp.dates, clock.clock, clock.zone)
            if not stamp.dates:
                raise ValueError("it needs both a date and a time of day")
            found.append(_Written(row, stamp, end or _end(row, layout), number))
        except Unusable as fault:
            account.skipped.append(Skipped(row.line, fault.reason, fault.detail))
        except ValueError as error:
            detail = f"time {text_in(row, layout.columns)!r}: {error}"
            account.skipped.append(Skipped(row.line, "unreadable time", detail))
    return found


def _end(row: Row, layout: TimeLayout) -> Stamp | None:
    try:
        parts = [read_span(row.cells[column])[0] for column in layout.end]
    except ValueError:
        return None
    if not parts:
        return None
    shared = len(parts) == 2 and layout.end[0] == layout.columns[0]
    return Stamp({} if shared else parts[0].dates, parts[-1].clock, parts[-1].zone)


def _order(written: list[_Written], layout: TimeLayout, request: Request, account: Account) -> str:
    """The file's own. `--date-order` is the sessions' first, so it only settles what is open."""
    stamps = [one.stamp for one in written]

    def long_gaps(order: str) -> int:
        days = sorted({stamp.dates[order] for stamp in stamps})
        return sum(later - earlier > _ODD_GAP for earlier, later in pairwise(days))

    try:
        dated = ((one.row.line, text_in(one.row, layout.columns), one.stamp) for one in written)
        order, note = settle_order(dated, long_gaps, stamps)
    except ValueError:
        dotted = _DOTTED.match(written[0].row.cells[layout.columns[0]])
        if dotted and all("dmy" in stamp.dates for stamp in stamps):
            return "dmy"
        if request.date_order is None:
            raise
        return request.date_order
    account.notes += [note] if note else []
    return order


def _zone(
    written: list[_Written], layout: TimeLayout, request: Request, account: Account
) -> tuple[tzinfo, str]:
    bare = [one.row.line for one in written if not one.stamp.zone]
    if not bare:
        return request.site_zone or UTC, "each time has its own offset"
    if request.file_zone:
        return request.file_zone, f"{request.file_zone}, as {request.flag('timezone')} says"
    if layout.zone:
        return layout.zone, f"{layout.zone}, {layout.zone_source}"
    if request.site_zone:
        return request.site_zone, f"{request.site_zone}, the site's, since the file names none"
    if len(bare) < len(written):
        raise ValueError(f"line {bare[0]}: its time has no UTC offset. Add it, or give --timezone.")
    account.notes.append("Times have no zone, and were read as UTC, with no clock changes.")
    return UTC, "UTC, since the file names none"


def _counted(
    written: list[_Written], order: str, zone: tzinfo, side: Stamps | None
) -> list[Moment]:
    """Steps numbered through each day, from 0 or from 1. A day may have 23 or 25 hours."""
    by_day: dict[date, set[int]] = defaultdict(set)
    for one in written:
        by_day[one.stamp.dates[order]].add(one.number or 0)
    highest = max(map(max, by_day.values()))
    per_day = next((count for count in (24, 48, 96) if highest <= count * 25 / 24), 288)
    step = _DAY / per_day
    from_zero = any(0 in numbers for numbers in by_day.values())
    first = 1 if side is Stamps.END or not (from_zero or (side and highest < per_day)) else 0
    moments = []
    for one in written:
        day = one.stamp.dates[order]
        midnight = datetime.combine(day, time())
        opens, closes = (instants(midnight + days * _DAY, zone)[0] for days in (0, 1))
        if max(by_day[day]) + 1 - first == (closes - opens) / step:
            midnight = opens  # They count the steps that passed, whatever the clock showed.
        moments.append(Moment(one.row, midnight + ((one.number or 0) - first) * step, step))
    return moments


def _length(one: _Written, order: str) -> timedelta | None:
    if one.end is None:
        return None
    if order in one.end.dates:
        start, end = one.stamp.at(order), one.end.at(order)
        if not (start.tzinfo and end.tzinfo):
            start, end = start.replace(tzinfo=None), end.replace(tzinfo=None)
        length = end - start
    else:
        length = ((one.end.clock or timedelta()) - (one.stamp.clock or timedelta())) % _DAY
    short = -length % (5 * _MINUTE)  # An end may be written as 00:14:59, or as 00:14.
    return length + short if short <= _MINUTE else length


def _stated(table: Table, row: Row, column: int | None) -> timedelta | None:
    """`PT15M`, or a number: of minutes, unless it or its title is clearly of seconds."""
    if column is None:
        return None
    cell, title = row.cells[column], table.header[column]
    if cell.isdecimal() and len(cell) < 7:
        seconds = re.search(r"\b(?:s|sec\w*)\b", said(title)) or int(cell) in (
            300,
            600,
            900,
            1800,
            3600,
        )
        return int(cell) * (_SECOND if seconds else _MINUTE) if seconds or int(cell) >= 5 else None
    try:
        return read_duration(cell)
    except ValueError:
        return None


def _with_sound_length(moment: Moment, zone: tzinfo) -> Moment:
    """A step across a clock change looks an hour too long or short, so its neighbours must tell."""
    if moment.length is None or (
        moment.length > timedelta() and not _at_change(moment.written, zone)
    ):
        return moment
    whole_day = moment.length >= 23 * _HOUR and not moment.written.hour
    return moment if whole_day else moment._replace(length=None)


def _at_change(written: datetime, zone: tzinfo) -> bool:
    if written.tzinfo:
        return False
    return zone.utcoffset(written - 2 * _HOUR) != zone.utcoffset(written + 2 * _HOUR)


def _is_read_at(table: Table, layout: TimeLayout) -> bool:
    return any(_READ_AT.search(said(table.header[column])) for column in layout.columns)


def _convention(
    table: Table, layout: TimeLayout, request: Request, moments: list[Moment]
) -> tuple[Stamps | None, str]:
    if request.stamps:
        return request.stamps, f"as {request.flag('stamps')} says"
    if layout.titled:
        return layout.titled, "as the title says"
    walls = sorted({one.written.replace(tzinfo=None) for one in moments})
    if len(walls) > 2 and (step := walls[1] - walls[0]) <= _HOUR:
        opens, closes = (wall - datetime.combine(wall, time()) for wall in (walls[0], walls[-1]))
        # A year of UTC hours, written at +01:00, also runs from 01:00 to midnight.
        if opens == step and not closes and moments[0].written.utcoffset() != step:
            return Stamps.END, "since they run from one step after midnight to midnight"
        if not opens and closes + walls[-1] - walls[-2] == _DAY:
            return Stamps.START, "since they run from midnight to one step before it"
    clocks = {one.row.cells[layout.columns[-1]] for one in moments}
    if any(re.search(r"(?<![\d:.])24:00", clock) for clock in clocks):
        return Stamps.END, "since days end at 24:00"
    if _is_read_at(table, layout):
        return Stamps.END, "since it is when the meter was read"
    return (
        None,
        f"which the file does not say; if it marks the end, give {request.flag('stamps')} end",
    )
