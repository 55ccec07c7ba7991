"""Rows that cannot be used, and the sentences that tell the user about them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from csms.formats.tables import Row, Table

_SHOWN = 5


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


def check_width(table: Table, row: Row) -> None:
    if any(row.cells[len(table.header) :]):
        raise Unusable(
            "too many cells",
            f"it has {len(row.cells)} cells under {len(table.header)} columns; "
            "put quotation marks around a cell that holds the separator",
        )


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
    return f"{count:,} {noun}{'s' * (count != 1)}"


def lines(numbers: Sequence[int]) -> str:
    more = " and more" if numbers[_SHOWN:] else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_SHOWN]))}{more}"
