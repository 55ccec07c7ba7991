"""Reads a building's load or a solar array's output: a table of time and power."""

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from csms.formats.columns import (
    named_columns,
    shape,
    stamp_in,
    text_in,
    time_columns,
    titles,
    zone_in_title,
)
from csms.formats.date_order import check_order, settle_order
from csms.formats.local_time import instants_in_order, is_newest_first, zone_named
from csms.formats.numbers import likely_mark, number
from csms.formats.skipped import Skipped, Unusable, check_width, counted, nothing_usable, summary
from csms.formats.tables import (
    Row,
    Table,
    is_blank,
    plain,
    read_bytes,
    read_table,
    with_units,
    words,
)
from csms.formats.timestamps import ORDERS, Stamp

_UNITS = {"kw": 1.0, "w": 0.001, "mw": 1000.0, "kwh": 1.0, "wh": 0.001, "mwh": 1000.0}
_SPELLED = {"watt": "w", "watts": "w", "kilowatt": "kw", "kilowatts": "kw"}
_TIME = re.compile("time|date|zeit|datum|heure|horodat|start|beginn|debut|^(?:ts|von|from|utc)$")
_END = re.compile(r"\b(?:end|ending|ende|bis|fin|to|until)\b")
_POWER = re.compile(
    "power|load|demand|solar|^pv|generation|production|consumption|energy|value|leistung|last"
    "|verbrauch|erzeugung|wert|puissance|consommation|energie|valeur"
)
_OTHER = re.compile("reactive|apparent|factor|blind|schein|kva")
# A site's own series that never reaches the first is not in W, nor past the second in kW.
_LEAST_PEAK_W = 500
_MOST_PEAK_KW = 20_000
_ODD_GAP = timedelta(days=20)
_HOUR = timedelta(hours=1)


