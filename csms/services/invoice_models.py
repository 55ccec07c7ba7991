"""What is asked about invoices, and what is answered."""

from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, model_validator

from csms.billing.invoices.document import Invoice, InvoiceKind, ItemKind
from csms.config.fields import Strict
from csms.config.invoices import Day
from csms.services.fields import Number, Numbered

MONTH = r"^[2-8][0-9]{3}-(0[1-9]|1[0-2])$"
Entry = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
Text = Annotated[str, Field(max_length=256)]


class RateOut(BaseModel):
    tax_percent: Number | None = Field(description="null: outside VAT.")
    net: Number
    vat: Number
    gross: Number


class ItemOut(BaseModel):
    entry: int = Field(description="Of the ledger.")
    session: int
    kind: ItemKind
    day: date
    charger: str
    kwh: Number
    amount: Number = Field(description="With VAT.")
    tax_percent: Number | None
    reason: str
    guest: bool = Field(description="The session was a guest's.")


class PartyOut(BaseModel):
    name: str
    address: str
    email: str
    vat_id: str


class Summary(BaseModel):
    kind: InvoiceKind
    month: str
    driver: str
    name: str
    corrects: list[str] = Field(description="The numbers of the invoices that it lowers.")
    sessions: int
    currency: str
    net: Number
    vat: Number
    gross: Number = Field(description="Positive is owed by the driver.")
    rates: list[RateOut]

    @classmethod
    def of(cls, invoice: Invoice, **more: object) -> Self:
        fields = {
            "kind": invoice.kind,
            "month": invoice.month,
            "driver": invoice.driver,
            "name": invoice.buyer.name,
            "corrects": [earlier.number for earlier in invoice.corrects],
            "sessions": len({item.session for item in invoice.items}),
            **{key: getattr(invoice, key) for key in ("currency", "net", "vat", "gross", "rates")},
        }
        return cls.model_validate(fields | more, from_attributes=True)


class MailOut(BaseModel):
    to: str
    state: Literal["waiting", "sent", "failed"] = Field(
        description="sent: the mail server has taken it."
    )
    at: datetime = Field(description="When it was sent, or else when that was asked for.")
    problem: str | None


class InvoiceOut(Summary, Numbered):
    number: str
    issued_on: date
    due_on: date | None
    mails: list[MailOut] = Field(description="Oldest first.")


class WholeInvoice(InvoiceOut):
    language: str
    seller: PartyOut
    buyer: PartyOut
    payment_details: str
    terms: str
    items: list[ItemOut]


class DraftOut(Summary):
    draft: int = Field(description="Names it, until it is issued.")
    warnings: list[str]


class DriverlessOut(BaseModel):
    tag: str = Field(description="Empty for sessions with no card.")
    name: str = Field(description="The card's name at the time.")
    driver: str | None = Field(description="Who has been chosen to pay, if anyone.")
    sessions: int
    first_day: date
    last_day: date
    amount: Number
    currency: str


class Drafts(BaseModel):
    month: str
    is_over: bool
    through: int = Field(description="The ledger's last entry when these were drawn up.")
    items: list[DraftOut]
    driverless: list[DriverlessOut] = Field(description="Sessions whose card had no driver.")


class Standing(BaseModel):
    month: str = Field(description="The present one.")
    has_operator: bool
    restored_at: datetime | None = Field(description="Set until the numbering is confirmed.")
    last_serial: int
    next_number: str
    can_mail: bool


class IssueIn(Strict):
    month: str = Field(pattern=MONTH)
    driver: Text | None = Field(
        default=None, description="Only theirs. Needed until the month is over."
    )
    draft: Entry | None = Field(default=None, description="Only this one.")
    through: Entry | None = Field(
        default=None, description="As the drafts gave it, to issue no more."
    )


class AssignIn(Strict):
    tag: Text
    name: Text = Field(default="", description="The card's at the time, as the drafts give it.")
    first_day: Day
    last_day: Day
    driver: Text | None = Field(description="null takes an earlier choice back.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.first_day > self.last_day:
            raise ValueError("the first day is after the last")
        return self


class Assigned(BaseModel):
    sessions: int


class NumberingIn(Strict):
    last_serial: int = Field(
        ge=0,
        le=2 * 10**9,
        strict=True,
        description="The last number that went out, less its prefix.",
    )
