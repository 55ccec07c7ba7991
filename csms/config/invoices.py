"""`[invoices]`: who issues them, and when."""

import re
from datetime import date
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from csms.config.fields import Strict


def _lines(text: str) -> str:
    lines = [" ".join(line.split()) for line in text.strip().splitlines()]
    if not all(line.isprintable() for line in lines):
        raise ValueError("it holds a character that cannot be printed; type it again")
    return "\n".join(lines)


def _one_line(text: str) -> str:
    return " ".join(_lines(text).split())


def _day(value: object) -> object:
    if isinstance(value, date) or re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
        return value
    raise ValueError(f"{value!r} is no day; write it as 2027-01-31")


Words = Annotated[str, Field(max_length=200), AfterValidator(_one_line)]
Lines = Annotated[str, Field(max_length=1000), AfterValidator(_lines)]
Day = Annotated[date, Field(ge=date(1971, 1, 1), le=date(9000, 1, 1)), BeforeValidator(_day)]


class InvoicesConfig(Strict):
    operator: Words = ""
    address: Lines = ""
    vat_id: Words = ""
    email: Words = ""
    payment_details: Lines = ""
    terms: Lines = ""
    due_days: int = Field(default=14, ge=0, le=365, strict=True)
    number_prefix: str = ""
    first_number: int = Field(default=1, ge=1, le=10**9, strict=True)
    """Counts only until the first invoice, so that it cannot make a gap."""
    first_day: Day | None = None
    """What was booked before it is never invoiced."""
    issue_on_day: int | None = Field(default=None, ge=1, le=28, strict=True)
    send_mail: bool = True

    @field_validator("number_prefix")
    @classmethod
    def _fits_a_bank_transfer(cls, prefix: str) -> str:
        if not re.fullmatch(r"([A-Za-z0-9][A-Za-z0-9./-]{0,15})?", prefix):
            raise ValueError(
                'use at most 16 letters, digits, "-", "." or "/", and begin with a letter or digit'
            )
        return prefix

    @property
    def is_complete(self) -> bool:
        return bool(self.operator and self.address)
