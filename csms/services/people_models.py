"""Drivers, groups and cards, as they are asked for and shown."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, model_validator

from csms.config.fields import Strict, ValueBlock
from csms.language import known_tag
from csms.people.fields import Address, Email, End, Id, Text, Word
from csms.people.tag_records import Card, CardFields
from csms.people.tags import Source

MAX_CARDS = 200

Money = Annotated[Decimal, Field(ge=0, le=1_000_000, decimal_places=6)]
Reference = Annotated[Id | None, BeforeValidator(lambda given: None if given == "" else given)]
Language = Annotated[
    Annotated[str, Field(max_length=16), AfterValidator(known_tag)] | None,
    BeforeValidator(lambda given: None if given == "" else given),
]
Ends = Annotated[
    End | None,
    Field(description="A time, or the last day on which it works. No offset: the site's zone."),
]


class GroupIn(Strict):
    """Amounts include tax. With neither a price nor a margin, its drivers pay what others do."""

    name: Text = Field(default="", description="Absent: the id.")
    price: Money | None = Field(default=None, description="Fixed, for a kWh. 0 is free.")
    margin: Money | None = Field(default=None, description="For a kWh, in place of the site's.")
    priority: int = Field(default=0, ge=0, le=1000, description="A higher one gets power first.")
    blocking_fee: Money = Field(default=Decimal(0), description="For each hour that a car is full.")
    blocking_grace_minutes: int = Field(default=60, ge=0, le=7 * 1440)
    blocking_fee_cap: Money | None = Field(default=None, description="The most for one session.")

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if self.price is not None and self.margin is not None:
            raise ValueError("set price or margin, not both")
        return self


class GroupOut(BaseModel):
    id: str
    name: str
    price: Decimal | None
    margin: Decimal | None
    priority: int
    blocking_fee: Decimal
    blocking_grace_minutes: int
    blocking_fee_cap: Decimal | None
    drivers: int


class DriverIn(Strict):
    name: Word
    email: Email = ""
    address: Address | None = Field(default=None, description="For invoices. Absent: as before.")
    group: Reference = None
    language: Language = Field(
        default=None, description="Of mail and new invoices. Null: the site's. Absent: as before."
    )
    tags: Annotated[list[Word], Field(max_length=MAX_CARDS)] | None = Field(
        default=None,
        description="All of their cards. Another driver's passes to them, and one that they no"
        " longer have ends. Absent: as before.",
    )


class DriverOut(BaseModel):
    id: str
    name: str
    email: str
    address: str
    group: str | None
    language: str | None
    tags: list[str]
    unusable_tags: list[str] = Field(description="Those of `tags` that are blocked or have ended.")
    left_at: datetime | None


class CardChange(CardFields):
    ends: Ends = None


class NewCard(Card):
    ends: Ends = None
    driver: Reference = Field(default=None, description="The card then has that driver's name.")


class HolderIn(Strict):
    driver: Reference = Field(description="Null takes the card back, and it ends.")
    same_person: bool | None = Field(
        default=None,
        description="For a card without a driver: whether it keeps its PIN, preferences and habits."
        " Absent: it does if it has no name, or the driver's.",
    )


class Replacement(Strict):
    by: Word = Field(description="The new card.")


class HoldingOut(BaseModel):
    driver: str | None
    name: str
    until: datetime


class TagOut(BaseModel):
    id: str
    name: str
    blocked: bool
    source: Source = Field(description="A guest has only preferences or a PIN, and no right.")
    has_pin: bool
    departure: str | None
    stay: str | None
    energy_kwh: float | None
    values: list[ValueBlock] | None
    delay_cost: float | None
    kind: Literal["card", "car"] = Field(description="A car is known by its Autocharge address.")
    driver: str | None
    ends: datetime | None
    ended: bool
    earlier_holders: list[HoldingOut] = Field(description="The latest first.")


class TapOut(BaseModel):
    number: int = Field(description="It rises with each tap, until the server restarts.")
    id: str
    kind: Literal["card", "car"]
    charger: str
    at: datetime
    known: bool = Field(description="It has been added already.")
    name: str
    driver: str | None


class Imported(BaseModel):
    created: int
    changed: int
    unchanged: int
    ignored_columns: list[str]
    drivers_created: int
    drivers_changed: int
    passed_on: int = Field(description="Cards that change hands, and lose their PIN.")
