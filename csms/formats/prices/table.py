"""Read a table of times and prices, whichever service or spreadsheet it came from."""

import re
from collections.abc import Sequence
from dataclasses import replace

from csms.formats.across import days_across, downwards, hours_across
from csms.formats.columns import Stamps, stamps_in_title
from csms.formats.day_parts import clocks_in
from csms.formats.prices.amounts import amounts
from csms.formats.prices.columns import has_price_unit, price_column
from csms.formats.prices.markets import Market, market_of
from csms.formats.prices.selection import labels_of, one_series
from csms.formats.prices.series import (
    MAX_PERIODS,
    NoPrices,
    PriceError,
    ReadOptions,
    Series,
    quoted,
)
from csms.formats.prices.sheet import Sheet, roles_in
from csms.formats.prices.spans import Entry, periods_of, started
from csms.formats.prices.stamps import is_time
from csms.formats.prices.stated_unit import doubt_about, unit_of
from csms.formats.prices.times import Times
from csms.formats.prices.timing import TIME, timing_of
from csms.formats.prices.zones import Choice
from csms.formats.split_times import joined, part_columns
from csms.formats.tables import TableError

_SUMMARY = re.compile(
    r"(?i)(min|max|minimum|maximum|avg|mean|average|base|baseload|peak|peakload|off.?peak|suma?"
    r"|total|media|mittelwert|durchschnitt|celkem)\b"
)


def read_sheet(sheet: Sheet, options: ReadOptions) -> Series:
    if not sheet.rows:
        raise NoPrices("it holds no prices")
    if len(sheet.rows) > MAX_PERIODS:
        raise PriceError(f"more than {MAX_PERIODS:,} rows. Export a shorter time or fewer zones")
    notes: list[str] = []
    market, choice = market_of(sheet.header, sheet.above), Choice(options)
    sheet = _with_dates(sheet)
    read_as: dict[str, str] = {}
    if across := hours_across(sheet.header) or days_across(sheet.header):
        first, last = (quoted(sheet.header[i]) for i in (across[0], across[-1]))
        read_as["prices"] = f"the columns {first} to {last}"
        sheet = _turned(sheet, across, choice, options, notes)
        options = replace(options, columns="price=price")
    timing = timing_of(sheet, options)
    sheet = _without_summaries(sheet, timing.columns, notes)
    sheet = _one_sequence(sheet, market, notes)
    labels = labels_of(sheet, {*timing.others, *sheet.named("price", options)})
    if not across:
        sheet = one_series(sheet, timing.columns, labels, choice, options, notes)
    price = price_column(sheet, timing.others, market, choice, options, notes)
    for title in sheet.header:
        if title.upper().startswith("BZN|"):
            choice.offer(title, is_zone=True)
    zone = choice.made(notes)
    if not sheet.values[price]:
        raise NoPrices(f"it holds no prices{f' for {quoted(zone)}' if zone else ''}")
    unit, stated = unit_of(sheet, price, [i for i in labels if i != price], market, options)
    cells = [(sheet.place(row), row.cells[price]) for row in sheet.rows]
    prices = amounts(cells, mark=sheet.mark, small=unit.kwh == 1)

    times = Times(sheet, timing, market, options)
    spans = times.spans([amount is not None for amount in prices])
    entries = [
        Entry(place, start, end, None if amount is None else unit.per_kwh(amount))
        for (place, _), amount, (start, end) in zip(cells, prices, started(spans), strict=True)
        if start is not None
    ]
    periods = periods_of(entries, notes)
    remarks = [market.note, doubt_about([period.price for period in periods], unit)]
    read_as = {"prices": sheet.name([price]), "unit": f"{unit}, {stated}"} | read_as
    return Series(
        format=market.name,
        zone=zone,
        currency=unit.currency,
        periods=tuple(periods),
        notes=(*notes, *times.notes, *filter(None, remarks)),
        read_as=read_as | times.read_as,
    )


def _with_dates(sheet: Sheet) -> Sheet:
    """With one column in place of three for the year, the month and the day."""
    at = part_columns(sheet.table)
    if not at or any(map(is_time, sheet.rows[0].cells)):
        return sheet
    table = joined(sheet.table, [at["year"], at["month"], at["day"]], "-", "date")
    return sheet.with_rows(table.rows, table.header)


def _downwards(sheet: Sheet, across: list[int], kept: list[int], title: str) -> Sheet:
    titles = {i: sheet.header[i] for i in across}
    try:
        rows = downwards(sheet.rows, titles, kept, days=title == "date")
    except TableError as error:
        raise PriceError(str(error).rstrip(".")) from None
    return sheet.with_rows(rows, [*(sheet.header[i] for i in kept), title, "price"])


def _turned(
    sheet: Sheet, across: list[int], choice: Choice, options: ReadOptions, notes: list[str]
) -> Sheet:
    """One series of a table with hours or days across, with a row for each price."""
    if "price" in roles_in(options):
        raise PriceError(
            f"its prices stand in a column for each time. Remove price from {options.name('columns')}"
        )
    if not hours_across(sheet.header):
        hours = sheet.with_rows(sheet.rows, [sheet.header[0] or "hour", *sheet.header[1:]])
        return _downwards(hours, across, [0], "date")
    days = sheet.named("time", options) or [
        i
        for i in sheet.columns
        if i not in across
        and sheet.values[i]
        and is_time(sheet.values[i][0], counts=bool(TIME.search(sheet.titles[i])) or i == 0)
    ]
    labels = labels_of(sheet, {*across, *days})
    for column in labels:  # Rows of volumes may stand between those of prices.
        if priced := [row for row in sheet.rows if has_price_unit(row.cells[column])]:
            sheet = sheet.with_rows(priced)
    sheet = one_series(sheet, days[:1], labels, choice, options, notes)
    first = sheet.header[across[0]]
    ending = stamps_in_title(re.sub(r"\d", " ", first)) is Stamps.END
    title = "hour ending" if ending else "time" if clocks_in(first) else "hour"
    header = [title or "date" if i in days else title for i, title in enumerate(sheet.header)]
    return _downwards(sheet.with_rows(sheet.rows, header), across, [*days, *labels], title)


def _without_summaries(sheet: Sheet, when: Sequence[int], notes: list[str]) -> Sheet:
    """Exchanges put a day's base, peak and mean under its hours."""
    words = {cell for i in when for cell in sheet.values[i] if _SUMMARY.match(cell)}
    rows = [row for row in sheet.rows if not any(row.cells[i] in words for i in when)]
    if len(rows) == len(sheet.rows) or not rows:
        return sheet
    notes.append(f"{len(sheet.rows) - len(rows)} row(s) of means or extremes are left out.")
    return sheet.with_rows(rows)


def _one_sequence(sheet: Sheet, market: Market, notes: list[str]) -> Sheet:
    """Sequence 1 is the coupled market. Others are local auctions for the same hours."""
    if market.name != "ENTSO-E" or not (columns := sheet.called("sequence")):
        return sheet
    first = [row for row in sheet.rows if row.cells[columns[0]][-1:] not in tuple("23456789")]
    if not first or len(first) == len(sheet.rows):
        return sheet
    notes.append("Only sequence 1, the coupled market, is read.")
    return sheet.with_rows(first)
