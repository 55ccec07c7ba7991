"""What the history's routes take and give."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from csms.config.fields import Strict

Source = Literal["measured", "readings", "sessions", "unknown"]
Cause = Literal["limit", "charger", "left_early", "short_stay", "plan", "stopped", "unknown"]


class LoadStep(BaseModel):
    """A figure that is not known is null. Amps are those of the most loaded phase."""

    start: datetime
    end: datetime
    source: Source = Field(description="`readings` and `sessions` are worked out afterwards.")
    unknown_seconds: int = Field(description="The server was down, or no charger measured.")
    partial_seconds: int = Field(
        default=0, description="Some car's draw was not known, and is left out."
    )
    full_seconds: int = Field(default=0, description="At 90% of the limit or more.")
    over_seconds: int = Field(default=0, description="More than 2% above the limit of that moment.")
    cars_kwh: float | None = Field(default=None, description="Net.")
    cars_kw: float | None = Field(default=None, description="The mean over the time that is known.")
    building_kw: float | None = Field(
        default=None, description="The same. Spare solar is negative."
    )
    peak_kw: float | None = Field(default=None, description="Of cars and building together.")
    limit_kw: float | None = Field(
        default=None, description="The highest that was set in this step."
    )
    temporary_limit_kw: float | None = Field(
        default=None, description="The lowest, on the cars alone."
    )
    cars_amps: float | None = None
    building_amps: float | None = None
    peak_amps: float | None = None
    limit_amps: float | None = None
    temporary_limit_amps: float | None = None


class LoadHistory(BaseModel):
    period: str
    circuit: str
    circuits: list[str] = Field(description="Those of today, and those of the period.")
    start: datetime
    end: datetime
    recorded_since: datetime = Field(description="Load from before this is worked out afterwards.")
    total: LoadStep
    steps: list[LoadStep] = Field(description="A day's quarters of an hour, or a month's days.")


class ShortStay(BaseModel):
    session: int
    name: str
    tag: str
    charger: str
    started_at: datetime
    ended_at: datetime
    energy_kwh: float
    wanted_kwh: float | None = Field(description="Null if nobody named an amount.")
    missing_kwh: float | None
    missing_at_most_kwh: float | None = Field(
        description="If no amount was named: the most that it could have taken in its stay."
    )
    guaranteed_kwh: float | None = Field(description="Only if that was not delivered either.")
    soc: float | None = Field(description="Per cent, as last reported.")
    cause: Cause


class ShortStays(BaseModel):
    period: str
    sessions: int = Field(description="That ended in the period, with a card that was accepted.")
    short: int
    not_known: int = Field(description="Nothing shows whether these had enough.")
    causes: dict[Cause, int]
    items: list[ShortStay] = Field(description="Newest first.")
    next: str | None = None


class Outage(BaseModel):
    charger: str
    kind: Literal["offline", "faulted", "unavailable"]
    start: datetime
    end: datetime
    error: str
    ongoing: bool


class Outages(BaseModel):
    items: list[Outage] = Field(description="Newest first, cut to the period.")
    next: str | None = None


class ChargerUptime(BaseModel):
    charger: str
    uptime_percent: float = Field(description="Of the time in which the server watched it.")
    up_seconds: int
    offline_seconds: int
    faulted_seconds: int
    unavailable_seconds: int
    unknown_seconds: int = Field(description="The server was down, or did not have this charger.")
    outages: int


class Uptime(BaseModel):
    period: str
    uptime_percent: float | None
    items: list[ChargerUptime] = Field(description="The worst first.")


class WhatIfIn(Strict):
    period: str = Field(description="A month or a day.", examples=["2027-01"], max_length=10)


class Outcome(BaseModel):
    delivered_kwh: float
    short: int = Field(description="Cars with under 95% of what their charger could give them.")
    peak_kw: float
    cost: float


class Connection(BaseModel):
    limit_kw: float
    limit_amps: float | None
    present: bool
    carries_building: bool
    known: Outcome = Field(description="Cars want what they took, and what they said was missing.")
    at_most: Outcome = Field(description="Silent drivers who left short want all they could take.")


class WhatIfResult(BaseModel):
    verdict: Literal["smaller", "keep", "perhaps_larger", "larger"]
    answer: str
    limit_kw: float = Field(description="The one that the answer speaks of.")
    sessions: int
    currency: str
    connections: list[Connection]
    assumptions: list[str]


class WhatIf(BaseModel):
    state: Literal["none", "running", "done", "failed", "cancelled"]
    period: str | None = None
    started_at: datetime | None = None
    progress: float = Field(default=0, description="From 0 to 1.")
    error: str | None = None
    result: WhatIfResult | None = None
