"""Where each field stands in a table, and the user's way to say so."""

import re
from dataclasses import dataclass, field

from csms.formats.tables import Row, Table

FIELDS = (
    "arrival",
    "departure",
    "duration",
    "idle",
    "energy",
    "meter_start",
    "meter_stop",
    "station",
    "connector",
    "stated_departure",
    "requested",
    "stated_values",
    "driver",
    "max_kw",
)
TIMES = ("arrival", "departure", "stated_departure")
METERS = ("meter_start", "meter_stop")
KWH = {"kwh": 1.0, "wh": 0.001, "mwh": 1000.0}
SECONDS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 0.001}

_SAMPLE = 200


@dataclass(frozen=True, slots=True)
class Layout:
    """A time may take two columns: its date, then its time of day."""

    columns: dict[str, tuple[int, ...]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """Those that the user gave."""
    ranks: dict[str, int] = field(default_factory=dict)
    """Of the times and the duration, where they were found by their titles."""
    notes: list[str] = field(default_factory=list)


def parse_columns(text: str) -> dict[str, str]:
    """`arrival=Date+Time,energy=Used:Wh` as a mapping. A title may hold a comma."""
    named: dict[str, str] = {}
    for part in re.split(r",(?=\s*\w+\s*=)", text.strip(", ")):
        key, _, title = (piece.strip() for piece in part.partition("="))
        if not title:
            raise ValueError(f"write {part[:40]!r} as field=title, as in arrival=Start,energy=kWh.")
        key = "requested" if key.lower() == "stated_kwh" else key
        check_field(key.lower())
        if named.setdefault(key.lower(), title) != title:
            raise ValueError(f"{key} is given twice. Keep one.")
    return named


def check_field(key: str) -> None:
    if key not in FIELDS:
        raise ValueError(f"{key[:40]!r} is not a field. Choose from: {', '.join(FIELDS)}.")


def check_unit(unit: str) -> None:
    if unit.lower() not in KWH:
        raise ValueError(f"{unit[:40]!r} is not a unit of energy. Choose kWh, Wh or MWh.")


def spelled(unit: str) -> str:
    return unit.replace("w", "W").replace("m", "M")


def sample(table: Table) -> list[Row]:
    return table.rows[:: len(table.rows) // _SAMPLE + 1]


def quoted(table: Table, column: int) -> str:
    return repr(table.header[column][:60])
