"""The ledger as people read it: lines with their sessions, and sums of lines."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from typing import TypeVar
from zoneinfo import ZoneInfo

Key = TypeVar("Key")


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    """A ledger entry. Its energy, cost, fee and credit are what it adds to its session's."""

    id: int
    at: float
    session: int
    kind: str
    tag: str | None
    charger: str
    connector: int | None
    started_at: float
    ended_at: float | None
    imported_wh: Decimal
    exported_wh: Decimal
    cost: Decimal
    amount: Decimal
    currency: str
    driver: str | None = None
    holder: str | None = None
    reason: str | None = None
    tax_percent: Decimal | None = None
    fee: Decimal = Decimal(0)
    export_credit: Decimal = Decimal(0)
    exported_total_wh: Decimal = Decimal(0)
    """Of its whole session so far."""


@dataclass(slots=True)
class Sum:
    sessions: int = 0
    """Those that were settled."""
    imported_wh: Decimal = field(default_factory=Decimal)
    exported_wh: Decimal = field(default_factory=Decimal)
    cost: Decimal = field(default_factory=Decimal)
    amount: Decimal = field(default_factory=Decimal)

    def add(self, line: Line) -> None:
        self.sessions += line.kind == "settlement"
        self.imported_wh += line.imported_wh
        self.exported_wh += line.exported_wh
        self.cost += line.cost
        self.amount += line.amount


def add_up(lines: Iterable[Line], key: Callable[[Line], Key], sums: dict[Key, Sum]) -> None:
    for line in lines:
        sums.setdefault(key(line), Sum()).add(line)


def day_of(moment: float, timezone: str) -> date:
    return datetime.fromtimestamp(moment, ZoneInfo(timezone)).date()


def day_start(day: date, timezone: str) -> float:
    return datetime.combine(day, time(), ZoneInfo(timezone)).timestamp()


def month_start(day: date, months_on: int = 0) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months_on, 12)
    return date(year, month + 1, 1)
