"""The site, its bays and its circuits, as they are shown."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from csms.services.fields import Number
from csms.services.session_models import PromiseOut

State = Literal[
    "offline",
    "faulted",
    "unavailable",
    "reserved",
    "free",
    "occupied",
    "unauthorised",
    "charging",
    "discharging",
    "waiting",
    "done",
]


class StayOut(BaseModel):
    id: int
    tag: str | None
    driver: str = Field(description="Its driver's name when it began, or else its tag's.")
    mechanism: str
    started_at: datetime
    energy_kwh: Number
    remaining_kwh: float
    power_kw: float | None = Field(description="null without a recent reading.")
    limit_kw: float
    soc: float | None
    departure: datetime | None
    payment: Number
    promise: PromiseOut | None


class BayOut(BaseModel):
    charger: str
    connector: int
    circuit: str
    online: bool
    state: State = Field(description="`occupied` is a car without a session.")
    error: str
    session: StayOut | None


class LoadOut(BaseModel):
    phase: str = Field(description="L1, L2, L3, or total for a limit on power.")
    unit: Literal["A", "kW"]
    limit: float = Field(description="In force for the chargers now.")
    rating: float = Field(description="As the settings have it.")
    other: float | None = Field(description="Load that is not the cars', net of solar, if metered.")
    measured: float = Field(description="Net, from the chargers' recent readings.")
    committed: float = Field(description="The most that could be drawn now.")


class CircuitOut(BaseModel):
    id: str
    parent: str | None
    loads: list[LoadOut]


class SummaryOut(BaseModel):
    power_kw: float
    limit_kw: float
    dimmed: bool
    other_kw: float | None
    price: float | None
    currency: str
    sessions: int
    free_bays: int
    alerts: int
