"""Which day a price table's dates mean, and by which clock its times are written."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta, tzinfo
from typing import NamedTuple

from csms.formats.columns import zone_in_title
from csms.formats.date_order import order_of_days_in_a_row
from csms.formats.local_time import zone_named
from csms.formats.prices.markets import Market
from csms.formats.prices.series import PriceError, ReadOptions, quoted
from csms.formats.prices.sheet import Sheet
from csms.formats.prices.stamps import stamp_in
from csms.formats.prices.units import words
from csms.formats.timestamps import Stamp, read_offset

_CLOCKS = {
    "cet": "Europe/Brussels",
    "mez": "Europe/Berlin",
    "eet": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "dk": "Europe/Copenhagen",
    "ept": "America/New_York",
}
_NAMED = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/[\w/-]+")
_ZONE_TITLES = "time ?zone|tz|zeitzone"
_ABOUT_TIME = re.compile(r"(?i)time|zeit|hours|heure|tijd|\btz\b")
_DATE = re.compile(
    r"\b(?:\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d{4}|\d\d?\.? [^\W\d]{3,9} \d{4})(?!\d)"
)
_ISSUED = re.compile(
    r"(?i)emisi|creat|generat|updat|publi|export|erstellt|\bstand\b|download|print"
)


class Clock(NamedTuple):
    zone: tzinfo
    source: str
    overruled: "Clock | None" = None


def day_above(sheet: Sheet) -> str:
    """The date of a table that has only times of day."""
    found = set()
    for row in sheet.table.titles:
        cells = [cell[:1000] for cell in row.cells[:50]]
        for before, cell in zip(["", *cells], cells, strict=False):
            issued = _ISSUED.search(cell if _DATE.search(before) else f"{before} {cell}")
            text = cell.partition(" for ")[2] if issued else cell
            found |= {day for day in _DATE.findall(text) if stamp_in(day)}
    if len(found) != 1:
        several = "several dates stand" if found else "no date stands"
        raise PriceError(
            f"{sheet.place(sheet.rows[0])}: no column holds the date, and {several} above the"
            " table. Add a column with dates such as 2026-03-02"
        )
    return str(found.pop())


def _issued(sheet: Sheet, order: str) -> date | None:
    """From a remark above the table, which no spreadsheet rewrites."""
    for cell in (cell[:1000] for row in sheet.table.titles for cell in row.cells[:50]):
        if _ISSUED.search(cell) and (day := _DATE.search(cell)) and (stamp := stamp_in(day[0])):
            return stamp.dates.get(order)
    return None


def order_of(
    stamps: Sequence[Stamp], first: str, market: Market, options: ReadOptions, sheet: Sheet
) -> str:
    """Of day and month. `first` is the first date as written."""
    if options.date_order:
        return options.date_order
    if market.order and all(market.order in stamp.dates for stamp in stamps):
        # A spreadsheet may have saved them the other way round, which shows in days that jump.
        # A single day is the one after it was issued.
        issued = _issued(sheet, market.order)
        after = [o for o, day in stamps[0].dates.items() if day - timedelta(days=1) == issued]
        return order_of_days_in_a_row(stamps) or next(iter(after), market.order)
    if order := order_of_days_in_a_row(stamps):
        return order
    raise PriceError(
        f"{sheet.place(sheet.rows[0])}: in {quoted(first)} the day and month could be either way"
        f" round. Set {options.name('date_order')} to dmy if the day comes first, or to mdy"
    )


def clock_of(
    sheet: Sheet, columns: Sequence[int], market: Market, options: ReadOptions, *, numbered: bool
) -> Clock | None:
    """The zone of times that have no offset.

    The user's word counts before a remark or a market's custom, since people convert times and
    keep the titles. A market's numbered periods cannot be converted, and SMARD's clock is fixed.
    """
    for column in columns:
        if zone := _zone_in(sheet.header[column]):
            return Clock(zone, "from the title")
    usual = _usual_clock(sheet, market)
    fixed = market.timezone and (numbered or market.name == "SMARD")
    name = options.timezone or (None if usual else options.site_timezone)
    if not name or fixed:
        return usual
    try:
        return Clock(zone_named(name), "as given", usual)
    except ValueError:
        raise PriceError(
            f"{quoted(name)} is no time zone. Use a name such as Europe/Amsterdam"
        ) from None


def _usual_clock(sheet: Sheet, market: Market) -> Clock | None:
    for column in sheet.called(_ZONE_TITLES):
        if len(sheet.values[column]) == 1 and (zone := _zone_in(sheet.values[column][0])):
            return Clock(zone, f"from {sheet.name([column])}")
    for row in sheet.table.titles:
        line = " ".join(row.cells[:50])[:1000]
        plain = _ABOUT_TIME.search(line) and not (_DATE.search(line) or _ISSUED.search(line))
        if plain and (zone := _zone_in(line)):
            return Clock(zone, "as stated above the prices")
    if market.timezone:
        return Clock(zone_named(market.timezone), f"as {market.name} writes its times")
    return None


def offsets_in_rows(sheet: Sheet) -> list[tzinfo] | None:
    """From a column that says `CEST` in summer. `CET` alone may stand for the whole year."""
    for column in sheet.called(_ZONE_TITLES)[:1]:
        names = sheet.values[column]
        if len(names) > 1 or (names and _zone_in(names[0]) is None and len(names[0]) > 3):
            with suppress(ValueError):
                return [read_offset(row.cells[column][:40]) for row in sheet.rows]
    return None


def _zone_in(text: str) -> tzinfo | None:
    if named := _NAMED.search(text[:1000]):
        with suppress(ValueError):
            return zone_named(named[0])
    usual = next((_CLOCKS[word] for word in words(text[:1000]) if word in _CLOCKS), None)
    if usual and re.search(r"(?i)\b(cest|mesz|eest|west)\b", text):  # "CET/CEST (UTC+1/+2)"
        return zone_named(usual)
    return zone_in_title(text) or (zone_named(usual) if usual else None)
