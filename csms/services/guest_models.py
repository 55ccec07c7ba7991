"""What goes into and comes out of the guests' service."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from csms.config.fields import Strict
from csms.people.fields import End, Id, Text
from csms.services.fields import Number

EnergyKwh = Annotated[float, Field(ge=0.1, le=100_000, allow_inf_nan=False)]


class InvitationIn(Strict):
    ends: End = Field(
        description="A time, or the last day on which it works. No offset: the site's time."
    )
    energy_kwh: EnergyKwh | None = Field(default=None, description="Over all of its sessions.")
    name: Text = Field(default="", description="The guest's, for the lists.")


class GuestCodeIn(InvitationIn):
    group: Id | None = Field(default=None, description="Absent: the usual price.")
    host: Id | None = Field(default=None, description="The driver who pays. Absent: the site.")


class GuestCodeOut(BaseModel):
    tag: str = Field(description="Under which the guest charges. It is also the code's id.")
    name: str
    state: Literal["active", "used up", "ended"]
    made_at: datetime
    ends: datetime
    group: str | None
    host: str | None
    host_name: str | None
    by_host: bool = Field(description="The host made it, and not the manager.")
    energy_kwh: float | None
    used_kwh: float
    sessions: int
    charging: bool = Field(description="One of its sessions is running.")
    amount: Number = Field(description="Billed for the sessions that have ended.")
    currency: str


class NewGuestCode(GuestCodeOut):
    code: str = Field(description="What the guest types. It is given this once.")
