"""What is stored about a card, beside whatever site.toml says of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from csms.config.tags import Preferences, TagConfig
from csms.people.fields import Text, Word


def preferences_of(tag: Preferences) -> Preferences:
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
    lost: bool | None = None
    """It was its holder who blocked it."""
    preferences: Preferences | None = None
    pin_hash: str | None = None
    driver: str | None = None
    ends: float | None = None
    changed_hands: float | None = None
    """When it last lost a holder."""
    sign_outs: int | None = None
    """How often all phones that knew it were made to forget it."""


class CardFields(Preferences):
    name: Text = ""
    blocked: bool = False


class Card(CardFields):
    """A tag as the operator enters it."""

    id: Word

    @classmethod
    def changed(cls, tag: TagConfig, changes: Mapping[str, Any]) -> Self:
        """The changes are checked. A departure replaces a stay, and the other way round."""
        given = dict(CardFields.model_validate(changes))
        given = {name: given[name] for name in changes}
        if given.get("departure") is not None or given.get("stay") is not None:
            given = {"departure": None, "stay": None} | given
        return cls.model_construct(**(dict(tag) | given))
