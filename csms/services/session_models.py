"""What is asked about a session, and what is answered."""

import re
from datetime import datetime
from decimal import Decimal
from typing import Literal, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from csms.billing.money import rounded
from csms.config.fields import Amount, Strict, Values
from csms.control.cuts import loss_of
from csms.services.fields import Number, Numbered, utc
from csms.site.sessions import Session
from mechanisms.protocol import exact


class BatteryIn(Strict):
    """Lends the battery. `kwh` is what it held when the session began."""

    kwh: Amount
    min_kwh: Amount
    max_kwh: Amount
    discharge_kw: Amount
    wear_cost: Amount = 0
    efficiency: float = Field(1, gt=0, le=1, description="Of a round trip.")

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        if self.min_kwh > self.max_kwh or self.kwh > self.max_kwh:
            raise ValueError("neither kwh nor min_kwh may be above max_kwh")
        return self


class RequestIn(Strict):
    departure: datetime = Field(description="Without an offset, it is the site's local time.")
    energy_kwh: float | None = Field(
        None, ge=-1000, le=1e4, description="Net, over the whole session."
    )
    values: Values | None = None
    delay_cost: Amount | None = None
    battery: BatteryIn | None = None

    @field_validator("departure", mode="before")
    @classmethod
    def _has_a_time(cls, value: object) -> object:
        if not isinstance(value, str) or ":" not in value:
            raise ValueError("give a date and time in ISO 8601, such as 2027-01-04T17:30:00+01:00")
        return value

    @model_validator(mode="after")
    def _fits_the_battery(self) -> Self:
        energy_kwh, battery = self.energy_kwh or 0, self.battery
        if battery is None and energy_kwh < 0:
            raise ValueError("energy_kwh can be negative only with a battery")
        if battery is not None and not -1e-9 <= battery.kwh + energy_kwh <= battery.max_kwh + 1e-9:
            raise ValueError("energy_kwh does not fit the battery")
        return self


class CloseIn(Strict):
    reason: str = Field(max_length=200, description="It is kept in the audit log.")

    @field_validator("reason")
    @classmethod
    def _says_something(cls, reason: str) -> str:
        words = " ".join(reason.split())
        if not words or not words.isprintable():
            raise ValueError("say in printable characters why the session is closed")
        return words


class AdjustmentIn(Strict):
    amount: Decimal = Field(description='With tax, such as "-2.50". Negative refunds.')
    reason: str = Field(max_length=200, description="The driver sees it on their invoice.")
    request_key: str | None = Field(
        None, pattern=r"^[!-~]{1,128}$", description="A request that repeats it books nothing more."
    )

    @field_validator("amount", mode="before")
    @classmethod
    def _is_plain(cls, amount: object) -> Decimal:
        text = str(amount).strip() if isinstance(amount, str | int | float) else ""
        if not re.fullmatch(r"[+-]?([0-9]{1,9}(\.[0-9]{1,9})?|\.[0-9]{1,9})", text):
            raise ValueError(
                'write a decimal with a point and at most 9 digits before it, as "-2.50"'
            )
        if not Decimal(text):
            raise ValueError("an amount of 0 changes nothing")
        return Decimal(text)

    @field_validator("reason")
    @classmethod
    def _says_something(cls, reason: str) -> str:
        words = " ".join(reason.split())
        if not words or not words.isprintable():
            raise ValueError("say in printable characters why the bill is adjusted")
        return words


class SettleIn(Strict):
    energy_wh: float | None = Field(None, ge=0, le=1e7, description="Absent: the likely figure.")
    exported_wh: float | None = Field(None, ge=0, le=1e7, description="Likewise.")
    reason: str = Field("", max_length=200, description="It is kept in the audit log.")


class ReadingOut(BaseModel):
    at: datetime
    role: str | None = Field(description="sample, begin, recap (it came with the stop) or stop.")
    register_wh: Number | None
    export_register_wh: Number | None
    power_w: float | None


class PromiseOut(BaseModel):
    kwh: float = Field(description="Over the whole session.")
    by: datetime
    price: float = Field(description="Of all of it, if the car stays until then.")
    short_kwh: float = Field(
        description="What cannot be delivered as things stand. It is not billed."
    )
    confirmed_kwh: float | None = Field(
        None, description="What was first promised, if less than that can now be delivered."
    )
    why_price: str
    why_now: str


class SessionOut(Numbered):
    charger: str
    connector: int | None
    state: Literal["active", "ended"]
    tag: str | None
    driver: str | None = Field(description="Who held its card when it began.")
    name: str = Field(description="Theirs at that time, or else the card's. Empty without one.")
    authorised: bool
    started_at: datetime
    ended_at: datetime | None
    energy_wh: Number
    exported_wh: Number
    soc: float | None
    power_w: float | None = Field(description="null without a recent reading.")
    limit_w: float | None = Field(description="What its charger last agreed to allow.")
    departure: datetime | None = Field(description="The departure that is planned for.")
    remaining_kwh: float | None = Field(description="What it still wants.")
    wish_from: str | None = Field(description="request, car, soc, tag or default.")
    promise: PromiseOut | None = Field(description="Under a mechanism that makes one.")
    held: str | None = Field(
        description="Why its bill is held, if it is. Its energy and payment are then only likely."
    )
    payment: Number = Field(description="While it is active: what leaving now would cost.")
    adjusted: Number = Field(description="The operator's adjustments; `payment` includes them.")
    blocking_fee: Number = Field(description="`payment` includes it.")
    export_credit: Number = Field(description="Earned by discharging; `payment` is net of it.")
    cost: Number = Field(description="What its energy cost the site.")
    currency: str


def promise_of(session: Session) -> PromiseOut | None:
    promise = session.promise
    if promise is None or session.report is None:
        return None
    loss = loss_of(session)
    return PromiseOut(
        kwh=round(promise.promised_kwh, 3),
        by=utc(session.report.due_at),
        price=float(rounded(exact(promise.price), session.account.currency)),
        short_kwh=round(promise.short_kwh, 3),
        confirmed_kwh=round(loss.confirmed_kwh, 3) if loss else None,
        why_price=promise.why_price,
        why_now=promise.why_now if session.active else "The session has ended.",
    )
