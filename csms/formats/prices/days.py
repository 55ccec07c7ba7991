"""Which day a price table's dates mean, and by which clock its times are written."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import tzinfo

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


def order_of(
    stamps: Sequence[Stamp], first: str, market: Market, options: ReadOptions, place: str
) -> str:
    """Of day and month. `first` is the first date as written."""
    if options.date_order:
        return options.date_order
    if market.order and all(market.order in stamp.dates for stamp in stamps):
        # A spreadsheet may have saved them the other way round, which shows in days that jump.
        return order_of_days_in_a_row(stamps) or market.order
    if order := order_of_days_in_a_row(stamps):
        return order
    raise PriceError(
        f"{place}: in {quoted(first)} the day and month could be either way round."
        f" Set {options.name('date_order')} to dmy if the day comes first, or to mdy"
    )


def clock_of(
    sheet: Sheet, columns: Sequence[int], market: Market, options: ReadOptions
) -> tuple[tzinfo, str] | None:
    """The zone of times that have no offset, and how it is known."""
    for column in columns:
        if zone := _zone_in(sheet.header[column]):
            return zone, "from the title"
    for column in sheet.called(_ZONE_TITLES):
        if len(sheet.values[column]) == 1 and (zone := _zone_in(sheet.values[column][0])):
            return zone, f"from {sheet.name([column])}"
    for row in sheet.table.titles:
        line = " ".join(row.cells[:50])[:1000]
        plain = _ABOUT_TIME.search(line) and not (_DATE.search(line) or _ISSUED.search(line))
        if plain and (zone := _zone_in(line)):
            return zone, "as stated above the prices"
    if market.timezone:
        return zone_named(market.timezone), f"as {market.name} writes its times"
    if name := options.timezone:
        try:
            return zone_named(name), "as given"
        except ValueError:
            raise PriceError(
                f"{quoted(name)} is no time zone. Use a name such as Europe/Amsterdam"
            ) from None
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
