"""What each operation is given. These are also the API's bodies."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SecretStr, model_validator

from csms.config.fields import Name, Strict
from csms.site.chargers import MAX_CONNECTORS

ConnectorNumber = Annotated[int, Field(ge=1, le=MAX_CONNECTORS, strict=True)]
Serial = Annotated[int, Field(ge=1, lt=2**31, strict=True)]
Key = Annotated[str, Field(min_length=1, max_length=220)]
Url = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9+.-]*://\S+$", max_length=2000)]
Retries = Annotated[int, Field(ge=0, le=100)]
Message = Literal[
    "boot", "heartbeat", "status", "meter-values", "transaction", "firmware-status", "log-status"
]


class Start(Strict):
    tag: Name = Field(description="The session is booked on it, so it must be allowed to charge.")
    connector: ConnectorNumber | None = Field(
        default=None, description="Absent: the charger chooses."
    )


class Stop(Strict):
    connector: ConnectorNumber | None = Field(
        default=None, description="Needed if several sessions run."
    )


class Reset(Strict):
    hard: bool = Field(default=False, description="At once, and not gracefully or when idle.")


class Unlock(Strict):
    connector: ConnectorNumber = 1


class Availability(Strict):
    available: bool
    connector: ConnectorNumber | None = Field(
        default=None, description="Absent: the whole charger."
    )


class GetConfig(Strict):
    keys: list[Key] = Field(
        default=[], max_length=50, description="Absent: all, or the usual ones."
    )


class SetConfig(Strict):
    key: Key
    value: SecretStr


class Trigger(Strict):
    message: Message
    connector: ConnectorNumber | None = None


class SendList(Strict):
    version: Serial | None = Field(
        default=None, description="Absent: one more than the charger has."
    )


class ListVersion(Strict):
    pass


class Reserve(Strict):
    tag: Name
    connector: ConnectorNumber | None = Field(default=None, description="Absent: any connector.")
    minutes: int = Field(default=30, ge=1, le=7 * 1440)


class CancelReservation(Strict):
    reservation: Serial


class UpdateFirmware(Strict):
    url: Url = Field(description="Where the charger, not the server, fetches it.")
    at: datetime | None = Field(
        default=None, description="Absent: now. No offset: the site's time."
    )
    retries: Retries | None = None
    certificate: str | None = Field(default=None, description="The signer's, in PEM.")
    signature: str | None = Field(default=None, description="In Base64.")

    @model_validator(mode="after")
    def _signed_or_not(self) -> Self:
        if (self.certificate is None) != (self.signature is None):
            raise ValueError("give both certificate and signature, or neither")
        return self


class GetLogs(Strict):
    url: Url = Field(description="Where the charger uploads them.")
    security: bool = Field(default=False, description="The security log, and not the diagnostics.")
    since: datetime | None = None
    until: datetime | None = None
    retries: Retries | None = None


class GetSchedule(Strict):
    connector: ConnectorNumber | None = Field(
        default=None, description="Absent: the whole charger."
    )
    minutes: int = Field(default=60, ge=1, le=7 * 1440)
    unit: Literal["A", "W"] | None = None


class RawCall(Strict):
    action: Name
    payload: dict[str, Any] = Field(default={}, description="As the charger's version spells it.")
