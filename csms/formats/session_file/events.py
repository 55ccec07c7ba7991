"""A charger's own log, with a line for each start and each stop, as Alfen's chargers keep it."""

import re
from contextlib import suppress

from csms.formats.tables import MAX_ROWS, Row, Table
from mechanisms.text import decode

_HEAD_BYTES = 200_000
_EVENT = re.compile(
    r"tx(start|stop)\d?: id[ =]{1,3}\w{1,40}, socket ?(\d{1,3}), {1,3}"
    r"([\d-]{10} [\d:.]{8,15}) ([\d.]{1,20}) ?kWh"
)
_HEADER = ["charge point", "start", "meter start (kWh)", "stop", "meter stop (kWh)"]


def log_table(data: bytes) -> Table | None:
    """A row for each start, with the next stop at its socket. None if it is no such log."""
    if not _EVENT.search(data[:_HEAD_BYTES].replace(b"\0", b"").decode("latin-1")):
        return None
    text = data.decode("latin-1")
    with suppress(ValueError):
        text = decode(data)
    rows: list[Row] = []
    running: dict[str, Row] = {}
    for line, content in enumerate(text.split("\n"), 1):
        if not (event := _EVENT.search(content[:300])):
            continue
        kind, socket, *reading = event.groups()
        row = running.pop(socket, None)
        if kind == "start":
            running[socket] = Row(line, [socket, *reading, "", ""])
            rows.append(running[socket])
        elif row:
            row.cells[3:] = reading
        else:
            rows.append(Row(line, [socket, "", "", *reading]))
        if len(rows) > MAX_ROWS:
            raise ValueError(f"line {line}: more than {MAX_ROWS} stays. Split the file.")
    return Table(
        header_line=1, header=_HEADER, rows=rows, totals=[], titles=[], separator=None, notes=[]
    )
