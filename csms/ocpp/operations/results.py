"""How an operation ends: with the charger's answer, or with the reason why there is none."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

Code = Literal["invalid", "forbidden", "conflict", "offline", "timeout", "call-error"]


class OperationError(Exception):
    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.code: Code = code


class Result(BaseModel):
    action: str = Field(description="The OCPP action that was sent.")
    accepted: bool = Field(description="The charger agreed. It may not have acted yet.")
    status: str = Field(description="Its own word, if its answer has one.")
    notes: list[str] = Field(default=[], description="Its reasons, and what else is worth knowing.")


class Setting(BaseModel):
    key: str
    value: str | None = None
    readonly: bool | None = None
    hidden: bool = Field(default=False, description="It is a secret, so its value is withheld.")
    problem: str | None = Field(default=None, description="Why the charger gave no value.")


class ConfigResult(Result):
    settings: list[Setting]


class ListResult(Result):
    version: int | None = Field(description="Of the list that the charger holds, if known.")
    tags: int | None = Field(default=None, description="How many it took.")


class ReservationResult(Result):
    reservation: int | None = Field(description="What cancels it.")
    expires_at: datetime | None


class LogsResult(Result):
    file: str | None


class Period(BaseModel):
    start_seconds: int
    limit: float | None
    phases: int | None = None
    setpoint: float | None = None
    discharge_limit: float | None = None


class ScheduleResult(Result):
    start: datetime | None
    unit: str | None
    periods: list[Period] | None = Field(description="Null is unknown, which is not a limit of 0.")


class RawResult(Result):
    answer: dict[str, Any] = Field(description="With secrets hidden.")
