"""This server's own export of the ledger, in which a session may have several entries."""

from dataclasses import replace
from decimal import Decimal

from csms.formats.numbers import exact_number, likely_mark
from csms.formats.skipped import counted
from csms.formats.tables import Row, Table

_TITLES = ("session", "kind", "charger", "started_at", "ended_at", "energy_kwh")


def by_session(table: Table) -> Table:
    """With each correction added to the first entry of its session. Other tables stay as they are."""
    if not set(_TITLES) <= set(table.header):
        return table
    session, energy = table.header.index("session"), table.header.index("energy_kwh")
    mark, _ = likely_mark([row.cells[energy] for row in table.rows])
    sums: dict[str, tuple[Row, Decimal]] = {}
    others = []
    for row in {tuple(row.cells): row for row in table.rows}.values():
        try:
            kwh = exact_number(row.cells[energy], mark)
        except ValueError:
            others.append(row)
            continue
        key = row.cells[session] or f"line {row.line}"
        first, before = sums.get(key, (row, Decimal()))
        sums[key] = first, before + kwh
    rows = others + [
        Row(
            row.line, [*row.cells[:energy], f"{kwh:f}".replace(".", mark), *row.cells[energy + 1 :]]
        )
        for row, kwh in sums.values()
    ]
    if len(rows) == len(table.rows):
        return table
    further = counted(len(table.rows) - len(rows), "further row")
    note = f"Each session's entries in the ledger were read as one stay, which took up {further}."
    return replace(table, rows=sorted(rows), notes=[*table.notes, note])
