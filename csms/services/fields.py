"""What the services' input and output models have in common."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Annotated

from pydantic import BaseModel, PlainSerializer

Number = Annotated[Decimal, PlainSerializer(float, return_type=float)]
"""Exact inside. With at most 15 digits, the JSON number has just the decimal's digits."""


class Numbered(BaseModel):
    id: int


def utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds), UTC)


def told(body: BaseModel) -> str:
    """For the audit log."""
    fields = body.model_dump(mode="json", exclude_none=True, exclude={"values", "battery"})
    return " ".join(f"{key}={value!r}" for key, value in fields.items())
