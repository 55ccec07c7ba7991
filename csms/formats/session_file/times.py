"""When each stay began and ended: the order of day and month, time zones and clock changes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from csms.formats.columns import stamp_in, text_in, zone_in_title
from csms.formats.date_order import settle_order
from csms.formats.local_time import instants, is_skipped, local, zone_named
from csms.formats.session_file.durations import durations
from csms.formats.session_file.layout import Layout, quoted
from csms.formats.session_file.titles import CHARGING, PLUG
from csms.formats.skipped import Unusable, counted, lines
from csms.formats.tables import Row, Table, is_blank
from csms.formats.timestamps import ORDERS, Stamp, read_offset

LONGEST_STAY = timedelta(days=31)

# With day and month swapped, one night becomes at least 27 days.
_ODD_STAY = timedelta(days=20)
_ZERO = timedelta()
_DAY = timedelta(days=1)
_QUARTER = timedelta(minutes=15)
_ZONE_NAME = re.compile(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+")
_NOTES = {
    "spare": "with no time of plugging in or out, read by the start or end of charging",
    "longer": "ended by the time plugged in, which goes on after the end of charging",
    "duration": "ended by the duration, since the end is missing or equals the start",
    "repeated": "with a time that the clocks repeat, read as the earlier one that fits",
    "gap": "with a time that the clocks skip, read by the clock before the change",
    "disagree": "whose UTC offset differs from the time zone column, read by the offset",
    "stated": "whose stated departure is unreadable or not after the arrival, kept without it",
}


class Zones(NamedTuple):
    site: tzinfo | None
    file: tzinfo | None
    """Of times without an offset, where that is not the site's."""


class Written(NamedTuple):
    row: Row
    arrival: Stamp | None
    """None where the file has only an end and a duration."""
    departure: Stamp | None
    duration: timedelta | None


