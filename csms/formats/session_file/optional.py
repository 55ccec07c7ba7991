"""The optional columns of figures: a driver's stated values, and a car's own limit.

A cell that cannot be used does not spoil its stay, which is kept without it.
"""

import re
from collections import defaultdict
from contextlib import suppress

from csms.formats.numbers import likely_mark, number, own_mark
from csms.formats.session_file.layout import Layout
from csms.formats.skipped import counted, lines
from csms.formats.tables import Row, Table, is_blank
from mechanisms.market import Block

_MOST_BLOCKS = 64
_MOST_PRICE = 1_000_000
_LEAST_KW, _MOST_KW = 1.3, 1000  # The least is about 6 A, below which no charger can go.
_KW = re.compile(r"\s?kw$", re.IGNORECASE)
_NOTES = {
    "values": f"whose stated values are not up to {_MOST_BLOCKS} prices in falling order with "
    "spaces between, as in 0.60 0.25, kept without them",
    "no energy": "with stated values but no stated energy to divide, kept without them",
    "max_kw": f"whose max_kw is not a number from {_LEAST_KW} to {_MOST_KW}, kept without it",
}


class OptionalColumns:
    def __init__(self, table: Table, layout: Layout) -> None:
        self._columns = layout.columns
        self._kw_mark, _ = likely_mark(
            [_KW.sub("", self._cell(row, "max_kw")) for row in table.rows]
        )
        self._noted: dict[str, list[int]] = defaultdict(list)

    def values(self, row: Row, stated_kwh: float | None) -> tuple[Block, ...]:
        if not (parts := self._cell(row, "stated_values").split()):
            return ()
        try:  # No price of a kWh needs a mark for thousands.
            prices = [number(part, own_mark(part)) for part in parts]
        except ValueError:
            prices = []
        usable = 0 < len(prices) <= _MOST_BLOCKS and all(0 <= p <= _MOST_PRICE for p in prices)
        if not usable or prices != sorted(prices, reverse=True):
            self._noted["values"].append(row.line)
        elif not stated_kwh:
            self._noted["no energy"].append(row.line)
        else:
            return tuple(Block(stated_kwh / len(prices), price) for price in prices)
        return ()

    def max_kw(self, row: Row) -> float | None:
        if not (cell := self._cell(row, "max_kw")):
            return None
        with suppress(ValueError):
            if _LEAST_KW <= (kw := number(_KW.sub("", cell), self._kw_mark)) <= _MOST_KW:
                return kw
        self._noted["max_kw"].append(row.line)
        return None

    def assumptions(self) -> list[str]:
        return [
            f"{counted(len(found), 'stay')} {_NOTES[kind]} ({lines(found)})."
            for kind, found in self._noted.items()
        ]

    def _cell(self, row: Row, key: str) -> str:
        cell = row.cells[self._columns[key][0]] if key in self._columns else ""
        return "" if is_blank(cell) else cell
