"""A service's JSON reply, or any list of records, laid out as a table."""

import json
from dataclasses import replace
from typing import Any

from csms.formats.prices.series import NoPrices, PriceError, ReadOptions, Series, quoted
from csms.formats.prices.table import read_table
from csms.formats.prices.zones import choose

_NORD_POOL = ("multiAreaEntries", "multiIndexEntries")
_LISTS = (*_NORD_POOL, "results", "records", "data", "prices", "rates")
_MOST_FIELDS = 100
_OPEN_END = "2100-01-01T00:00Z"


def read_json(text: str, options: ReadOptions) -> Series:
    try:
        # Numbers stay text, so that no price passes through a float.
        reply = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise PriceError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})."
            " Correct it, or download it again"
        ) from None
    except RecursionError:
        raise PriceError("nested too deeply to be a list of prices") from None
    outer: dict[str, Any] = reply if isinstance(reply, dict) else {"prices": reply}
    key = _list_in(outer)
    records = outer[key]
    for number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise PriceError(f'entry {number}: write it as {{"start": ..., "price": ...}}')
    unit = f"{_cell(outer.get('currency'))} {_cell(outer.get('unit'))}"
    if key in _NORD_POOL:
        records, unit = _one_area(records, options), f"{unit}/MWh"
    for record in records:
        if "valid_from" in record and record.get("valid_to") is None:
            record["valid_to"] = _OPEN_END  # Octopus: until further notice.
    header = list(dict.fromkeys(name for record in records for name in record))
    if len(header) > _MOST_FIELDS:
        raise PriceError(f"its entries have over {_MOST_FIELDS} fields. Keep the times and price")
    rows = [
        (f"entry {number}", [_cell(record.get(name)) for name in header])
        for number, record in enumerate(records, start=1)
    ]
    series = read_table(header, rows, options, unit=unit, mark=_mark(rows))
    notes = series.notes
    total = _cell(outer.get("total"))
    if key == "records" and total.isdecimal() and len(total) < 12 and int(total) > len(records):
        notes += (f"It holds {len(records)} of {total} records. Add limit=0 to the address.",)
    following = outer.get("next")
    return replace(series, notes=notes, next_page=following if isinstance(following, str) else None)


def _list_in(outer: dict[str, Any]) -> str:
    lists = [key for key, value in outer.items() if isinstance(value, list)]
    if known := [key for key in _LISTS if key in lists] or (lists if len(lists) == 1 else []):
        return known[0]
    for key in ("detail", "error", "message"):
        if isinstance(outer.get(key), str):
            raise PriceError(f"it is an error reply, not prices: {quoted(outer[key])}")
    raise PriceError('it holds no single list of prices. Put them under "prices"')


def _one_area(records: list[dict[str, Any]], options: ReadOptions) -> list[dict[str, Any]]:
    areas: list[Any] = [
        r["entryPerArea"] if isinstance(r.get("entryPerArea"), dict) else {} for r in records
    ]
    names = list(dict.fromkeys(name for prices in areas for name in prices))
    if not names:
        raise NoPrices("it holds no prices")
    name = choose(names, options)
    return [
        {key: record.get(key) for key in ("deliveryStart", "deliveryEnd")}
        | {"area": name, "price": prices.get(name)}
        for record, prices in zip(records, areas, strict=True)
    ]


def _mark(rows: list[tuple[str, list[str]]]) -> str | None:
    """A point, as in JSON itself, unless numbers are written as text with commas."""
    return None if any("," in cell for _, cells in rows for cell in cells) else "."


def _cell(value: object) -> str:
    if isinstance(value, list | dict):
        return "(nested)"
    return "" if value is None else str(value).strip()