class Times:
    """Give it every row with `written`, then call `settle`, and then ask for each `span`."""

    def __init__(
        self, table: Table, layout: Layout, zones: Zones, usual_kwh: float, notes: list[str]
    ) -> None:
        self._columns, self._zones = layout.columns, zones
        self.order, self._swapped = "ymd", False
        self._needs_duration = not {"arrival", "departure"} <= layout.columns.keys()
        charging = {key for key, rank in layout.ranks.items() if rank >= CHARGING}
        self._durations = self._idle = None
        if "duration" in layout.columns:
            needed = self._needs_duration
            self._durations = durations(table, layout, "duration", usual_kwh, needed=needed)
            if "idle" in layout.columns and ("duration" in charging or "idle" not in layout.ranks):
                self._idle = durations(table, layout, "idle", 0, needed=needed)
        if self._idle is None:
            layout.columns.pop("idle", None)
        self._stays_on = "departure" in charging and layout.ranks.get("duration") == PLUG
        last = "duration" if self._needs_duration else "departure"
        if last in charging and not self._idle and not self._stays_on:
            notes.append(
                f"{quoted(table, layout.columns[last][-1])} may end with the charging, and not with "
                "the unplugging. If cars stayed longer, there was more time to share the power."
            )
        self._title_zones = {
            key: _zone_of(table.header[columns[-1]]) for key, columns in layout.columns.items()
        }
        self._zoned: dict[bool, int] = {}
        self._noted: dict[str, dict[int, None]] = defaultdict(dict)

    def written(self, row: Row) -> Written:
        arrival, departure = self._stamp(row, "arrival"), self._stamp(row, "departure")
        duration = self._durations.of(row) if self._durations else None
        if duration is not None and self._idle:
            duration += self._idle.of(row) or _ZERO
        if arrival is None and "arrival" in self._columns:
            raise Unusable("no arrival", "it gives no arrival")
        if departure is None and duration is None:
            raise Unusable("no end", "it gives neither a departure nor a readable duration")
        if arrival is None and (departure is None or duration is None):
            raise Unusable("no arrival", "it does not give both an end and a readable duration")
        return Written(row, arrival, departure, duration)

    def settle(self, rows: Sequence[Written], order: str | None) -> list[str]:
        note = None
        if order is None:
            first = [stamp for one in rows if (stamp := one.arrival or one.departure)]
            order, note = settle_order(self._stamps(rows), lambda o: _oddities(rows, o), first)
            odd = _oddities(rows, order)
            self._swapped = odd >= 3 and 4 * _oddities(rows, order, swapped=True) <= odd
            if self._swapped:
                note = (
                    "Up to the 12th of each month, day and month were read the other way round, "
                    f"as a spreadsheet may leave them: else {odd} stays would be weeks out. "
                    f"To read them as written, give --date-order {order}."
                )
        self.order = order
        return [note] if note else []

    def span(self, written: Written) -> tuple[datetime, datetime]:
        row, duration = written.row, written.duration
        starts = self._instants(row, "arrival", written.arrival) if written.arrival else []
        ends = self._instants(row, "departure", written.departure) if written.departure else []
        if duration is not None:
            if not starts:
                starts = [ends[0] - duration]
            elif not ends or ends == starts:
                self._note("duration", row, "departure" in self._columns)
                ends = [starts[0] + duration]
            elif self._has_no_date("departure") and starts[0] + duration - ends[0] > _DAY / 2:
                days = round((starts[0] + duration - ends[0]) / _DAY) * _DAY
                if end := written.departure:
                    later = end._replace(clock=(end.clock or _ZERO) + days)
                    ends = self._instants(row, "departure", later)
            elif self._stays_on and starts[0] + duration > ends[-1] + timedelta(minutes=2):
                self._note("longer", row)
                ends = [starts[0] + duration]
        pairs = list(product(starts, ends))
        pairs = [(start, end) for start, end in pairs if end > start] or pairs
        if duration is not None:
            pairs = [min(pairs, key=lambda pair: abs(pair[1] - pair[0] - duration))]
        arrival, departure = pairs[0]
        if departure <= arrival:
            raise Unusable("no time plugged in", "its departure is not after its arrival")
        if departure - arrival > LONGEST_STAY:
            raise Unusable("too long", f"the stay lasts over {LONGEST_STAY.days} days")
        self._note("repeated", row, len(pairs) > 1)
        zone = self._site_zone(row, arrival)
        return (local(arrival, zone), local(departure, zone)) if zone else (arrival, departure)

    def clock(self) -> str:
        """Whose clock the times were read by."""
        zone = self._zones.file or self._zones.site or UTC
        kinds = {True: "as the file gives it", False: str(zone)}
        return ", or else ".join(text for zoned, text in kinds.items() if zoned in self._zoned)

    def stated(self, row: Row, arrival: datetime) -> datetime | None:
        with suppress(Unusable):
            if (stamp := self._stamp(row, "stated_departure")) is None:
                return None
            if (moment := self._instants(row, "stated_departure", stamp)[-1]) > arrival:
                zone = self._site_zone(row, arrival)
                return local(moment, zone) if zone else moment
        self._note("stated", row)
        return None

    def assumptions(self) -> list[str]:
        notes = []
        if not any(self._zones) and False in self._zoned:
            if True in self._zoned:
                raise ValueError(
                    f"line {self._zoned[False]}: a time has no UTC offset, while line "
                    f"{self._zoned[True]} gives one. Add it, or give --timezone."
                )
            notes.append("Times have no zone, and were read as UTC, with no clock changes.")
        return notes + [
            f"{counted(len(found), 'stay')} {_NOTES[kind]} ({lines(list(found))})."
            for kind, found in self._noted.items()
        ]

    def _note(self, kind: str, row: Row, applies: bool = True) -> None:
        if applies:
            self._noted[kind][row.line] = None

    def _stamps(self, rows: Sequence[Written]) -> Iterator[tuple[int, str, Stamp]]:
        for one in rows:
            for key, stamp in (("arrival", one.arrival), ("departure", one.departure)):
                if stamp:
                    yield one.row.line, text_in(one.row, self._columns[key]), stamp

    def _has_no_date(self, key: str) -> bool:
        """Whether it is a time of day that takes the arrival's date."""
        columns = self._columns[key]
        return len(columns) == 2 and columns[:1] == self._columns.get("arrival", ())[:1]

    def _source(self, row: Row, key: str) -> str:
        """The field, or its spare where the row leaves it empty."""
        spare = f"{key}_spare"
        return (
            spare if spare in self._columns and is_blank(row.cells[self._columns[key][-1]]) else key
        )

    def _stamp(self, row: Row, key: str) -> Stamp | None:
        columns = self._columns.get(source := self._source(row, key))
        if not columns or is_blank(row.cells[columns[-1]]):
            return None
        stamp = stamp_in(row, columns, key)
        if stamp.clock is None:
            raise Unusable("unreadable time", f"{key} {text_in(row, columns)!r} has no time of day")
        self._note("spare", row, source != key)
        if source == key != "arrival" and self._has_no_date(key):
            start = stamp_in(row, self._columns["arrival"], "arrival").clock or _ZERO
            if stamp.clock < start:
                return stamp._replace(clock=stamp.clock + timedelta(days=1))
        return stamp

    def _instants(self, row: Row, key: str, stamp: Stamp) -> list[datetime]:
        if self.order not in stamp.dates:
            text = text_in(row, self._columns[key])
            raise Unusable("unreadable time", f"{key} {text!r} is no date {ORDERS[self.order]}")
        if self._swapped:
            stamp = stamp._replace(dates={self.order: _swap(stamp.dates[self.order])})
        moment, given = stamp.at(self.order), self._row_zone(row, key)
        zone = self._title_zones[self._source(row, key)] or given
        if key != "stated_departure":
            self._zoned.setdefault(bool(moment.tzinfo or zone), row.line)
        if moment.tzinfo:
            offset = given.utcoffset(None) if given else None
            self._note("disagree", row, offset not in (None, moment.utcoffset()))
            return [moment]
        zone = zone or self._zones.file or self._zones.site or UTC
        self._note("gap", row, is_skipped(moment, zone))
        return instants(moment, zone)

    def _row_zone(self, row: Row, key: str) -> tzinfo | None:
        columns = self._columns.get(f"{key}_zone") or self._columns.get("arrival_zone")
        return _zone_in(row.cells[columns[0]][:60]) if columns else None

    def _site_zone(self, row: Row, arrival: datetime) -> tzinfo | None:
        """As given, or by a zone with a name, or by the local time that stands beside UTC."""
        if self._zones.site:
            return self._zones.site
        if (zone := self._row_zone(row, "arrival")) and zone.utcoffset(None) is None:
            return zone
        if columns := self._columns.get("arrival_local"):
            with suppress(Unusable, KeyError):
                wall = stamp_in(row, columns, "arrival").at(self.order).replace(tzinfo=UTC)
                if abs(wall - arrival) <= timedelta(hours=14):
                    return timezone(round((wall - arrival) / _QUARTER) * _QUARTER)
        return None


def _zone_of(title: str) -> tzinfo | None:
    named = _ZONE_NAME.search(title[:200])
    return (_zone_in(named[0]) if named else None) or zone_in_title(title)


@lru_cache(maxsize=256)
def _zone_in(cell: str) -> tzinfo | None:
    for read in (read_offset, zone_named):  # Here CET is winter time, and not the zone.
        with suppress(ValueError):
            return read(cell)
    return None


def _oddities(rows: Sequence[Written], order: str, *, swapped: bool = False) -> int:
    """How many stays would end days before they begin, or weeks after."""
    days = (
        (one.arrival.dates[order], one.departure.dates[order])
        for one in rows
        if one.arrival and one.departure
    )
    if swapped:
        days = ((_swap(first), _swap(last)) for first, last in days)
    return sum(not -timedelta(days=1) <= last - first < _ODD_STAY for first, last in days)


def _swap(day: date) -> date:
    return date(day.year, day.day, day.month) if day.day <= 12 else day
