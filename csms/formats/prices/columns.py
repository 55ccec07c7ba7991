"""Find the times, prices and zones in a table, by its headings and what stands under them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

from csms.formats.columns import zone_in_title
from csms.formats.local_time import zone_named
from csms.formats.prices import zones
from csms.formats.prices.amounts import is_blank, is_number
from csms.formats.prices.series import PriceError, ReadOptions, quoted
from csms.formats.prices.stamps import stamp_in
from csms.formats.prices.units import given_unit, unit_in, without_unit, words
from csms.formats.timestamps import clock_in, halves

Row = tuple[str, Sequence[str]]
"""Its place in the file, and its cells."""

_END = {"end", "ends", "to", "till", "until", "bis", "ende", "fin", "tot", "stop"}
_START = {"start", "starts", "from", "von", "begin", "beginn", "début", "van", "mtu"}
_NOT_DELIVERY = {"created", "updated", "published", "intraday"}
_ZONE = {"area", "zone", "country", "region", "bzn", "gebotszone", "payment"}
_PRICE = re.compile(r"price|preis|prix|prijs|pris|precio|prezzo|hinta|tarif|\b(rate|value|cost)")
_TIME = re.compile(r"time|dat[eu]|start|from|hour|mtu|zeit|heure|period")
_CLOCKS = {
    "cet": "Europe/Brussels",
    "eet": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "dk": "Europe/Copenhagen",
}
_FORMATS = {
    r"^mtu\b": "ENTSO-E",
    r"datum von|(original|calculated) resolutions?|auflösungen": "SMARD",
    r"\bmarketprice\b": "aWATTar",
    r"value (inc|exc) vat": "Octopus",
    r"delivery start": "Nord Pool",
    r"^(?=.*(hour|time) (utc|dk))(?=.*(spot|day ?ahead) price (dkk|eur))": "Energi Data Service",
    r"datetime utc datetime local": "Ember",
}
_UNITS = {"Octopus": "p/kWh", "Energi Data Service": "/MWh"}
_SAMPLE = 200


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    format: str
    start: int
    clock: int | None
    """The time of day, where `start` holds only the date."""
    end: int | None
    timezone: tzinfo | None
    price: int
    unit: str
    """The format's own, for a file that states none."""
    unit_columns: list[int]
    zone_column: int | None
    zone: str | None
    sequence: int | None


def is_time(cell: str) -> bool:
    return stamp_in(halves(cell)[0]) is not None


def heading_score(cells: Sequence[str]) -> int:
    """One point for naming a time, and one for naming a price."""
    line = " ".join(words(" ".join(cell[:200] for cell in cells[:100])))
    return bool(_TIME.search(line)) + bool(_PRICE.search(line) or "wh" in line)


def layout_of(
    header: Sequence[str], rows: Sequence[Row], options: ReadOptions, notes: list[str]
) -> Layout:
    named = [words(heading) for heading in header]
    line = " ".join(word for name in named for word in name)
    kind = next((name for sign, name in _FORMATS.items() if re.search(sign, line)), "table")
    sample = rows[:: len(rows) // _SAMPLE + 1]
    filled = [[c[i] for _, c in sample if not is_blank(c[i])] for i in range(len(header))]

    def called(names: set[str]) -> list[int]:
        return [i for i, name in enumerate(named) if names & set(name)]

    times = [
        i for i, cells in enumerate(filled) if cells and 2 * sum(map(is_time, cells)) >= len(cells)
    ]
    clocks = [i for i, cells in enumerate(filled) if cells and clock_in(cells[0])]
    starts = [i for i in times if i not in called(_END | _NOT_DELIVERY)]
    if not starts:
        raise PriceError(
            f"{rows[0][0]}: no column holds the time at which each price starts."
            " Add one, with times such as 2026-03-02T14:00+01:00"
        )
    start = min(starts, key=lambda i: (i not in called({"utc"}), i not in called(_START)))
    in_utc = start in called({"utc"})
    ends = [i for i in called(_END) if i in times and (i in called({"utc"})) == in_utc]
    if not any(header):
        ends = times[1:]
    clock = None
    if ":" not in filled[start][0] and not filled[start][0].isdigit():
        clock = next((i for i in clocks if i not in called(_END)), None)
    timed = [start] if clock is None else [start, clock]
    usual = [_CLOCKS[word] for i in timed for word in named[i] if word in _CLOCKS]
    usual += ["Europe/Berlin"] if kind == "SMARD" else []
    stated = [zone_in_title(header[i]) for i in timed]

    numeric = [i for i, cells in enumerate(filled) if i not in times and any(map(is_number, cells))]
    labels = [i for i in range(len(header)) if i not in {*times, *clocks, *numeric} and filled[i]]
    zone_column = next((i for i in called(_ZONE) if i in labels and "time" not in named[i]), None)
    priced = [
        i
        for i, name in enumerate(named)
        if (_PRICE.search(" ".join(name)) or _has_unit(header[i]))
        and i not in {*times, *clocks, zone_column, *called({"unit", "currency", "exchange"})}
    ]
    if any(i in numeric for i in priced):
        priced = [i for i in priced if i not in labels]
    prices = _narrowed(priced or numeric, header, options, notes)
    if not prices:
        raise PriceError("no column holds prices. Add one, headed such as 'price (EUR/MWh)'")
    zone = next((heading for heading in header if heading.upper().startswith("BZN|")), None)
    price = prices[0]
    if len(prices) > 1 or (kind == "SMARD" and options.zone):
        names = [without_unit(header[i]) or f"column {i + 1}" for i in prices]
        if len(set(names)) < len(names):
            names = [f"{header[i]} {i + 1}".strip() for i in prices]
        if zone_column is not None and len({cells[zone_column] for _, cells in rows}) > 1:
            listed = ", ".join(map(quoted, names[:20]))
            raise PriceError(f"each zone has several prices: {listed}. Keep one of these columns")
        zone = zones.choose(names, options, "zones or price columns")
        price, zone_column = prices[names.index(zone)], None
    elif zone is not None and zone_column is None:
        zones.choose([zone], options)
    return Layout(
        format=kind,
        start=start,
        clock=clock,
        end=ends[0] if ends and clock is None else None,
        timezone=next(filter(None, [*stated, *map(zone_named, usual)]), None),
        price=price,
        unit=_UNITS.get(kind, ""),
        unit_columns=[i for i in called({"unit", "einheit", "currency", "währung"}) if i in labels],
        zone_column=zone_column,
        zone=zone,
        sequence=next(iter(called({"sequence"})), None),
    )


def _has_unit(heading: str) -> bool:
    """A bare "kWh" heads an amount of energy, not a price."""
    unit = unit_in(heading)
    return bool(unit.currency or unit.hundredths or (unit.kwh and "/" in heading))


def _narrowed(
    columns: list[int], header: Sequence[str], options: ReadOptions, notes: list[str]
) -> list[int]:
    """Drop the columns that a format adds beside its main price."""
    for aside in ({"intraday"}, {"exc", "vat"}):
        columns = [i for i in columns if not aside <= set(words(header[i]))] or columns
    currencies = {i: unit_in(header[i]).currency for i in columns}
    if None in currencies.values() or len(set(currencies.values())) < 2:
        return columns
    asked = given_unit(options).currency
    for code in (asked, options.preferred_currency, "EUR", currencies[columns[0]]):
        if chosen := [i for i in columns if currencies[i] == code]:
            if asked is None:
                notes.append(f"Read in {code}. {options.prefix}currency chooses another column.")
            return chosen
    return columns
