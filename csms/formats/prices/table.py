"""Read a table of times and prices, whichever service or spreadsheet it came from."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

from csms.formats.date_order import order_of_days_in_a_row
from csms.formats.local_time import instants_in_order, zone_named
from csms.formats.prices import zones
from csms.formats.prices.amounts import amounts, is_blank
from csms.formats.prices.columns import Layout, Row, layout_of
from csms.formats.prices.series import (
    MAX_PERIODS,
    NoPrices,
    PriceError,
    ReadOptions,
    Series,
    quoted,
)
from csms.formats.prices.spans import Entry, periods_of
from csms.formats.prices.stamps import stamp_in
from csms.formats.prices.units import Unit, settled, unit_in
from csms.formats.timestamps import Stamp, clock_in, halves


def read_table(
    header: Sequence[str],
    rows: Sequence[Row],
    options: ReadOptions,
    *,
    unit: str = "",
    mark: str | None = None,
) -> Series:
    """`unit` is what the file says outside the table, and `mark` its decimal mark, if known."""
    if not rows:
        raise NoPrices("it holds no prices")
    if len(rows) > MAX_PERIODS:
        raise PriceError(f"more than {MAX_PERIODS:,} rows. Export a shorter time or fewer zones")
    notes: list[str] = []
    layout = layout_of(header, rows, options, notes)
    zone, rows = _one_zone(layout, rows, options)
    rows = _one_sequence(layout, rows, notes)
    price_unit = _unit(layout, header[layout.price], unit, rows, options)
    cells = [(place, cells[layout.price]) for place, cells in rows]
    prices = amounts(cells, mark=mark, small=price_unit.kwh == 1)
    begins, ends = _times(layout, rows)
    clock = _clock(layout, rows, begins, options)

    entries = []
    for (place, _), price, begin, instant, written_end in zip(
        rows, prices, begins, instants_in_order(begins, clock or UTC), ends, strict=True
    ):
        if instant is None:
            if price is None:
                continue
            raise PriceError(
                f"{place}: the clocks in {clock} skipped {begin:%Y-%m-%d %H:%M}."
                f" Remove the row, or correct {options.prefix}timezone"
            )
        start = instant.timestamp()
        end = _end(written_end, clock or begin.tzinfo or UTC, start) if written_end else None
        entries.append(
            Entry(place, start, end, None if price is None else price_unit.per_kwh(price))
        )
    periods = periods_of(entries, notes)
    if not periods:
        raise NoPrices(f"it holds no prices{f' for {quoted(zone)}' if zone else ''}")
    return Series(
        format=layout.format,
        zone=zone,
        currency=price_unit.currency,
        periods=tuple(periods),
        notes=tuple(notes),
    )


def _end(written: datetime, zone: tzinfo, start: float) -> float | None:
    """The first reading after the start. At a clock change, SMARD writes one that lies before."""
    aware = written.replace(tzinfo=written.tzinfo or zone)
    readings = (aware.replace(fold=fold).timestamp() for fold in (0, 1))
    end = min((moment for moment in readings if moment > start), default=None)
    return end + 1 if end is not None and end % 60 == 59 else end


def _one_zone(
    layout: Layout, rows: Sequence[Row], options: ReadOptions
) -> tuple[str | None, Sequence[Row]]:
    if (column := layout.zone_column) is None:
        return layout.zone, rows
    zone = zones.choose(list(dict.fromkeys(c[column] for _, c in rows if c[column])), options)
    return zone, [row for row in rows if row[1][column] in (zone, "")]


def _one_sequence(layout: Layout, rows: Sequence[Row], notes: list[str]) -> Sequence[Row]:
    """Sequence 1 is the coupled market. Others are local auctions for the same hours."""
    if (column := layout.sequence) is None or layout.format != "ENTSO-E":
        return rows
    first = [row for row in rows if row[1][column][-1:] not in tuple("23456789")]
    if first and len(first) < len(rows):
        notes.append("Only sequence 1, the coupled market, is read.")
    return first or rows


def _unit(
    layout: Layout, heading: str, outside: str, rows: Sequence[Row], options: ReadOptions
) -> Unit:
    stated: dict[str, str] = {}
    for place, cells in rows:
        if not is_blank(cells[layout.price]):
            stated.setdefault(" ".join(cells[i] for i in layout.unit_columns), place)
    units: dict[Unit, str] = {}
    for text, place in (stated or {"": ""}).items():
        own = f"{heading} {text}"
        if unit_in(own).kwh is None:
            own = f"{own} {outside} {layout.unit}"
        units.setdefault(unit_in(own), place)
    if len(units) > 1:
        place = list(units.values())[1]
        raise PriceError(f"{place}: the unit or currency changes here. Use one throughout")
    return settled(next(iter(units)), options, f"column {quoted(heading or layout.price + 1)}")


def _times(layout: Layout, rows: Sequence[Row]) -> tuple[list[datetime], list[datetime | None]]:
    texts = []
    for _, cells in rows:
        start, end = halves(cells[layout.start])
        if layout.clock is not None:
            start = f"{start} {clock_in(cells[layout.clock]) or cells[layout.clock] or '?'}"
        if layout.end is not None:
            end = cells[layout.end]
        texts.append((start, "" if is_blank(end) or clock_in(end) else end))
    places = [place for place, _ in rows]
    stamps = [_stamp(place, start) for place, (start, _) in zip(places, texts, strict=True)]
    order = "dmy" if layout.format == "ENTSO-E" else order_of_days_in_a_row(stamps)
    if order is None:
        raise PriceError(
            f"{places[0]}: in {quoted(texts[0][0])} the day and month could be either way round."
            " Write dates as 2026-03-02 or 02.03.2026"
        )

    def written(place: str, text: str, stamp: Stamp) -> datetime:
        if order not in stamp.dates:
            raise PriceError(f"{place}: there is no day {quoted(text)}. Correct it")
        return stamp.at(order)

    begins, ends = [], []
    for place, (start, end), stamp in zip(places, texts, stamps, strict=True):
        begins.append(written(place, start, stamp))
        ends.append(written(place, end, _stamp(place, end)) if end else None)
    return begins, ends


def _stamp(place: str, text: str) -> Stamp:
    if (stamp := stamp_in(text)) is None:
        raise PriceError(
            f"{place}: {quoted(text)} is no date and time."
            " Write it as 2026-03-02T14:00+01:00, or remove the row"
        )
    return stamp


def _clock(
    layout: Layout, rows: Sequence[Row], begins: Sequence[datetime], options: ReadOptions
) -> tzinfo | None:
    if layout.timezone:
        return layout.timezone
    if name := options.timezone:
        try:
            return zone_named(name)
        except ValueError:
            raise PriceError(
                f"{quoted(name)} is no time zone. Use a name such as Europe/Amsterdam"
            ) from None
    for (place, cells), begin in zip(rows, begins, strict=True):
        if begin.tzinfo is None:
            raise PriceError(
                f"{place}: {quoted(cells[layout.start])} names no time zone."
                f" Set {options.prefix}timezone, such as Europe/Amsterdam or UTC"
            )
    return None