class SeriesFileError(ValueError):
    """The message gives the line and the cure."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Series:
    """Each power holds from its time for one step, or until the next time if that is sooner."""

    times: list[datetime]
    kw: list[float]
    step: timedelta
    skipped: list[Skipped]
    assumptions: list[str]

    @property
    def energy_kwh(self) -> float:
        return sum(kw * ((self._end(i) - self.times[i]) / _HOUR) for i, kw in enumerate(self.kw))

    def mean_kw(self, start: datetime, end: datetime) -> float | None:
        """Over the part of that span which the file covers. None if it covers none of it."""
        kwh = hours = 0.0
        for index in range(max(bisect_right(self.times, start) - 1, 0), len(self.times)):
            if self.times[index] >= end:
                break
            shared = (min(end, self._end(index)) - max(start, self.times[index])) / _HOUR
            if shared > 0:
                kwh, hours = kwh + self.kw[index] * shared, hours + shared
        return kwh / hours if hours else None

    def skipped_summary(self) -> list[str]:
        return summary(self.skipped)

    def _end(self, index: int) -> datetime:
        return min([self.times[index] + self.step, *self.times[index + 1 : index + 2]])


class _Reading(NamedTuple):
    row: Row
    stamp: Stamp
    value: float


def load_series(
    path: Path,
    *,
    columns: Mapping[str, str] | None = None,
    timezone: str | tzinfo | None = None,
    date_order: str | None = None,
    unit: str | None = None,
) -> Series:
    """`columns` may name the `time` and the `power`. Wh and kWh are the energy of each step."""
    named = columns or {}
    try:
        check_order(date_order)
        if unit is not None and unit.lower() not in _UNITS:
            raise ValueError(f"{unit[:40]!r} is not a unit. Choose from: W, kW, MW, Wh, kWh, MWh.")
        zone = zone_named(timezone) if isinstance(timezone, str) else timezone
        table = read_table(read_bytes(path), lambda row: _score(row, named), legacy=True)
        return _read(with_units(table), named, zone, date_order, unit and unit.lower())
    except ValueError as error:
        raise SeriesFileError(str(error)) from None


def _read(
    table: Table, named: Mapping[str, str], zone: tzinfo | None, order: str | None, unit: str | None
) -> Series:
    when, power = _columns(table, named)
    title, notes = table.header[power][:40], list(table.notes)
    unit = unit or _unit_in(title)
    mark = _mark(table, power)
    skipped = [Skipped(row.line, "a total", "it sums other rows") for row in table.totals]
    readings = []
    for row in table.rows:
        try:
            check_width(table, row)
            stamp = stamp_in(row, when, "time")
            readings.append(_Reading(row, stamp, _value(row.cells[power], mark, title)))
        except Unusable as fault:
            skipped.append(Skipped(row.line, fault.reason, fault.detail))
    if order is None:
        stamps = [one.stamp for one in readings]
        order, note = settle_order(
            ((one.row.line, text_in(one.row, when), one.stamp) for one in readings),
            lambda order: _long_gaps(stamps, order),
            stamps,
        )
        notes += [note] if note else []
    zone = zone_in_title(table.header[when[-1]]) or zone
    if zone is None and (bare := [one.row.line for one in readings if not one.stamp.zone]):
        if len(bare) < len(readings):
            raise ValueError(
                f"line {bare[0]}: its time has no UTC offset. Add it, or give --timezone."
            )
        notes.append("Times have no zone, and were read as UTC, with no clock changes.")
    values = _place(readings, order, zone or UTC, skipped)
    skipped.sort(key=lambda row: row.line)
    if len(values) < 2:
        few = "it needs at least two rows of time and power, to give the step."
        raise ValueError(nothing_usable(skipped) if skipped and not values else few)
    times = sorted(values)
    gaps = [later - earlier for earlier, later in pairwise(times)]
    step = sorted(gaps)[(len(gaps) - 1) // 2]
    if holes := sum(gap > 1.5 * step for gap in gaps):
        notes.append(f"The series has {counted(holes, 'gap')}, for which it gives no power.")
    series = [values[time] for time in times]
    unit = unit or _only_possible_unit(table, title, series, notes)
    scale = _UNITS[unit]
    if unit.endswith("h"):
        if len(series) > 3 and series == sorted(series) and 0 < series[-1] - series[-2] < series[0]:
            raise ValueError(
                f"line {table.header_line}: {title!r} only ever rises, like a meter's register. "
                "Give the power, or the energy of each step."
            )
        scale /= step / _HOUR
        notes.append(f"{title!r} was read as the energy of each step of {step}.")
    if _END.search(words(table.header[when[-1]])):
        times = [time - step for time in times]
        notes.append("Each time was read as the end of its step.")
    kw = [value * scale for value in series]
    return Series(times=times, kw=kw, step=step, skipped=skipped, assumptions=notes)


def _score(cells: list[str], named: Mapping[str, str]) -> int:
    cells = [cell for cell in cells[:200] if cell]
    if len(cells) < 2:
        return 0
    names = [plain(cell) for cell in cells]
    timed = any(_TIME.search(name) for name in names)
    asked = len({plain(title) for title in named.values()}.intersection(names))
    dated = any(re.search(r"\d[-/.]\d\d?[-/.]\d", cell[:80]) for cell in cells)
    return 0 if dated else 1 + timed + any(map(_is_power, cells)) + 2 * asked


def _is_power(title: str) -> bool:
    return bool(_unit_in(title) or _POWER.search(plain(title))) and not _OTHER.search(plain(title))


def _unit_in(title: str) -> str | None:
    parts = words(re.sub(r"(?<=[a-z]{2})(?=[kKM]Wh?$)|(?<=[a-jl-z])(?=Wh?$)", " ", title)).split()
    return next(
        (unit for part in parts[::-1] if (unit := _SPELLED.get(part, part)) in _UNITS), None
    )


def _columns(table: Table, named: Mapping[str, str]) -> tuple[list[int], int]:
    place, header = f"line {table.header_line}", table.header
    if not table.rows or not _score(header, named):
        raise ValueError(f"{place}: it needs a header such as time,power (kW), and rows under it.")
    given: dict[str, list[int]] = {}
    for key, title in named.items():
        if key not in ("time", "power"):
            raise ValueError(f"{key[:40]!r} is not a field. Choose from: time, power.")
        given[key] = named_columns(table, title, key, is_time=key == "time")
    timed = [i for i, title in enumerate(header) if _TIME.search(plain(title))] or [0]
    timed.sort(key=lambda i: (bool(_END.search(words(header[i]))), not zone_in_title(header[i])))
    when = given.get("time") or time_columns(table, timed, itemgetter(0)) or timed[:1]
    times = {*when, *(column for column in timed if shape(table, column))}
    rest = [i for i, title in enumerate(header) if title and i not in times]
    powers = given.get("power") or [i for i in rest if _is_power(header[i])] or rest
    if len(powers) != 1:
        raise ValueError(
            f"{place}: it is not clear which column is the power. The header has "
            f"{titles(table)}. Keep the time and one column such as power (kW)."
        )
    return when, powers[0]


def _mark(table: Table, column: int) -> str:
    cells = [row.cells[column] for row in table.rows]
    mark, unsure = likely_mark(cells)
    # A point among commas, and a comma among semicolons, are decimal marks by custom.
    if unsure and (table.separator, mark) not in ((None, "."), (",", "."), (";", ",")):
        line, cell = next((r.line, c) for r, c in zip(table.rows, cells, strict=True) if mark in c)
        raise ValueError(
            f"line {line}: the {mark!r} in {cell[:40]!r} is ambiguous: it could mark decimals or "
            "thousands. Save the column with two or four decimals."
        )
    return mark


def _value(cell: str, mark: str, title: str) -> float:
    if is_blank(cell):
        raise Unusable("no value", f"it gives no {title}")
    try:
        if abs(value := number(cell, mark)) > 1e12:
            raise ValueError(f"{cell[:40]!r} is too large")
    except ValueError as error:
        raise Unusable("unreadable value", f"{title} {error}") from None
    return value


def _long_gaps(stamps: Sequence[Stamp], order: str) -> int:
    days = sorted({stamp.dates[order] for stamp in stamps})
    return sum(later - earlier > _ODD_GAP for earlier, later in pairwise(days))


def _place(
    readings: Sequence[_Reading], order: str, zone: tzinfo, skipped: list[Skipped]
) -> dict[datetime, float]:
    """Each value at its instant. Of two rows for one instant, the older counts."""
    skipped += [
        Skipped(one.row.line, "unreadable time", f"no date {ORDERS[order]}")
        for one in readings
        if order not in one.stamp.dates
    ]
    dated = [one for one in readings if order in one.stamp.dates]
    moments = [one.stamp.at(order) for one in dated]
    rows = list(zip(instants_in_order(moments, zone), dated, strict=True))
    placed: dict[datetime, _Reading] = {}
    for instant, one in reversed(rows) if is_newest_first(moments, zone) else rows:
        if instant is None:
            skipped.append(Skipped(one.row.line, "no such time", "the clocks skip that hour"))
        elif (first := placed.setdefault(instant, one)) is not one:
            detail = f"its time is also on line {first.row.line}"
            skipped.append(Skipped(one.row.line, "a repeated time", detail))
    return {moment: one.value for moment, one in placed.items()}


def _only_possible_unit(table: Table, title: str, values: Sequence[float], notes: list[str]) -> str:
    peak = max(map(abs, values))
    if _LEAST_PEAK_W <= peak <= _MOST_PEAK_KW or re.search("energ|verbrauch|consom", plain(title)):
        raise ValueError(
            f"line {table.header_line}: {title!r} has no unit, and its figures, up to {peak:g}, "
            f"could be in several. Put it in the title, as in {title} (kW), (W) or (kWh)."
        )
    unit = "kW" if peak < _LEAST_PEAK_W else "W"
    notes.append(f"{title!r} has no unit. It was read as {unit}, since it peaks at {peak:g}.")
    return unit.lower()
