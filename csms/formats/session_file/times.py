"""When each stay began and ended: the order of day and month, time zones and clock changes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from csms.formats.columns import stamp_in, text_in, zone_in_title
from csms.formats.date_order import settle_order
from csms.formats.local_time import instants, is_skipped, local, zone_named
from csms.formats.session_file.amounts import durations
from csms.formats.session_file.columns import Layout
from csms.formats.skipped import Unusable, counted, lines
from csms.formats.tables import Row, Table, is_blank
from csms.formats.timestamps import ORDERS, Stamp, read_offset

LONGEST_STAY = timedelta(days=31)

# With day and month swapped, one night becomes at least 27 days.
_ODD_STAY = timedelta(days=20)
_ZERO = timedelta()
_NOTES = {
    "duration": "ended by the duration, since the end is missing or equals the start",
    "repeated": "with a time that the clocks repeat, read as the earlier one that fits",
    "gap": "with a time that the clocks skip, read by the clock before the change",
    "disagree": "whose UTC offset differs from the time zone column, read by the offset",
    "stated": "whose stated departure is unreadable or not after the arrival, kept without it",
}


class Written(NamedTuple):
    row: Row
    arrival: Stamp
    departure: Stamp | None
    duration: timedelta | None


class Times:
    """Give it every row with `written`, then call `settle`, and then ask for each `span`."""

    def __init__(self, table: Table, layout: Layout, zone: tzinfo | None) -> None:
        self._columns, self._zone, self._order = layout.columns, zone, "ymd"
        self._durations = None
        if column := layout.columns.get("duration"):
            needed = "departure" not in layout.columns
            self._durations = durations(
                table, column[0], layout.units.get("duration"), needed=needed
            )
        self._title_zones = {
            key: zone_in_title(table.header[columns[-1]]) for key, columns in layout.columns.items()
        }
        self._zoned: dict[bool, int] = {}
        self._noted: dict[str, dict[int, None]] = defaultdict(dict)

    def written(self, row: Row) -> Written:
        arrival, departure = self._stamp(row, "arrival"), self._stamp(row, "departure")
        duration = self._durations.of(row) if self._durations else None
        if arrival is None:
            raise Unusable("no arrival", "it gives no arrival")
        if departure is None and duration is None:
            raise Unusable("no end", "it gives neither a departure nor a readable duration")
        return Written(row, arrival, departure, duration)

    def settle(self, rows: Sequence[Written], order: str | None) -> list[str]:
        note = None
        if order is None:
            arrivals = [one.arrival for one in rows]
            order, note = settle_order(self._stamps(rows), lambda o: _oddities(rows, o), arrivals)
        self._order = order
        return [note] if note else []

    def span(self, written: Written) -> tuple[datetime, datetime]:
        row, duration = written.row, written.duration
        starts = self._instants(row, "arrival", written.arrival)
        ends = self._instants(row, "departure", written.departure) if written.departure else []
        if duration is not None and (not ends or ends == starts):
            self._note("duration", row, "departure" in self._columns)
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
        return self._shown(row, arrival), self._shown(row, departure)

    def stated(self, row: Row, arrival: datetime) -> datetime | None:
        with suppress(Unusable):
            if (stamp := self._stamp(row, "stated_departure")) is None:
                return None
            if (moment := self._instants(row, "stated_departure", stamp)[-1]) > arrival:
                return self._shown(row, moment)
        self._note("stated", row)
        return None

    def assumptions(self) -> list[str]:
        notes = []
        if self._zone is None and False in self._zoned:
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

    def _stamp(self, row: Row, key: str) -> Stamp | None:
        columns = self._columns.get(key)
        if not columns or is_blank(row.cells[columns[-1]]):
            return None
        stamp = stamp_in(row, columns, key)
        if stamp.clock is None:
            raise Unusable("unreadable time", f"{key} {text_in(row, columns)!r} has no time of day")
        if key != "arrival" and columns[1:] and columns[0] == self._columns["arrival"][0]:
            start = stamp_in(row, self._columns["arrival"], "arrival").clock or _ZERO
            if stamp.clock < start:
                return stamp._replace(clock=stamp.clock + timedelta(days=1))
        return stamp

    def _instants(self, row: Row, key: str, stamp: Stamp) -> list[datetime]:
        if self._order not in stamp.dates:
            text = text_in(row, self._columns[key])
            raise Unusable("unreadable time", f"{key} {text!r} is no date {ORDERS[self._order]}")
        moment, given = stamp.at(self._order), self._row_zone(row, key)
        zone = self._title_zones[key] or given
        if key != "stated_departure":
            self._zoned.setdefault(bool(moment.tzinfo or zone), row.line)
        if moment.tzinfo:
            offset = given.utcoffset(None) if given else None
            self._note("disagree", row, offset not in (None, moment.utcoffset()))
            return [moment]
        zone = zone or self._zone or UTC
        self._note("gap", row, is_skipped(moment, zone))
        return instants(moment, zone)

    def _row_zone(self, row: Row, key: str) -> tzinfo | None:
        columns = self._columns.get(f"{key}_zone") or self._columns.get("arrival_zone")
        return _zone_in(row.cells[columns[0]][:60]) if columns else None

    def _shown(self, row: Row, moment: datetime) -> datetime:
        """At the site's offset, where a zone with a name says what that is."""
        zone = self._row_zone(row, "arrival")
        zone = self._zone or (zone if zone and zone.utcoffset(None) is None else None)
        return local(moment, zone) if zone else moment


@lru_cache(maxsize=256)
def _zone_in(cell: str) -> tzinfo | None:
    for read in (read_offset, zone_named):  # Here CET is winter time, and not the zone.
        with suppress(ValueError):
            return read(cell)
    return None


def _oddities(rows: Sequence[Written], order: str) -> int:
    """How many stays would end days before they begin, or weeks after."""
    return sum(
        not -timedelta(days=1) <= one.departure.dates[order] - one.arrival.dates[order] < _ODD_STAY
        for one in rows
        if one.departure
    )
