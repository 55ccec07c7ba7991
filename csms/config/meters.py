"""One `[[meters]]` entry: what it measures, where it is read, and what holds when it is silent."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from csms.config.chargers import MAIN_CIRCUIT
from csms.config.fields import Amount, Name, Seconds, Strict


class MeterConfig(Strict):
    id: Name
    measures: Literal["building", "grid", "solar"] = "building"
    circuit: Name = MAIN_CIRCUIT
    topic: str | None = None
    url: str | None = None
    interval: Seconds = 5
    path: str | Annotated[list[str], Field(min_length=3, max_length=3)] | None = None
    unit: Literal["W", "kW", "A"] = "W"
    sign: Literal[1, -1] = 1
    stale_after: Seconds = 30
    fallback_amps: Amount | None = None
    fallback_kw: Amount | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.topic is not None and self.url is not None:
            raise ValueError("set topic or url, not both")
        fallbacks = (self.fallback_amps is not None) + (self.fallback_kw is not None)
        if self.measures == "solar" and fallbacks:
            raise ValueError("a solar meter has no fallback: when it is silent, it counts as 0")
        if self.measures != "solar" and fallbacks != 1:
            raise ValueError(
                "set fallback_amps (on each phase) or fallback_kw:"
                " what the chargers can safely have whatever the building draws"
            )
        return self
