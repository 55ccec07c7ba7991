"""What is stored about a card, beside whatever site.toml says of it."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import time
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, StringConstraints, field_serializer, model_validator

from csms.config import TagConfig
from csms.config.fields import Amount, Positive, Seconds, Strict, TimeOfDay, Values


class Preferences(Strict):
    """What a regular usually wants. It is written as in site.toml."""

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


def preferences_of(tag: TagConfig | Preferences) -> Preferences:
    return Preferences.model_construct(
        **{name: getattr(tag, name) for name in Preferences.model_fields}
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class StoredTag:
    """`None` leaves a field to site.toml."""

    id: str
    enrolled: bool = False
    """The operator added it. Saving preferences or a PIN gives a card no right to charge."""
    name: str | None = None
    blocked: bool = False
    preferences: Preferences | None = None
    pin_hash: str | None = None


def _printable(text: str) -> str:
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in text):
        raise ValueError("must not hold control characters, such as a line break or a tab")
    return text


_Text = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=128), AfterValidator(_printable)
]


class CardFields(Preferences):
    name: _Text = ""
    blocked: bool = False


class Card(CardFields):
    """A tag as the operator enters it."""

    id: Annotated[_Text, Field(min_length=1)]

    @classmethod
    def changed(cls, tag: TagConfig, changes: Mapping[str, Any]) -> Self:
        """The changes are checked. A departure replaces a stay, and the other way round."""
        given = dict(CardFields.model_validate(changes))
        given = {name: given[name] for name in changes}
        if given.get("departure") is not None or given.get("stay") is not None:
            given = {"departure": None, "stay": None} | given
        return cls.model_construct(**(dict(tag) | given))
