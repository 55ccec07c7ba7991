"""What a session file gives."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from csms.formats.skipped import Skipped, summary
from mechanisms.market import Block


class SessionFileError(ValueError):
    """The message gives the line and the cure."""


class Drivers(StrEnum):
    """What drivers tell the site when their stays are played again."""

    EXACT = "exact"
    """Their true departure and energy."""
    STATED = "stated"
    """What the file says that they stated. Without a stated departure, they only show a card."""
    SILENT = "silent"
    """Nothing: they only show a card."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PastStay:
    """Times carry the site's UTC offset at that moment, where the file or the user gives it."""

    line: int
    station: str | None
    arrival: datetime
    departure: datetime
    energy_kwh: float
    connector: str | None = None
    stated_departure: datetime | None = None
    requested_kwh: float | None = None
    stated_values: tuple[Block, ...] = ()
    """Equal parts of `requested_kwh`, each with the most that the driver would pay for a kWh."""
    driver: str | None = None
    """The same text for each stay of one driver."""
    max_kw: float | None = None
    """The most that the car itself can take."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SessionFile:
    stays: list[PastStay]
    """In order of arrival. They may overlap at a station."""
    skipped: list[Skipped]
    assumptions: list[str]
    columns: dict[str, str]
    """The title of the column that each field was read from."""

    def reading(self) -> dict[str, object]:
        """How the file was read, for JSON."""
        return {"columns": self.columns}

    def reading_lines(self) -> list[str]:
        """The same in sentences."""
        return [f"{key}: {title}" for key, title in self.columns.items()]

    @property
    def rows(self) -> int:
        return len(self.stays) + len(self.skipped)

    def skipped_summary(self) -> list[str]:
        return summary(self.skipped)
