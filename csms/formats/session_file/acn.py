"""What ACN-Data's drivers stated, as columns."""

import re
from dataclasses import replace

from csms.formats.tables import Row, Table

_INPUTS = ("requestedDeparture", "kWhRequested")
# A list in JSON, or as Python prints it where a script has saved the API's reply as CSV.
_INPUT = {key: re.compile(rf"""{key}["']: *(?:["']([^"']*)|([\d.]+))""") for key in _INPUTS}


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
