"""A day or a month of the site's calendar."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

from csms.billing.statements import day_of, day_start, month_start
from csms.services.refusals import Invalid


@dataclass(frozen=True, slots=True)
class Period:
    name: str
    edges: tuple[float, ...]
    """The start of each of its days, and its end."""

    @property
    def start(self) -> float:
        return self.edges[0]

    @property
    def end(self) -> float:
        return self.edges[-1]

    @property
    def is_day(self) -> bool:
        return len(self.edges) == 2


def period_of(name: str | None, timezone: str, now: float) -> Period:
    """Today, if none is named. Raises `Invalid`."""
    name = str(day_of(now, timezone)) if name is None else name
    if found := re.fullmatch(r"(2[0-9]{3})-([0-9]{2})(?:-([0-9]{2}))?", name):
        with suppress(ValueError):
            first = date(int(found[1]), int(found[2]), int(found[3] or 1))
            days = 1 if found[3] else (month_start(first, 1) - first).days
            edges = (day_start(first + timedelta(n), timezone) for n in range(days + 1))
            return Period(name, tuple(edges))
    raise Invalid("period: write a day as 2027-01-04 or a month as 2027-01, from the year 2000 on")
