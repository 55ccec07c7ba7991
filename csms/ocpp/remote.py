"""What the server can ask of a connected charger, in no particular version."""

from contextlib import suppress
from typing import Literal

from csms.ocpp import lenient
from csms.ocpp.frames import Json
from csms.ocpp.link import CallError, Declined, Link, NoAnswer, NotSent
from csms.site.chargers import Capabilities
from csms.site.profiles import Profile

Outcome = Literal["accepted", "refused", "unanswered", "unsent"]

SET_UP_SECONDS = 5
"""A set-up call is optional, and holds up the first profile, so it gets little time."""
_ENERGY = "Energy.Active.Import.Register"
# One unsupported measurand has the whole list refused, so each list is shorter than the last.
_MEASURANDS = (
    (_ENERGY, "Power.Active.Import", "Current.Import", "SoC"),
    (_ENERGY, "Power.Active.Import", "Current.Import"),
    (_ENERGY, "Current.Import"),
    (_ENERGY, "Power.Active.Import"),
    (_ENERGY,),
)


class Remote:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._site = link.peer.site
        self.charger = link.charger

    @property
    def open(self) -> bool:
        return self._link.open

    async def set_profile(self, profile: Profile) -> Outcome:
        site = self._site
        payload = self._link.version.set_profile(
            profile, site.watts_per_amp(self.charger.id), site.clock()
        )
        try:
            result = await self._link.call("SetChargingProfile", payload)
        except NotSent:
            return "unsent"
        except NoAnswer:
            return "unanswered"
        except Declined:
            return "refused"
        status = lenient.word(result.get("status"))
        if status == "accepted":
            return "accepted"
        return "refused" if status in ("rejected", "notsupported") else "unanswered"

    async def clear_profiles(self, profile: Profile | None = None) -> bool:
        """Remove one profile of ours, or all left-overs. True if they are surely gone."""
        try:
            result = await self._ask(
                "ClearChargingProfile", self._link.version.clear_profiles(profile)
            )
        except CallError:
            return False
        return lenient.word(result.get("status")) == "accepted"

    async def read_capabilities(self) -> Capabilities | None:
        """`None` if the charger stays silent."""
        try:
            return await self._link.version.read_capabilities(self._ask)
        except Declined:
            return Capabilities()
        except CallError:
            return None

    async def set_up_metering(self) -> None:
        version = self._link.version
        with suppress(CallError):
            await version.set_interval(self._ask, int(self._site.config.server.meter_interval))
            for measurands in _MEASURANDS:
                if await version.set_measurands(self._ask, measurands):
                    break

    async def _ask(self, action: str, payload: Json) -> Json:
        return await self._link.call(action, payload, SET_UP_SECONDS)
