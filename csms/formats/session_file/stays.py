"""What a session file gives."""

from dataclasses import dataclass
from datetime import datetime

from csms.formats.exports import Skipped, summary


class SessionFileError(ValueError):
    """The message gives the line and the cure."""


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


@dataclass(frozen=True, slots=True, kw_only=True)
class SessionFile:
    stays: list[PastStay]
    """In order of arrival. They may overlap at a station."""
    skipped: list[Skipped]
    assumptions: list[str]
    columns: dict[str, str]
    """The title of the column that each field was read from."""

    @property
    def rows(self) -> int:
        return len(self.stays) + len(self.skipped)

    def skipped_summary(self) -> list[str]:
        return summary(self.skipped)
