"""A service's JSON reply, or any list of records, laid out as a table."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

from csms.formats.json_table import json_table, parse
from csms.formats.prices.columns import PRICE
from csms.formats.prices.series import NoPrices, PriceError, ReadOptions, Series, quoted
from csms.formats.prices.sheet import Sheet
from csms.formats.prices.stamps import is_time
from csms.formats.prices.table import read_sheet
from csms.formats.prices.zones import choose
from csms.formats.tables import Table, TableError

_NORD_POOL = ("multiAreaEntries", "multiIndexEntries")
_LISTS = ("results", "records", "data", "prices", "rates")
_OPEN_END = "2100-01-01T00:00Z"
_DEEPEST = 12


def read_json(text: str, options: ReadOptions) -> Series:
    try:
        reply = parse(text)
    except TableError as error:
        raise PriceError(str(error).rstrip(".")) from None
    outer: dict[str, Any] = reply if isinstance(reply, dict) else {"prices": reply}
    if key := next((key for key in _NORD_POOL if isinstance(outer.get(key), list)), None):
        reply = {"unit": f"{outer.get('currency') or ''}/MWh", key: _one_area(outer[key], options)}
    elif any(outer.get(key) == [] for key in _LISTS) and not any(map(_has_list, outer.values())):
        raise NoPrices("it holds no prices")
    elif key := next((key for key in _LISTS if _is_timed(outer.get(key))), None):
        reply = {
            name: value for name, value in outer.items() if name == key or not _has_list(value)
        }
    series = read_document(reply, options)
    notes, total, records = series.notes, str(outer.get("total")), outer.get("records")
    count = len(records) if isinstance(records, list) else None
    if count and total.isdecimal() and len(total) < 12 and int(total) > count:
        notes += (f"It holds {count} of {total} records. Add limit=0 to the address.",)
    following = outer.get("next")
    return replace(series, notes=notes, next_page=following if isinstance(following, str) else None)


def read_document(document: Any, options: ReadOptions) -> Series:
    """Of dictionaries, lists and text."""
    try:
        table = json_table(_gathered(document, 0))
    except TableError as error:
        raise _without_table(document, error) from None
    if "valid_from" in table.header and "valid_to" in table.header:
        column = table.header.index("valid_to")
        for row in table.rows:  # Octopus: until further notice.
            row.cells[column] = row.cells[column] or _OPEN_END
    return read_sheet(Sheet(table, noun="entry", mark=_mark(table)), options)


def _without_table(document: Any, error: TableError) -> PriceError:
    outer = document if isinstance(document, dict) else {}
    for key in ("detail", "error", "message"):
        if isinstance(outer.get(key), str):
            return PriceError(f"it is an error reply, not prices: {quoted(outer[key])}")
    if "no list" not in str(error):
        return PriceError(str(error).rstrip("."))
    if _has_list(document, empty=True) and not _has_list(document):
        return NoPrices("it holds no prices")
    return PriceError('it holds no list of prices. Write each as {"start": ..., "price": ...}')


def _is_timed(node: Any) -> bool:
    first = node[0] if isinstance(node, list) and node else None
    return isinstance(first, dict) and any(
        isinstance(v, str) and is_time(v) for v in first.values()
    )


def _has_list(node: Any, depth: int = 0, *, empty: bool = False) -> bool:
    if isinstance(node, dict) and depth < _DEEPEST:
        return any(_has_list(value, depth + 1, empty=empty) for value in node.values())
    return isinstance(node, list) and (empty or bool(node))


def _gathered(node: Any, depth: int) -> Any:
    """With lists of one kind joined, each entry marked by its list's name, so that none is lost.

    They may be days, as `today` and `tomorrow` are, or series to choose from.
    """
    if depth > _DEEPEST:
        return None
    if isinstance(node, list):
        if len(node) > 1 and _is_whole_record(node[0]):
            return [_without_lists(entry) for entry in node]
        return [_gathered(one, depth + 1) if isinstance(one, dict) else one for one in node]
    if not isinstance(node, dict):
        return node
    node = {name: _gathered(value, depth + 1) for name, value in node.items()}
    kinds = defaultdict(list)
    for name, value in node.items():
        first = value[0] if isinstance(value, list) and value else None
        if isinstance(first, dict):
            kinds["records", *sorted(first)].append(name)
        elif isinstance(first, list) and len(first) == 2:
            kinds["pairs",].append(name)
        elif isinstance(value, dict) and _has_list(value):
            kinds["groups", *sorted(value)].append(name)
    for (kind, *_), names in kinds.items():
        if len(names) > 1:
            parts = {name: node.pop(name) for name in names}
            node[names[0]] = [
                _as_record(entry) | {f"list {depth}" if kind == "groups" else "list": name}
                for name, part in parts.items()
                for entry in ([part] if kind == "groups" else part)
            ]
    return node


def _as_record(entry: Any) -> dict[str, Any]:
    if isinstance(entry, list):
        return dict(zip(("time", "value"), entry, strict=False))
    return entry if isinstance(entry, dict) else {"value": entry}


def _is_whole_record(entry: Any) -> bool:
    """It has its own time and price, so a list without times in it only itemises that."""
    if not isinstance(entry, dict):
        return False
    texts = {name: value for name, value in entry.items() if isinstance(value, str)}
    inner = [one[0] for one in entry.values() if isinstance(one, list) and one]
    return (
        any(":" in value and is_time(value) for value in texts.values())
        and any(PRICE.search(name.lower()) for name in texts)
        and not any(is_time(str(cell)) for one in inner for cell in _as_record(one).values())
    )


def _without_lists(entry: Any) -> Any:
    return {k: v for k, v in _as_record(entry).items() if not isinstance(v, list)}


def _one_area(entries: list[Any], options: ReadOptions) -> list[dict[str, Any]]:
    records = list(map(_as_record, entries))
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


def _mark(table: Table) -> str | None:
    """A point, as in JSON itself, unless numbers are written as text with commas."""
    commas = (cell for row in table.rows for cell in row.cells if "," in cell)
    return None if any(re.fullmatch(r"[-\d.,€£$ ]+", cell) for cell in commas) else "."
