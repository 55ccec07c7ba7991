"""Session lists in JSON, as ACN-Data's API gives them, and its drivers' inputs as columns."""

import json
import re
from dataclasses import replace

from csms.formats.tables import MAX_ROWS, Row, Table
from mechanisms.text import decode

_INPUTS = ("requestedDeparture", "kWhRequested")
# A list in JSON, or as Python prints it where a script has saved the API's reply as CSV.
_INPUT = {key: re.compile(rf"""{key}["']: *(?:["']([^"']*)|([\d.]+))""") for key in _INPUTS}
_OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*[{\]])')
_MOST_KEYS = 100


def is_json(data: bytes) -> bool:
    return bool(_OPENING.match(data[:400].translate(None, b"\0\xef\xbb\xbf\xff\xfe")))


def json_table(data: bytes) -> Table:
    """A row for each record, whose line is its place in the list."""
    try:
        value = json.loads(decode(data), parse_int=str)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}: this is not valid JSON ({error.msg}). "
            "If the download was cut short, fetch it again."
        ) from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply to be a list of sessions.") from None
    records = value.get("_items") if isinstance(value, dict) else value
    if not isinstance(records, list) or not all(isinstance(one, dict) for one in records):
        raise ValueError('the JSON must be a list of sessions, or have one under "_items".')
    if not records:
        raise ValueError("there are no stays in the list. Export a period that has some.")
    header = list(dict.fromkeys(key for record in records for key in record))
    if len(records) > MAX_ROWS or len(header) > _MOST_KEYS:
        raise ValueError(f"it has over {MAX_ROWS} records or {_MOST_KEYS} keys. Split the file.")
    notes = ["A line number here is a record's place in the JSON list."]
    links = value.get("_links") if isinstance(value, dict) else None
    if isinstance(links, dict) and "next" in links:
        notes.append("The file is one page of a longer reply. The other pages were not read.")
    rows = [
        Row(place, [_cell(record.get(key)) for key in header])
        for place, record in enumerate(records, 1)
    ]
    return Table(
        header_line=1, header=header, rows=rows, totals=[], titles=[], separator=None, notes=notes
    )


def with_inputs(table: Table) -> Table:
    """With columns for the first thing that each driver stated, from `userInputs`."""
    if "userInputs" not in table.header or set(_INPUTS) & set(table.header):
        return table
    column = table.header.index("userInputs")
    width = len(table.header)
    rows = []
    for line, cells in table.rows:
        found = (_INPUT[key].search(cells[column]) for key in _INPUTS)
        stated = [(one[1] or one[2] or "") if one else "" for one in found]
        rows.append(Row(line, [*cells[:width], *stated, *cells[width:]]))
    return replace(table, header=[*table.header, *_INPUTS], rows=rows)


def _cell(value: object) -> str:
    if isinstance(value, list):
        return re.sub(r'"(\d+)"', r"\1", json.dumps(value))
    return "" if value is None else str(value).strip()
