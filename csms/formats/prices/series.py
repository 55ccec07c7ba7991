"""What every price format is read into."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

MAX_BYTES = 32 * 2**20
MAX_PERIODS = 500_000


class PriceError(ValueError):
    """Prices that cannot be used. The message names the place and the cure."""


class NoPrices(PriceError):
    """Well formed but empty, as a service answers before its auction has ended."""


class Period(NamedTuple):
    """Unix seconds, and the price of a kWh in the currency's major unit."""

    start: float
    end: float
    price: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class Series:
    format: str
    zone: str | None
    currency: str | None
    periods: tuple[Period, ...]
    """In order and without overlap. There may be gaps."""
    notes: tuple[str, ...] = ()
    """What was left out or assumed."""
    next_page: str | None = None
    read_as: dict[str, str] = field(default_factory=dict)
    """Where the prices, their unit and their times were found, in words for the user."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """What a file may leave unsaid."""

    zone: str | None = None
    timezone: str | None = None
    site_timezone: str | None = None
    """Counts only where neither `timezone`, the file nor its market gives a clock."""
    unit: str | None = None
    currency: str | None = None
    columns: str | None = None
    """`role=title,...`"""
    stamps: str | None = None
    """Whether a time is the `start` or the `end` of its price."""
    date_order: str | None = None
    preferred_currency: str = "EUR"
    """Chooses where a file has the same prices in several currencies."""
    prefix: str = "--"
    """Goes before an option's name in a message."""
    beside_sessions: bool = False
    """`--columns` and the like are then the session file's, and these are `--price-columns`."""

    def name(self, option: str) -> str:
        """What the user has to type."""
        if self.prefix != "--":
            return f"{self.prefix}{option}"
        own = self.beside_sessions and option in ("columns", "stamps", "date_order", "timezone")
        return f"--{'price-' * own}{option.replace('_', '-')}"


def quoted(text: object) -> str:
    """Other people's text, short enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def overlay(under: Iterable[Period], over: Sequence[Period]) -> list[Period]:
    """All of `over`, which is in order, and what it leaves uncovered of `under`."""
    ends = [period.end for period in over]
    periods = list(over)
    for start, end, price in under:
        index = bisect_right(ends, start)
        while index < len(over) and over[index].start < end:
            if over[index].start > start:
                periods.append(Period(start, over[index].start, price))
            start = over[index].end
            index += 1
        if start < end:
            periods.append(Period(start, end, price))
    return sorted(periods)
