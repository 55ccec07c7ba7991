"""What the readers of sessions and of series share: the file, its time zone, its skipped rows."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from csms.formats.tables import MAX_BYTES, Row, Table, decimal_mark, words
from csms.formats.timestamps import ORDERS, Stamp, read_stamp

_SHOWN = 5
_SAMPLE = 200
_UNIT = re.compile("[km]?wh?|h|min|s")


@dataclass(frozen=True, slots=True)
class Skipped:
    """A row that could not be used. Rows with the same fault have the same `reason`."""

    line: int
    reason: str
    detail: str
    energy_kwh: float | None = None


class Unusable(ValueError):
    """Raised for one row, with its reason and the particulars."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason, self.detail = reason, detail


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"the file is over {MAX_BYTES // 10**6} MB. Split it.")
    return data


def with_units(table: Table) -> Table:
    """With a row of units under the header, as loggers write one, moved into the titles."""
    cells = table.rows[0].cells if table.rows else []
    if re.search(r"\d", "".join(cells)) or not any(_UNIT.fullmatch(plain(c)) for c in cells):
        return table
    header = [
        f"{title} ({cell.strip('[]()')})" if _UNIT.fullmatch(plain(cell)) else title
        for title, cell in zip(table.header, cells, strict=False)
    ]
    return replace(table, header=header, rows=table.rows[1:])


def zone_named(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{name[:40]!r} is not a time zone. Give a name such as Europe/Berlin."
        ) from None


def check_order(order: str | None) -> None:
    if order is not None and order not in ORDERS:
        raise ValueError(f"{order[:40]!r} is not a date order. Choose from: {', '.join(ORDERS)}.")


def plain(title: str) -> str:
    """A title's letters and digits, so that spacing, case and accents do not matter."""
    return words(title).replace(" ", "")


def find_column(table: Table, name: str) -> int | None:
    """By its title, exact or else plain, or by its number from 1."""
    found = [i for i, title in enumerate(table.header) if title == name] or [
        i for i, title in enumerate(table.header) if plain(name) and plain(title) == plain(name)
    ]
    if len(found) > 1:
        raise ValueError(
            f"line {table.header_line}: two columns are named {name[:40]!r}. Give its number."
        )
    if not found and re.fullmatch(r"[0-9]{1,4}", name) and 0 < int(name) <= len(table.header):
        return int(name) - 1
    return found[0] if found else None


def titles(table: Table) -> str:
    return ", ".join(repr(title[:40]) for title in table.header[:40] if title)


def shape(table: Table, column: int) -> str | None:
    """What most of a column's first cells are: `date`, `clock`, `both`, `midnight` or neither."""
    counts: dict[str, int] = defaultdict(int)
    for row in table.rows[:: len(table.rows) // _SAMPLE + 1]:
        try:
            stamp = read_stamp(row.cells[column])
        except ValueError:
            continue
        counts["clock" if not stamp.dates else "date" if stamp.clock is None else "both"] += 1
        counts["daytime"] += bool(stamp.dates and stamp.clock)
    daytime = counts.pop("daytime", 0)
    kind = max(counts, key=counts.__getitem__, default=None)
    return "midnight" if kind == "both" and not daytime else kind


def stamp_in(row: Row, columns: Sequence[int], name: str) -> Stamp:
    """From one cell, or from a date's and a time's."""
    try:
        day, *rest = (read_stamp(row.cells[column]) for column in columns)
        if not day.dates or (rest and rest[0].clock is None):
            raise ValueError("it needs both a date and a time of day")
    except ValueError as error:
        raise Unusable("unreadable time", f"{name} {text_in(row, columns)!r}: {error}") from None
    return Stamp(day.dates, rest[0].clock, rest[0].zone) if rest else day


def text_in(row: Row, columns: Sequence[int]) -> str:
    return " ".join(row.cells[column][:40] for column in columns)


def check_width(table: Table, row: Row) -> None:
    if any(row.cells[len(table.header) :]):
        raise Unusable(
            "too many cells",
            f"it has {len(row.cells)} cells under {len(table.header)} columns; "
            "put quotation marks around a cell that holds the separator",
        )


def marks(cells: Sequence[str]) -> tuple[str, bool]:
    """A column's decimal mark, and whether that could as well be its mark of thousands."""
    if mark := decimal_mark(cells):
        return mark, False
    return ("," if any("," in cell for cell in cells) else "."), True


def summary(skipped: Iterable[Skipped]) -> list[str]:
    """One sentence for each reason, with its count, its first lines and one example."""
    by_reason = defaultdict(list)
    for row in skipped:
        by_reason[row.reason].append(row)
    return [
        f"{counted(len(rows), 'row')} skipped, {reason} ({lines([row.line for row in rows])}): "
        f"{rows[0].detail}."
        for reason, rows in by_reason.items()
    ]


def nothing_usable(skipped: Sequence[Skipped]) -> str:
    shown = [f"line {row.line}: {row.detail}." for row in skipped[:_SHOWN]]
    more = [f"and {len(skipped) - _SHOWN} more."] if skipped[_SHOWN:] else []
    return "\n  ".join([*shown, *more, "No row can be used. Correct them."])


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def lines(numbers: Sequence[int]) -> str:
    more = " and more" if numbers[_SHOWN:] else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_SHOWN]))}{more}"
