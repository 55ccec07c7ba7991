"""Where a table states the unit of its prices, and whether the prices bear that out."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from statistics import median

from csms.formats.prices.amounts import is_blank
from csms.formats.prices.columns import has_price_unit
from csms.formats.prices.markets import Market
from csms.formats.prices.series import PriceError, ReadOptions
from csms.formats.prices.sheet import Sheet
from csms.formats.prices.units import Unit, given_unit, settled, unit_in

_UNIT_TITLES = "units?|uom|einheit|unité|unidad|eenheid|enhet|currency|währung|valuta"
_ABOUT_UNITS = re.compile(
    rf"(?i)\W*(all )?({_UNIT_TITLES}|price|preis|prix|prijs|pris)(?!.*\d ?[km]wh)"
)
_LIKE_THE_EURO = ("EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD")
_LEAST, _MOST = Decimal("0.002"), Decimal(3)
"""A kWh's usual price in such a currency lies well within these."""
_MOST_CROWNS = 10


def unit_of(
    sheet: Sheet, price: int, labels: Sequence[int], market: Market, options: ReadOptions
) -> tuple[Unit, str]:
    """The unit, and where it was found. The nearest statement holds."""
    found, where = Unit(), "as given"
    for unit, place in (
        (unit_in(sheet.header[price]), "from the title"),
        (_in_rows(sheet, price, labels, options), "from the rows"),
        (_above(sheet, price), "as stated above the prices"),
        (unit_in(market.unit), f"as {market.name} writes its prices"),
    ):
        if found.kwh is None:
            found = Unit(unit.kwh, found.hundredths or unit.hundredths, found.currency)
            where = place if unit.kwh else where
        if found.currency is None and (unit.kwh in (None, found.kwh)):
            found = replace(found, currency=unit.currency)
    if where == "from the title" and not (found.currency or re.search("[/$]", sheet.header[price])):
        # "perKwh" does not say whether it is in cents.
        found = replace(found, hundredths=found.hundredths or given_unit(options).hundredths)
    place = f"column {sheet.name([price]).removeprefix('column ')}"
    if found.kwh is None and given_unit(options).kwh is None:
        raise PriceError(f"{place}: the prices have no unit. {_cure(sheet, price, found, options)}")
    return settled(found, options, place), where


def doubt_about(prices: Sequence[Decimal], unit: Unit) -> str | None:
    """A note on prices per kWh that are far from any market's."""
    usual = median(abs(price) for price in prices)
    if unit.currency in (None, *_LIKE_THE_EURO) and usual and not _LEAST <= usual <= _MOST:
        return f"A kWh usually costs {usual:.5f} here. Check the unit."
    return None


def _in_rows(sheet: Sheet, price: int, labels: Sequence[int], options: ReadOptions) -> Unit:
    columns = sheet.named("unit", options) or [
        i
        for i in labels
        if i in sheet.called(_UNIT_TITLES)
        or all(unit_in(cell).kwh and has_price_unit(cell) for cell in sheet.sample(i))
    ]
    if len(columns) > 1:  # A volume has its own column of units.
        own = [i for i in columns if any(map(has_price_unit, sheet.sample(i)))]
        columns = own if any(unit_in(sheet.values[i][0]).kwh for i in own) else columns
    stated: dict[str, str] = {}
    for row in sheet.rows if columns else ():
        if not is_blank(row.cells[price]):
            stated.setdefault(" ".join(row.cells[i] for i in columns), sheet.place(row))
    units: dict[Unit, str] = {}
    for text, place in stated.items():
        units.setdefault(unit_in(text), place)
    if len(units) > 1:
        place = list(units.values())[1]
        raise PriceError(f"{place}: the unit or currency changes here. Use one throughout")
    return next(iter(units), Unit())


def _above(sheet: Sheet, price: int) -> Unit:
    """In the cell over the title, or else anywhere above or below, if all that is said agrees."""
    lines = [row.cells for row in (*sheet.table.titles, *sheet.table.footer)]
    over = sheet.table.titles[-1].cells[price : price + 1] if sheet.table.titles else []
    if over and unit_in(over[0]).kwh and has_price_unit(over[0]):
        return unit_in(over[0])
    cells = [cell[:1000] for line in lines for cell in line[:50]]
    units = {unit for cell in cells if (unit := unit_in(cell)).kwh and has_price_unit(cell)}
    if len({(unit.kwh, unit.hundredths) for unit in units}) > 1:
        return Unit()
    # Apart, as in "Currency: EUR" and "Unit: MWh".
    apart = [" ".join(line[:50])[:1000] for line in lines]
    said = unit_in(" ".join(line for line in apart if _ABOUT_UNITS.match(line)))
    unit = max(units, key=lambda one: one.currency or "", default=said)
    return replace(unit, currency=unit.currency or said.currency)


def _cure(sheet: Sheet, price: int, found: Unit, options: ReadOptions) -> str:
    """Only the units under which the prices are of a likely size."""
    sizes = []
    for cell in sheet.sample(price):
        digits = cell.replace(",", ".").strip("-+€£$ ")
        if digits.isascii() and digits.replace(".", "", 1).isdecimal():
            sizes.append(Decimal(digits))
    money = found.currency or given_unit(options).currency
    choices = [f"{money or 'EUR'}/MWh", "ct/kWh", f"{money or 'EUR'}/kWh"]
    if not sizes or money not in (None, *_LIKE_THE_EURO):
        return f"Set {options.name('unit')} to what its source states: {' or '.join(choices)}"
    usual = sorted(sizes)[len(sizes) // 2]
    each = {choice: unit_in(choice).per_kwh(usual) for choice in choices}
    likely = [choice for choice in choices if 5 * _LEAST <= each[choice] <= _MOST / 3] or choices
    if money is None and _MOST / 3 < usual <= _MOST_CROWNS:
        likely, each = [*likely, "NOK/kWh"], each | {"NOK/kWh": usual}
    listed = ", or ".join(f"{c} if {usual} means {each[c]:f} for a kWh" for c in likely)
    other = "" if money else ". Another currency goes in place of the one named"
    return f"Set {options.name('unit')} to {listed}{other}"
