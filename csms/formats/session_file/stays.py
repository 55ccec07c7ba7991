"""What a session file gives."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

from csms.formats.skipped import Skipped, counted, summary
from csms.formats.timestamps import ORDERS
from mechanisms.market import Block

_SHOWN = 2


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
    unit: str
    unit_source: str
    timezone: str = field(compare=False)
    """Whose clock the times were read by."""
    date_order: str | None
    """None where the dates can be read in only one way."""

    def reading(self) -> dict[str, object]:
        """How the file was read, for JSON."""
        return {
            "columns": self.columns,
            "unit": self.unit,
            "unit_source": self.unit_source,
            "timezone": self.timezone,
            "date_order": self.date_order,
            "rows": self.rows,
            "skipped": len(self.skipped),
            "energy_kwh": round(sum(stay.energy_kwh for stay in self.stays), 3),
            "first": [
                {
                    "line": stay.line,
                    "arrival": stay.arrival.isoformat(),
                    "departure": stay.departure.isoformat(),
                    "energy_kwh": stay.energy_kwh,
                }
                for stay in self.stays[:_SHOWN]
            ],
        }

    def reading_lines(self) -> list[str]:
        """The same in sentences."""
        columns = ", ".join(f"{key} = {title[:80]!r}" for key, title in self.columns.items())
        energy = "Energy" if "energy" in self.columns else "Energy is meter_stop - meter_start,"
        dates = f" Dates are {ORDERS[self.date_order]}." if self.date_order else ""
        total = sum(stay.energy_kwh for stay in self.stays)
        return [
            f"Columns: {columns}.",
            f"{energy} in {self.unit}, {self.unit_source}. Time zone: {self.timezone}.{dates}",
            f"{len(self.stays):,} of {counted(self.rows, 'row')} used, with {total:,.1f} kWh.",
            *(
                f"Line {stay.line}: {_when(stay.arrival)} to {_when(stay.departure)}, "
                f"{stay.energy_kwh:g} kWh."
                for stay in self.stays[:_SHOWN]
            ),
        ]

    @property
    def rows(self) -> int:
        return len(self.stays) + len(self.skipped)

    def skipped_summary(self) -> list[str]:
        return summary(self.skipped)


def _when(moment: datetime) -> str:
    return f"{moment.day} {moment:%b %Y %H:%M} {moment.isoformat()[-6:]}"
