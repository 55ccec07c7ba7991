"""The list of sessions in a JSON document: an API's reply, OCPI records, or one on each line."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from csms.formats import json_table
from csms.formats.power_units import is_unit_title, unit_named
from csms.formats.session_file.titles import meaning
from csms.formats.tables import MAX_ROWS, Table, plain
from mechanisms.text import decode

_OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*[{\]])')
_QUANTITY = re.compile("(?:usage|quantity|volume)(?:base)?")
_DEEPEST = 6
_LOOKED_AT = 20
_MOST_LISTS = 200
_MOST_KEYS = 1000

Records = list[dict[str, Any]]


def is_json(data: bytes) -> bool:
    return bool(_OPENING.match(data[:400].translate(None, b"\0\xef\xbb\xbf\xff\xfe")))


def records_table(data: bytes, score: Callable[[list[str]], int]) -> Table:
    """A row for each record of the list whose keys `score` best, numbered by its place.

    It is not the longest list, which would be the meter values or periods inside the sessions.
    """
    try:
        document = json_table.parse(decode(data))
    except ValueError as error:
        hint = " The download may have been cut short." * ("not valid JSON" in str(error))
        raise ValueError(f"{error}{hint}") from None
    best: Records = []
    most = 0
    for _, records in zip(range(_MOST_LISTS), _lists([document], {}, 0), strict=False):
        if (points := score(_keys(records))) > most or not best:
            best, most = records, points
    if not most and len(best) <= 1 and (not best or [] in best[0].values()):
        raise ValueError("there are no stays in the list. Export a period that has some.")
    if len(best) > MAX_ROWS:
        raise ValueError(f"it has over {MAX_ROWS} records. Split the file.")
    notes = ["A line number here is a record's place in the JSON list."]
    if _has_more_pages(document):
        notes.append("The file is one page of a longer reply. The other pages were not read.")
    return replace(json_table.json_table([_flat(one, 0) for one in best]), notes=notes)


def _lists(nodes: list[Any], above: dict[int, dict[str, Any]], depth: int) -> Iterator[Records]:
    """The records at each path. Lists in several entries, as of several chargers, are joined."""
    records = []
    for node in nodes:
        for one in node if isinstance(node, list) else [node]:
            if isinstance(one, dict) and len(one) > _MOST_KEYS:
                raise ValueError(f"an entry has over {_MOST_KEYS} fields. Keep those of a session.")
            if isinstance(one, dict) and one:
                records.append((one, above.get(id(node), {})))
    if not records or depth > _DEEPEST:
        return
    yield [labels | one for one, labels in records]
    for key in dict.fromkeys(key for one, _ in records[:_LOOKED_AT] for key in one):
        inner = [(one, labels) for one, labels in records if isinstance(one.get(key), list | dict)]
        passed = {id(one[key]): labels | _labels(one) for one, labels in inner}
        yield from _lists([one[key] for one, _ in inner], passed, depth + 1)


def _labels(record: dict[str, Any]) -> dict[str, Any]:
    """What an entry says of the sessions inside it: whose charger it is, or the unit."""
    return {
        key: value
        for key, value in _own(record).items()
        if (found := meaning(key[:400])) and found.key in ("station", "connector", "driver")
    } | {key: value for key, value in _own(record).items() if is_unit_title(key)}


def _own(record: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in record.items() if not isinstance(value, list | dict)}


def _keys(records: Records) -> list[str]:
    try:
        return json_table.json_table([_flat(one, 0) for one in records[:_LOOKED_AT]]).header
    except ValueError:
        return []


def _flat(record: dict[str, Any], depth: int) -> dict[str, Any]:
    """Without its lists, but for ACN-Data's inputs, which stay as text."""
    kept = _own(record)
    for key, value in record.items():
        if isinstance(value, dict) and depth < 3:
            kept[key] = _flat(value, depth + 1)
        elif key == "userInputs" and isinstance(value, list):
            kept[key] = json.dumps([_own(one) for one in value[:1] if isinstance(one, dict)])
        elif isinstance(value, list):
            kept = _billed_energy(value) | kept
    return kept


def _billed_energy(items: list[Any]) -> dict[str, Any]:
    """The quantity of the one item that is in a unit of energy, as in a list of fees."""
    found = [
        {f"{key} ({unit})": value for key, value in one.items() if _QUANTITY.fullmatch(plain(key))}
        for one in (items if len(items) <= _LOOKED_AT else [])
        if isinstance(one, dict)
        for name, cell in one.items()
        if isinstance(cell, str) and (unit := unit_named(cell)) and unit.endswith("h")
        if is_unit_title(name)
    ]
    return found[0] if len(found) == 1 else {}


def _has_more_pages(document: object) -> bool:
    if not isinstance(document, dict):
        return False
    parts = [document, *(value for value in document.values() if isinstance(value, dict))]
    return any(
        (key.lower() == "next" and value not in (None, ""))
        or (
            plain(key) in ("pages", "totalpages", "totalpagecount")
            and value not in (None, "0", "1")
        )
        for part in parts
        for key, value in part.items()
    )
