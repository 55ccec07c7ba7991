"""The log as files, a piece at a time, so that years of it never have to be held at once."""

from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

from csms.formats.spreadsheet import Cell, write_csv
from csms.services.dimming.models import DimmingOut, SampleOut

Batches = AsyncIterator[Sequence[SampleOut]]

_COLUMNS = [name for name in DimmingOut.model_fields if name != "gaps_left_out"]
_SAMPLE_COLUMNS = [name for name in SampleOut.model_fields if name != "id"]
_GAPS = {
    "server_down": "the server was not running",
    "restored": "the log was lost in a restore",
    "offline": "was offline",
    "no_readings": "gave no readings",
    "contact_unheard": "the contact was not heard",
}


async def log_csv(entries: AsyncIterator[DimmingOut], zone: ZoneInfo) -> AsyncIterator[bytes]:
    yield write_csv(_COLUMNS, ())
    async for entry in entries:
        cells = dict(entry) | {"gaps": _gaps(entry, zone)}
        yield _rows(_COLUMNS, [[_cell(cells[name], zone) for name in _COLUMNS]])


async def samples_csv(batches: Batches, zone: ZoneInfo) -> AsyncIterator[bytes]:
    yield write_csv(_SAMPLE_COLUMNS, ())
    async for batch in batches:
        rows = [[_cell(getattr(s, name), zone) for name in _SAMPLE_COLUMNS] for s in batch]
        yield _rows(_SAMPLE_COLUMNS, rows)


async def log_json(entries: AsyncIterator[tuple[DimmingOut, Batches]]) -> AsyncIterator[bytes]:
    yield b"["
    comma = ""
    async for entry, batches in entries:
        yield f'{comma}\n{entry.model_dump_json().removesuffix("}")},"samples":['.encode()
        comma, inner = ",", ""
        async for batch in batches:
            yield (inner + ",".join(sample.model_dump_json() for sample in batch)).encode()
            inner = ","
        yield b"]}"
    yield b"\n]\n"


def _rows(columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> bytes:
    return write_csv(columns, rows).partition(b"\n")[2]


def _cell(value: Cell | float | datetime, zone: ZoneInfo) -> Cell:
    match value:
        case datetime():
            return value.astimezone(zone).isoformat(" ")
        case bool():
            return "yes" if value else "no"
        case float():
            return Decimal(str(value))
    return value


def _gaps(entry: DimmingOut, zone: ZoneInfo) -> str:
    told = [
        f"{gap.charger or ''} {_GAPS[gap.kind]} from {_cell(gap.starts, zone)}"
        f" to {_cell(gap.ends, zone)}".strip()
        for gap in entry.gaps
    ]
    return " | ".join(told + [f"and {entry.gaps_left_out} more"] * bool(entry.gaps_left_out))
