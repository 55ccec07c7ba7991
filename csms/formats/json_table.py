"""The main list of a JSON document, however deep it lies, laid out as a table."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import islice
from operator import itemgetter
from typing import Any

from csms.formats.tables import MAX_CELLS, MAX_ROWS, Row, Table, TableError

_DEEPEST = 12
_MOST_FIELDS = 300
_SLOT = re.compile("hour|hora|time|period|position|interval|slot|start|from", re.IGNORECASE)
_TIME = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d|1\d{9}(\d{3})?$|20\d{6}(?![\d.])|/Date")

Record = dict[str, str]


def is_json(text: str) -> bool:
    start = "".join(text[:200].split())[:2]
    return start[:1] == "{" or start in ("[{", "[[", "[]")


def parse(text: str) -> Any:
    """One document, or one on each line. Numbers stay text, so that they keep their digits."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    documents, text, at = [], text.rstrip(), 0
    try:
        while at < len(text):
            while text[at].isspace():
                at += 1
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
    except json.JSONDecodeError as error:
        raise TableError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Correct it, or download it again."
        ) from None
    except RecursionError:
        raise TableError("it is nested too deeply to be a table.") from None
    return documents[0] if len(documents) == 1 else documents


def json_table(document: Any, score: Callable[[list[str]], int] | None = None) -> Table:
    """The longest list, with rows numbered from 1 and titles such as `price.total`.

    It may hold records or pairs, lie in parallel lists, or map times to values. Lists of the same
    name in several entries are joined, and each row gets its entry's other fields. Fields outside
    any list, such as a unit, become `titles` of two cells: the name and the value.

    With `score`, it is instead the outermost list of records whose titles score best, with any
    lists inside them left as JSON text. A lone object is then one record.
    """
    outer: Record = {}
    if not isinstance(document, list | dict):
        raise TableError("it holds no list of entries.")
    records = _scored(document, score) if score else _records(document, 0, outer)
    if not records:
        raise TableError("it holds no list of entries.")
    header = list(dict.fromkeys(name for record in records for name in record))
    if len(header) > _MOST_FIELDS or len(header) * len(records) > MAX_CELLS:
        raise TableError("its entries have too many fields. Keep those that are needed.")
    return Table(
        header_line=1,
        header=header,
        rows=[Row(n, [one.get(name, "") for name in header]) for n, one in enumerate(records, 1)],
        totals=[],
        titles=[Row(1, [name.rpartition(".")[2], value]) for name, value in outer.items()],
        separator=None,
        notes=[],
    )


def _scored(document: Any, score: Callable[[list[str]], int]) -> list[Record]:
    best: tuple[int, list[Any]] = (-1, [])
    level = [document]
    for depth in range(_DEEPEST):
        for node in level[:200]:
            entries = node if isinstance(node, list) else [node] * (depth == 0)
            if entries := [entry for entry in entries if isinstance(entry, dict)]:
                names = {name: 0 for one in entries[:50] for name, _ in _fields(one, "", 3)}
                points = 2 * score(list(names)) + isinstance(node, list)
                best = max(best, (points, entries), key=itemgetter(0))
        level = [
            child
            for node in level[:200]
            for child in islice(node.values() if isinstance(node, dict) else node, 200)
            if isinstance(child, list | dict)
        ]
    if len(best[1]) > MAX_ROWS:
        raise TableError(f"it has more than {MAX_ROWS} entries. Split the file.")
    return [dict(_fields(entry, "", 3, lists=True)) for entry in best[1]]


def _records(node: Any, depth: int, outer: Record) -> list[Record]:
    """The rows under a node. The fields passed on the way to them are added to `outer`."""
    if depth > _DEEPEST or not isinstance(node, list | dict):
        return []
    if isinstance(node, list):
        return _entries(node, depth, outer)
    if len(node) > 1 and all(key[:1].isdigit() and len(key) > 7 for key in node):
        return [{"time": key} | _flat(value, "value") for key, value in node.items()]
    best, passed = _parallel(node), {}
    for value in node.values():
        fields: Record = {}
        if _worth(found := _records(value, depth + 1, fields)) > _worth(best):
            best, passed = found, fields
    outer |= dict(_fields(node, "", 1)) | passed
    return best


def _entries(entries: list[Any], depth: int, outer: Record) -> list[Record]:
    own = [
        _flat(entry, "value") for entry in entries[: MAX_ROWS + 1] if isinstance(entry, list | dict)
    ]
    inner: list[Record] = []
    for entry in entries[: MAX_ROWS + 1]:
        fields: Record = {}
        found = _records(entry, depth + 1, fields)
        if (
            found
            and _has_time(_flat(entry, ""))
            and not _has_time(found[0])
            and not any(map(_SLOT.search, found[0]))
        ):
            continue  # Details of a timed entry, such as its phases.
        if len(entries) == 1:
            outer |= fields if found else {}
            inner += found
        else:
            inner += [{k: v for k, v in fields.items() if k not in one} | one for one in found]
        if len(inner) > MAX_ROWS:
            break
    if max(len(own), len(inner)) > MAX_ROWS:
        raise TableError(f"it has more than {MAX_ROWS} entries. Split the file.")
    return inner if _worth(inner) > _worth(own) else own


def _worth(records: list[Record]) -> tuple[bool, int]:
    """A list with times in it comes before a longer one without."""
    return bool(records) and _has_time(records[0]), len(records)


def _has_time(record: Record) -> bool:
    return any(map(_TIME.match, record.values()))


def _parallel(node: dict[str, Any]) -> list[Record]:
    lists = {
        name: value
        for name, value in node.items()
        if isinstance(value, list) and value and not isinstance(value[0], list | dict)
    }
    longest = max(map(len, lists.values()), default=0)
    names = [name for name, value in lists.items() if len(value) == longest]
    if len(names) < 2:
        return []
    if longest > MAX_ROWS or longest * len(names) > MAX_CELLS:
        raise TableError(f"it has more than {MAX_ROWS} entries. Split the file.")
    return [{name: _cell(lists[name][i]) for name in names} for i in range(longest)]


def _flat(entry: Any, name: str) -> Record:
    if isinstance(entry, dict):
        return dict(_fields(entry, "", 3))
    if isinstance(entry, list):
        names = ["time", name] if len(entry) == 2 else map(str, range(1, _MOST_FIELDS + 2))
        return dict(zip(names, map(_cell, entry), strict=False))
    return {name: _cell(entry)}


def _fields(
    node: dict[str, Any], prefix: str, levels: int, *, lists: bool = False
) -> Iterator[tuple[str, str]]:
    for name, value in node.items():
        if isinstance(value, dict):
            if levels and len(value) <= 40:
                yield from _fields(value, f"{prefix}{name}.", levels - 1, lists=lists)
        elif not isinstance(value, list):
            yield f"{prefix}{name}", _cell(value)
        elif lists:
            yield f"{prefix}{name}", json.dumps(value, ensure_ascii=False)


def _cell(value: object) -> str:
    return "" if value is None or isinstance(value, list | dict) else str(value).strip()
