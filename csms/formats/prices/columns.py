"""Find the column of prices, by its title and what stands under it."""

import re
from collections.abc import Collection, Sequence

from csms.formats.prices.amounts import is_number
from csms.formats.prices.markets import Market
from csms.formats.prices.series import PriceError, ReadOptions
from csms.formats.prices.sheet import Sheet
from csms.formats.prices.units import given_unit, unit_in, without_unit, words
from csms.formats.prices.zones import Choice

PRICE = re.compile(
    r"price|preis|prix|prijs|pris|precio|preço|prezzo|hinta|tarif|\b(rate|value|cost)"
    r"|\b(lb?mp|rrp|cena|pre[tț]|hind|kaina|fiyat|ár)\b|プライス"
)
_NO_PRICE = (
    r"unit(?! (rate|price|cost))|currency|exchange|id|ptid|utc|version|year|month|week|weekday"
)
_AMOUNT = re.compile(r"\b(volume?n?|quantity|demand|load|consumption|verbrauch|menge|[kmg]wh?)\b")
_ASIDES = (
    r"\bintraday\b",
    r"\bexc\b.*\bvat\b",
    r"\b(loss|losses|congestion|component|system energy|mlc|mcc|mec)\b",
    r"\b(predispatch|forecast|30 ?ravg|emission\w*)\b",
)


def price_column(
    sheet: Sheet,
    aside: Collection[int],
    market: Market,
    choice: Choice,
    options: ReadOptions,
    notes: list[str],
) -> int:
    """`aside` are the columns that hold times."""
    if named := sheet.named("price", options):
        return named[0]
    free = [i for i in sheet.columns if i not in aside]
    numeric = [i for i in free if any(map(is_number, sheet.sample(i)))]
    other = [i for i in sheet.called(_NO_PRICE) if not has_price_unit(sheet.header[i])]
    priced = [
        i
        for i in free
        if (PRICE.search(sheet.titles[i]) or has_price_unit(sheet.header[i])) and i not in other
    ]
    if market.price:
        priced = [i for i in free if re.fullmatch(market.price, sheet.titles[i])] or priced
    if any(i in numeric for i in priced):
        priced = [i for i in priced if i in numeric or not sheet.values[i]]
    elif numeric and all(map(sheet.values.__getitem__, priced)) and len(sheet.header) > 2:
        priced = []  # Such as a column of tariffs' names.
    likely = [i for i in numeric if i not in other and not _AMOUNT.search(sheet.titles[i])]
    likely = [i for i in likely if not _counts_rows(sheet, i)] or likely
    found = priced or likely or numeric
    if not found:
        raise PriceError("no column holds prices. Add one, headed such as 'price (EUR/MWh)'")
    for column in numeric:  # Any column of numbers can be asked for by its whole title.
        if column not in found and choice.take_exactly(sheet.header[column]):
            return column
    names = _names(sheet, found)
    if len(found) > 1 and (name := choice.take_exactly(*names)):
        return found[names.index(name)]
    found = _narrowed(found, sheet, options, notes)
    if len(found) > 1 and not choice.find(_names(sheet, found)):
        found = [i for i in found if sheet.values[i]] or found
        if len(found) == 1:
            choice.offer(_names(sheet, found)[0], is_zone=True)
    if len(found) == 1 and market.name != "SMARD":
        return found[0]
    names = _names(sheet, found)
    if len(found) == 1:
        choice.offer(names[0], is_zone=options.zone is not None)
        return found[0]
    return found[names.index(choice.among(names, "zones or price columns"))]


def has_price_unit(heading: str) -> bool:
    """A bare "kWh" heads an amount of energy, not a price."""
    unit = unit_in(heading)
    return bool(
        unit.currency
        or unit.hundredths
        or (unit.kwh and ("/" in heading or "per" in words(heading)))
    )


def _names(sheet: Sheet, columns: Sequence[int]) -> list[str]:
    names = [without_unit(sheet.header[i]) or f"column {i + 1}" for i in columns]
    if len(set(names)) < len(names):
        return [f"{sheet.header[i]} {i + 1}".strip() for i in columns]
    return names


def _counts_rows(sheet: Sheet, column: int) -> bool:
    """As the index does that a data frame is saved with."""
    cells = [row.cells[column] for row in sheet.rows[:50]]
    return not sheet.header[column] and cells in (
        [str(n + first) for n in range(len(cells))] for first in (0, 1)
    )


def _narrowed(
    columns: list[int], sheet: Sheet, options: ReadOptions, notes: list[str]
) -> list[int]:
    """Drop the columns that a format adds beside its main price."""
    for aside in _ASIDES:
        columns = [i for i in columns if not re.search(aside, sheet.titles[i])] or columns
    currencies = {i: unit_in(sheet.header[i]).currency for i in columns}
    if None in currencies.values() or len(set(currencies.values())) < 2:
        return columns
    asked = given_unit(options).currency
    for code in (asked, options.preferred_currency, "EUR", currencies[columns[0]]):
        if chosen := [i for i in columns if currencies[i] == code]:
            if asked is None:
                notes.append(f"Read in {code}. {options.prefix}currency chooses another column.")
            return chosen
    return columns
