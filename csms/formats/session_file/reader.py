"""From a file to stays, skipped rows and assumptions."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, tzinfo
from functools import partial
from pathlib import Path

from csms.formats.date_order import check_order
from csms.formats.local_time import zone_named
from csms.formats.session_file import acn
from csms.formats.session_file.amounts import Energies, energies
from csms.formats.session_file.columns import FIELDS, KWH, Layout, find_layout, header_score
from csms.formats.session_file.optional import OptionalColumns
from csms.formats.session_file.stays import PastStay, SessionFile, SessionFileError
from csms.formats.session_file.times import Times, Written
from csms.formats.skipped import Skipped, Unusable, check_width, counted, lines, nothing_usable
from csms.formats.tables import Row, Table, is_blank, read_bytes, read_table, with_units


def load_sessions(
    path: Path,
    *,
    columns: Mapping[str, str] | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    unit: str | None = None,
) -> SessionFile:
    """Every row as a stay or as skipped. What the file leaves open raises `SessionFileError`.

    `timezone` is the site's: times without an offset are in it, and the others are shown in it.
    `unit` is that of the energy, Wh or kWh.
    """
    named = columns or {}
    try:
        check_order(date_order)
        if unit is not None and unit.lower() not in KWH:
            raise ValueError(f"{unit[:40]!r} is not a unit of energy. Choose kWh or Wh.")
        zone = None if timezone is None else zone_named(timezone)
        data = read_bytes(path)
        score = partial(header_score, named=named)
        table = acn.with_inputs(
            acn.json_table(data)
            if acn.is_json(data)
            else with_units(read_table(data, score, legacy=True))
        )
        layout = find_layout(table, named)
        if unit is not None:
            layout.units["energy"] = unit.lower()
        return _read(table, layout, zone, date_order)
    except ValueError as error:
        raise SessionFileError(str(error)) from None


def read_sessions(path: Path) -> list[PastStay]:
    """The usable stays alone, for a caller that has already reported the rest."""
    return load_sessions(path).stays


def _read(table: Table, layout: Layout, zone: tzinfo | None, order: str | None) -> SessionFile:
    if not table.rows:
        raise ValueError("there are no stays under the header. Add one row for each stay.")
    notes = list(table.notes)
    amounts: dict[str, Energies] = {
        key: energies(table, key, layout.columns[key][0], layout.units.get(key), notes)
        for key in ("energy", "requested")
        if key in layout.columns
    }
    times, optional = Times(table, layout, zone), OptionalColumns(table, layout)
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
    return SessionFile(
        stays=stays, skipped=skipped, assumptions=notes + _remarks(stays), columns=titles
    )


def _stay(
    one: Written,
    layout: Layout,
    times: Times,
    amounts: Mapping[str, Energies],
    optional: OptionalColumns,
) -> PastStay:
    row = one.row
    energy_kwh = amounts["energy"].kwh(row)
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
