"""What a replay of the site's own sessions is given. It goes to another process as JSON."""

from typing import Any

from pydantic import BaseModel

from csms.config.model import DriversConfig

Step = tuple[float, float, float]
"""A start, an end and the value between them."""


class PastVisit(BaseModel):
    charger: str
    driver: str | None = None
    arrival: float
    departure: float
    max_kw: float
    known_kwh: float
    """What it took, and what it was said to lack."""
    at_most_kwh: float
    stated_departure: float | None = None
    stated_kwh: float | None = None
    stated_values: list[tuple[float, float]] = []


class Job(BaseModel):
    mechanism: str
    options: dict[str, Any] = {}
    timezone: str
    currency: str
    slot_seconds: float
    limit_kw: float
    limit_amps: float | None = None
    """If that is the limit which binds."""
    drivers: DriversConfig = DriversConfig()
    visits: list[PastVisit]
    prices: list[Step]
    building_kw: list[Step] = []
    left_short: int = 0
    """In fact, and because of a limit."""
    not_judged: int = 0
    """Stays that may have lacked energy, with nothing to say how much."""
    has_circuits: bool = False
    has_meter: bool = False
