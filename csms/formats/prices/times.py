"""When each row's price starts and ends."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from csms.formats.columns import Stamps
from csms.formats.day_parts import Number, clocks_in, number_in
from csms.formats.local_time import instants, instants_in_order, is_newest_first, is_skipped
from csms.formats.prices.amounts import is_blank
from csms.formats.prices.days import clock_of, day_above, offsets_in_rows, order_of
from csms.formats.prices.markets import Market
from csms.formats.prices.numbered import HOUR, Slot, starts_of, steps_of
from csms.formats.prices.series import PriceError, ReadOptions, quoted
from csms.formats.prices.sheet import Sheet
from csms.formats.prices.stamps import stamp_in
from csms.formats.prices.timing import HOUR as HOUR_WORDS
from csms.formats.prices.timing import PERIOD, Timing
from csms.formats.split_times import with_late_midnights
from csms.formats.timestamps import ORDERS, Stamp, halves

_DAY, _SECOND = timedelta(days=1), timedelta(seconds=1)
_TIGHT = re.compile(r"( \d\d?:\d\d)-(\d\d?:\d\d)$")


class Span(NamedTuple):
    """Unix seconds. One of the two may be unknown, and both for a time that does not exist."""

    start: float | None
    end: float | None


class Times:
    """`read_as` says afterwards how they were read."""

    def __init__(self, sheet: Sheet, timing: Timing, market: Market, options: ReadOptions) -> None:
        self._sheet, self._timing, self._market, self._options = sheet, timing, market, options
        self._places = [sheet.place(row) for row in sheet.rows]
        self._texts = self._day_texts()
        starts = [start for start, _ in self._texts]
        self._stamps = list(map(_stamp, self._places, starts))
        self._order = order_of(self._stamps, starts[0], market, options, sheet)
        source = sheet.name(timing.columns)
        self.read_as = {"times": source if timing.day is not None else f"{source}, on {starts[0]}"}
        if any(len(set(stamp.dates.values())) > 1 for stamp in self._stamps):
            self.read_as["times"] += f", with the {ORDERS[self._order]}"
        self.notes: list[str] = []

    def spans(self, priced: Sequence[bool]) -> list[Span]:
        moments = list(map(self._moment, self._places, self._texts, self._stamps))
        if self._timing.number is not None:
            return self._numbered(self._timing.number, moments, priced)
        moments, ends = self._with_clocks(moments)
        if offsets := offsets_in_rows(self._sheet):
            moments = [
                m.replace(tzinfo=m.tzinfo or z) for m, z in zip(moments, offsets, strict=True)
            ]
        zone = self._zone(moments)
        if any(ends):
            if self._options.stamps == Stamps.END:
                raise PriceError(
                    "it states both the start and the end of each price."
                    f" Remove {self._options.name('stamps')}"
                )
            self.read_as["stamps"] = "each row has its start and its end"
        elif self._are_ends(moments):
            closing = _ends_in_order(with_late_midnights(moments) or moments, zone)
            self._check_skipped(moments, closing, priced, zone)
            return [Span(None, end) for end in closing]
        starts = [
            found.timestamp() if found else None for found in instants_in_order(moments, zone)
        ]
        self._check_skipped(moments, starts, priced, zone)
        return [
            Span(start, _end(end, moment.tzinfo or zone, zone, start) if end and start else None)
            for moment, start, end in zip(moments, starts, ends, strict=True)
        ]

    def _day_texts(self) -> list[tuple[str, str]]:
        rows, column = self._sheet.rows, self._timing.day
        if column is None:
            return [(day_above(self._sheet), "")] * len(rows)
        cells = [row.cells[column] for row in rows]
        if len(self._timing.columns) > 1:  # A date may stand only beside its day's first row.
            for index in range(1, len(cells)):
                cells[index] = cells[index] or cells[index - 1]
        # 04:00-05:00 is a time with an offset, unless the second half differs from row to row.
        if len({found[2] for cell in cells[:200] if (found := _TIGHT.search(cell))}) > 2:
            cells = [_TIGHT.sub(r"\1 - \2", cell) for cell in cells]
        return list(map(halves, cells))

    def _moment(self, place: str, texts: tuple[str, str], stamp: Stamp) -> datetime:
        if self._order not in stamp.dates:
            cure = f", or {self._options.name('date_order')}" if self._options.date_order else ""
            raise PriceError(f"{place}: there is no day {quoted(texts[0])}. Correct it{cure}")
        return stamp.at(self._order)

    def _with_clocks(self, days: list[datetime]) -> tuple[list[datetime], list[datetime | None]]:
        timing, moments, ends = self._timing, [], []
        for row, place, moment, (_, text) in zip(
            self._sheet.rows, self._places, days, self._texts, strict=True
        ):
            last = None
            if timing.clock is not None:
                if (pair := clocks_in(row.cells[timing.clock])) is None:
                    raise _no_time(place, row.cells[timing.clock])
                first, last = pair
                moment = datetime.combine(moment, time(), first.zone) + (first.clock or timedelta())
            text = text if timing.end is None else row.cells[timing.end]
            end = None
            if not is_blank(text):
                last = pair[0] if (pair := clocks_in(text)) else _stamp(place, text)
            if last and last.dates:
                end = self._moment(place, (text, ""), last)
            elif last and last.clock is not None:
                end = datetime.combine(moment, time(), last.zone) + last.clock
                end += _DAY * (end.replace(tzinfo=None) <= moment.replace(tzinfo=None))
            elif last:
                raise PriceError(f"{place}: there is no day {quoted(text)}. Correct it")
            moments.append(moment)
            ends.append(end)
        return moments, ends

    def _zone(self, moments: Sequence[datetime]) -> tzinfo:
        timing, options = self._timing, self._options
        numbered = timing.number is not None
        found = clock_of(self._sheet, timing.columns, self._market, options, numbered=numbered)
        bare = next((i for i, moment in enumerate(moments) if moment.tzinfo is None), None)
        if bare is None:
            self.read_as["time zone"] = "each time states its own"
            return found.zone if found else UTC
        if found is None:
            raise PriceError(
                f"{self._places[bare]}: {quoted(self._texts[bare][0])} names no time zone."
                f" Set {self._options.name('timezone')} to the one that its source uses, such as"
                " Europe/Amsterdam or UTC"
            )
        self.read_as["time zone"] = f"{found.zone}, {found.source}"
        other, walls = found.overruled, {m.replace(tzinfo=None) for m in moments}
        if other and any(other.zone.utcoffset(w) != found.zone.utcoffset(w) for w in walls):
            self.notes.append(
                f"Its times are read in {found.zone}. If they are in {other.zone},"
                f" {other.source}, remove {options.name('timezone')}."
            )
        return found.zone

    def _are_ends(self, moments: Sequence[datetime]) -> bool:
        stamps, why = self._convention(moments)
        self.read_as["stamps"] = f"a time is the {stamps} of its price{why and f', {why}'}"
        return stamps == Stamps.END

    def _convention(self, moments: Sequence[datetime]) -> tuple[str, str]:
        if self._options.stamps:
            return self._options.stamps, "as given"
        if self._timing.stamps:
            return self._timing.stamps, "as the table shows"
        walls = sorted({moment.replace(tzinfo=None) for moment in moments})
        steps = Counter(later - wall for wall, later in pairwise(walls))
        step = steps.most_common(1)[0][0] if steps else timedelta(minutes=walls[0].minute or 60)
        if step.total_seconds() < self._market.ends_below:
            return Stamps.END, f"as {self._market.name} writes them"
        if self._has_hour_24() or with_late_midnights(moments):
            return Stamps.END, "since a day's last time is midnight"
        from_first_step = len(walls) > 22 and (walls[0] - step).time() == walls[-1].time() == time()
        if from_first_step and step.total_seconds() <= HOUR:
            # So do the starts of a feed that looks a day ahead, once every night.
            self.notes.append(
                f"Its times run from {walls[0]:%H:%M} to midnight, as those do that end a period."
                f" If the first price is for 00:00 to {walls[0]:%H:%M}, set"
                f" {self._options.name('stamps')} to end."
            )
        return Stamps.START, ""

    def _has_hour_24(self) -> bool:
        """As the last of a day's times, none of which is 00:00."""
        column = self._timing.clock
        stamps = self._stamps
        if column is not None:
            stamps = [pair[0] for cell in self._sheet.values[column] if (pair := clocks_in(cell))]
        clocks = {stamp.clock for stamp in stamps}
        return _DAY in clocks and timedelta() not in clocks

    def _check_skipped(
        self,
        moments: Sequence[datetime],
        found: Sequence[float | None],
        priced: Sequence[bool],
        zone: tzinfo,
    ) -> None:
        for place, moment, instant, has in zip(self._places, moments, found, priced, strict=True):
            if instant is None and has:
                raise PriceError(
                    f"{place}: the clocks in {zone} skipped {moment:%Y-%m-%d %H:%M}, so the file"
                    f" keeps another time, or the row is filler. Correct"
                    f" {self._options.name('timezone')}, or else remove the row"
                )

    def _numbered(self, column: int, days: list[datetime], priced: Sequence[bool]) -> list[Span]:
        sheet, options = self._sheet, self._options
        zone = self._zone([day.replace(tzinfo=None) for day in days])
        numbers = [self._number(column, index) for index in range(len(days))]
        hourly = column in sheet.called(HOUR_WORDS) or numbers[0].is_range
        hourly |= bool(sheet.named("time", options)) and column not in sheet.called(PERIOD)
        hourly &= max(number.number for number in numbers) <= 25
        first = self._first_number(numbers, hourly)
        parts, each = self._parts(numbers)
        slots = [
            Slot(place, day.date(), (number.number - first) * each + part, number.again, has)
            for place, day, number, part, has in zip(
                self._places, days, numbers, parts, priced, strict=True
            )
        ]
        step = HOUR // each if hourly or each > 1 else self._stated_step()
        steps: dict[date, int] | None
        steps = {slot.day: step for slot in slots} if step else steps_of(slots, zone)
        if steps is None:
            raise PriceError(
                f"{sheet.name([column])} numbers no whole day, so the length of a period is"
                " unknown. Export whole days"
            )
        minutes = " or ".join(str(s // 60) for s in sorted(set(steps.values()), reverse=True))
        self.read_as["stamps"] = (
            f"periods of {minutes} minutes, counted from midnight"
            if numbers[0].is_range
            else f"periods of {minutes} minutes, and number {first} starts at midnight"
        )
        starts = starts_of(slots, steps, zone, options.name("timezone"))
        return [
            Span(start, start and start + steps[slot.day])
            for slot, start in zip(slots, starts, strict=True)
        ]

    def _number(self, column: int, index: int) -> Number:
        cell = self._sheet.rows[index].cells[column]
        if (number := number_in(cell)) is None:
            raise PriceError(
                f"{self._places[index]}: {quoted(cell)} is no hour or period."
                " Correct it, or remove the row"
            )
        return number

    def _first_number(self, numbers: Sequence[Number], hourly: bool) -> int:
        """The one that starts at midnight."""
        least, most = min(n.number for n in numbers), max(n.number for n in numbers)
        if numbers[0].is_range:
            return 1
        if least == 0:
            if self._options.stamps == Stamps.END:
                raise PriceError(
                    "its periods are counted from 0, so a number is no end."
                    f" Remove {self._options.name('stamps')}"
                )
            return 0
        if not hourly or most >= 24:
            return 1
        if said := self._options.stamps or self._timing.stamps:
            return int(said == Stamps.END)
        if least == 1 or self._market.timezone:
            return 1
        raise PriceError(
            f"its hours could be counted from 0 or from 1. Set {self._options.name('stamps')} to"
            f" start if hour {least} starts at {least:02}:00, or to end if it ends then"
        )

    def _parts(self, numbers: Sequence[Number]) -> tuple[list[int], int]:
        """Each row's part of its hour, from 0, and how many parts an hour has."""
        if (column := self._timing.part) is None:
            quarters = [(number.quarter or 1) - 1 for number in numbers]
            return quarters, 4 if numbers[0].quarter else 1
        parts = [self._number(column, index).number for index in range(len(numbers))]
        seen = sorted(set(parts))
        if len(seen) not in (2, 4, 6, 12) or len({b - a for a, b in pairwise(seen)}) > 1:
            raise PriceError(
                f"{self._sheet.name([column])} does not part an hour evenly. Export whole hours"
            )
        return [seen.index(part) for part in parts], len(seen)

    def _stated_step(self) -> int | None:
        for cells in self._sheet.values:
            if len(cells) == 1 and (found := re.fullmatch(r"PT(5|15|30|60)M", cells[0])):
                return int(found[1]) * 60
        return self._market.step


def _stamp(place: str, text: str) -> Stamp:
    if (stamp := stamp_in(text, counts=True)) is None:
        raise _no_time(place, text)
    return stamp


def _no_time(place: str, text: str) -> PriceError:
    return PriceError(
        f"{place}: {quoted(text)} is no date and time."
        " Write it as 2026-03-02T14:00+01:00, or remove the row"
    )


def _end(written: datetime, own: tzinfo, zone: tzinfo, start: float) -> float | None:
    """The first reading after the start. At a clock change, SMARD writes one that lies before."""
    aware = written.replace(tzinfo=written.tzinfo or (own if zone is UTC else zone))
    readings = (aware.replace(fold=fold).timestamp() for fold in (0, 1))
    if (end := min((moment for moment in readings if moment > start), default=None)) is None:
        return None
    if end % 60 >= 59:  # 00:59:59 and 00:59 are ways to write "until 01:00".
        return end // 60 * 60 + 60
    return end + 60 if end % 900 == 840 and start % 900 == 0 else end


def _ends_in_order(moments: Sequence[datetime], zone: tzinfo) -> list[float | None]:
    """A period that ends as the clocks change may be labelled by the clock before or after."""
    rows = range(len(moments))
    found: list[float | None] = [None] * len(moments)
    taken = set()
    for row in reversed(rows) if is_newest_first(moments, zone) else rows:
        readings = sorted(
            {
                (instant + shift).timestamp()
                for shift in (timedelta(), _SECOND)
                if not is_skipped(moments[row] - shift, zone)
                for instant in instants(moments[row] - shift, zone)
            }
        )
        if readings:
            found[row] = next((end for end in readings if end not in taken), readings[-1])
            taken.add(found[row])
    return found
