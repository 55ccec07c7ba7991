"""[[tags]]: cards, and their drivers' saved preferences."""

from datetime import time
from typing import Self

from pydantic import field_serializer, model_validator

from csms.config.fields import Amount, Name, Positive, Seconds, Strict, TimeOfDay, Values


class Preferences(Strict):
    """What a regular usually wants."""

    departure: TimeOfDay | None = None
    stay: Seconds | None = None
    energy_kwh: Positive | None = None
    values: Values | None = None
    delay_cost: Amount | None = None

    @model_validator(mode="after")
    def _one_departure(self) -> Self:
        if self.departure is not None and self.stay is not None:
            raise ValueError("set departure or stay, not both")
        if (self.stay or 0) > 60 * 86400:
            raise ValueError("stay is more than 60 days")
        return self

    @field_serializer("departure")
    def _time_text(self, departure: time | None) -> str | None:
        return None if departure is None else f"{departure:%H:%M}"

    @field_serializer("stay")
    def _duration_text(self, stay: float | None) -> str | None:
        if stay is None:
            return None
        minutes, seconds = divmod(round(stay), 60)
        parts = zip((*divmod(minutes, 60), seconds), "hms", strict=True)
        return "".join(f"{count}{unit}" for count, unit in parts if count)


class TagConfig(Preferences):
    """A card that may charge."""

    id: Name
    name: str = ""
    blocked: bool = False
