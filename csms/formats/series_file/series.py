"""Power over time, with an account of how it was read."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta

from csms.formats.skipped import Skipped, summary

_HOUR = timedelta(hours=1)


class SeriesFileError(ValueError):
    """The message gives the line and the cure."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Series:
    """Each power holds from its time to its end. `step` is the usual length."""

    times: list[datetime]
    ends: list[datetime]
    kw: list[float]
    step: timedelta
    skipped: list[Skipped]
    assumptions: list[str]
    doubts: list[str]
    """What may make the figures wrong, each with what to do about it."""
    read_as: dict[str, str]
    net_of_export: bool

    @property
    def energy_kwh(self) -> float:
        steps = zip(self.times, self.ends, self.kw, strict=True)
        return sum(kw * ((end - start) / _HOUR) for start, end, kw in steps)

    def mean_kw(self, start: datetime, end: datetime) -> float | None:
        """Over the part of that span which the file covers. None if it covers none of it."""
        kwh = hours = 0.0
        for index in range(max(bisect_right(self.times, start) - 1, 0), len(self.times)):
            if self.times[index] >= end:
                break
            shared = (min(end, self.ends[index]) - max(start, self.times[index])) / _HOUR
            if shared > 0:
                kwh, hours = kwh + self.kw[index] * shared, hours + shared
        return kwh / hours if hours else None

    def skipped_summary(self) -> list[str]:
        return summary(self.skipped)
