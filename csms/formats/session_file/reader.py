"""From a file to stays, skipped rows and assumptions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from statistics import median

from csms.formats.columns import Stamps
from csms.formats.date_order import check_order
from csms.formats.local_time import zone_named
from csms.formats.session_file import acn, events, ledger, records
from csms.formats.session_file.amounts import Energies, energies
from csms.formats.session_file.columns import find_layout, header_score
from csms.formats.session_file.layout import FIELDS, METERS, Layout, check_unit, sample, spelled
from csms.formats.session_file.optional import OptionalColumns
from csms.formats.session_file.stays import PastStay, SessionFile, SessionFileError
from csms.formats.session_file.times import Times, Written, Zones
from csms.formats.skipped import Skipped, Unusable, check_width, counted, lines, nothing_usable
from csms.formats.tables import Row, Table, is_blank, read_bytes, read_table, with_units
from csms.formats.timestamps import ORDERS

_MOST_KW = 1000


def load_sessions(
    path: Path,
    *,
    columns: Mapping[str, str] | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    unit: str | None = None,
    stamps: str | None = None,
    file_timezone: str | None = None,
) -> SessionFile:
    """Every row as a stay or as skipped. What the file leaves open raises `SessionFileError`.

    `timezone` is the site's: times without an offset are in it, and the others are shown in it.
    `file_timezone` is that of times without an offset, where it differs. `unit` is the energy's.
    `stamps` says whether a stay's only time is its start or its end.
    """
    named = columns or {}
    try:
        check_order(date_order)
        check_stamps(stamps)
        if unit is not None:
            check_unit(unit)
        site, own = (
            None if name is None else zone_named(name) for name in (timezone, file_timezone)
        )
        table = _table(read_bytes(path), named)
        table, layout = find_layout(table, named, Stamps(stamps) if stamps else None, unit)
        return _read(table, layout, Zones(site, own), date_order)
    except ValueError as error:
        raise SessionFileError(str(error)) from None


def check_stamps(stamps: str | None) -> None:
    if stamps is not None and stamps not in tuple(Stamps):
        raise ValueError(f"{stamps[:40]!r} is not what a time marks. Choose start or end.")


def read_sessions(path: Path) -> list[PastStay]:
    """The usable stays alone, for a caller that has already reported the rest."""
    return load_sessions(path).stays


def _table(data: bytes, named: Mapping[str, str]) -> Table:
    score = partial(header_score, named=named)
    if records.is_json(data):
        table = records.records_table(data, score)
    else:
        table = events.log_table(data) or with_units(read_table(data, score, legacy=True))
    return ledger.by_session(acn.with_inputs(table))


def _amounts(table: Table, layout: Layout, notes: list[str]) -> dict[str, Energies]:
    """With `meter` for the rows that give readings but no energy."""
    own = ("energy",) if "energy" in layout.columns else METERS
    amounts = {"energy": energies(table, layout, own, notes)}
    if "requested" in layout.columns:
        amounts["requested"] = energies(table, layout, ("requested",), notes)
    if own != METERS and METERS[0] in layout.columns:
        with suppress(ValueError):
            meter = energies(table, replace(layout, units={}), METERS, [])
            pairs = [
                (_kwh_if_any(amounts["energy"], r), _kwh_if_any(meter, r)) for r in sample(table)
            ]
            gaps = [abs(a - b) / a for a, b in pairs if a and b]
            if gaps and median(gaps) < 0.05:
                amounts["meter"] = meter
    if own != METERS and "meter" not in amounts:
        for key in METERS:
            layout.columns.pop(key, None)
    return amounts


def _read(table: Table, layout: Layout, zones: Zones, order: str | None) -> SessionFile:
    if not table.rows:
        raise ValueError("there are no stays under the header. Add one row for each stay.")
    notes = layout.notes
    notes[:0] = table.notes
    amounts = _amounts(table, layout, notes)
    usual_kwh = median(
        [k for r in sample(table) if (k := _kwh_if_any(amounts["energy"], r))] or [0]
    )
    times, optional = Times(table, layout, zones, usual_kwh, notes), OptionalColumns(table, layout)
    skipped = [Skipped(row.line, "a total", "it sums other rows") for row in table.totals]

    def skip(row: Row, fault: Unusable) -> None:
        kwh = _kwh_if_any(amounts["energy"], row)
        skipped.append(Skipped(row.line, fault.reason, fault.detail, kwh))

    written = []
    seen: dict[tuple[str, ...], int] = {}
    for row in table.rows:
        try:
            check_width(table, row)
            first = seen.setdefault(tuple(row.cells), row.line)
            if first != row.line and _label(row, layout, "station"):
                raise Unusable("a duplicate", f"it repeats line {first} in every cell")
            written.append(times.written(row))
        except Unusable as fault:
            skip(row, fault)
    notes += times.settle(written, order)
    stays = []
    for one in written:
        try:
            stays.append(_stay(one, layout, times, amounts, optional))
        except Unusable as fault:
            skip(one.row, fault)
    notes += times.assumptions() + optional.assumptions()
    skipped.sort(key=lambda row: row.line)
    if not stays:
        raise ValueError(nothing_usable(skipped))
    stays.sort(key=lambda stay: (stay.arrival, stay.station or ""))
    titles = {
        key: " + ".join(table.header[column] for column in layout.columns[key])
        for key in FIELDS
        if key in layout.columns
    }
    sample_dates = [stamp.dates for one in written[:200] if (stamp := one.arrival or one.departure)]
    is_open = any(
        len(dates) < len(ORDERS) or len(set(dates.values())) > 1 for dates in sample_dates
    )
    return SessionFile(
        stays=stays,
        skipped=skipped,
        assumptions=notes + _remarks(stays),
        columns=titles,
        unit=spelled(amounts["energy"].unit),
        unit_source=amounts["energy"].source,
        timezone=times.clock(),
        date_order=times.order if is_open else None,
    )


def _stay(
    one: Written,
    layout: Layout,
    times: Times,
    amounts: Mapping[str, Energies],
    optional: OptionalColumns,
) -> PastStay:
    row = one.row
    energy = amounts["energy"]
    if is_blank(row.cells[energy.columns[0]]):
        energy = amounts.get("meter", energy)
    energy_kwh = energy.kwh(row)
    arrival, departure = times.span(one)
    # In ACN-Data's tables, a stay that no driver claimed has the outcome in place of a request.
    spoke = (_label(row, layout, "claimed") or "").lower() not in ("false", "0", "falsch", "faux")
    requested_kwh = _kwh_if_any(amounts.get("requested"), row) if spoke else None
    return PastStay(
        line=row.line,
        station=_label(row, layout, "station"),
        connector=_label(row, layout, "connector"),
        arrival=arrival,
        departure=departure,
        energy_kwh=energy_kwh,
        stated_departure=times.stated(row, arrival) if spoke else None,
        requested_kwh=requested_kwh,
        stated_values=optional.values(row, requested_kwh) if spoke else (),
        driver=_label(row, layout, "driver"),
        max_kw=optional.max_kw(row),
    )


def _label(row: Row, layout: Layout, key: str) -> str | None:
    cell = row.cells[layout.columns[key][0]] if key in layout.columns else ""
    return None if is_blank(cell) else " ".join(cell.split())


def _kwh_if_any(column: Energies | None, row: Row) -> float | None:
    with suppress(Unusable):
        return column.kwh(row) if column else None
    return None


def _remarks(stays: Sequence[PastStay]) -> list[str]:
    overlapping = []
    busy_until: dict[tuple[str, str | None], datetime] = {}
    for stay in stays:
        if stay.station is not None:
            until = busy_until.get((stay.station, stay.connector), stay.arrival)
            if stay.arrival < until:
                overlapping.append(stay.line)
            busy_until[stay.station, stay.connector] = max(until, stay.departure)
    kinds = {
        f"with more energy than {_MOST_KW} kW gives in that time, kept as it is": [
            s.line
            for s in stays
            if s.energy_kwh > 1 + _MOST_KW * (s.departure - s.arrival).total_seconds() / 3600
        ],
        "with no energy, kept as a car that wants none": [
            s.line for s in stays if not s.energy_kwh
        ],
        "with no station, put in any free bay": [s.line for s in stays if s.station is None],
        "at a station that was still in use, put in a further bay": overlapping,
    }
    return [
        f"{counted(len(found), 'stay')} {kind} ({lines(sorted(found))})."
        for kind, found in kinds.items()
        if found
    ]
