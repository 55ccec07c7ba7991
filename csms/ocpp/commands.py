"""What the server can ask of a connected charger, in no particular version."""

from collections.abc import Sequence
from contextlib import suppress

from csms.ocpp import lenient
from csms.ocpp.connection import CallError, Crossed, Declined, NoAnswer, NotSent, OcppConnection
from csms.ocpp.frames import Json
from csms.site.chargers import Capabilities
from csms.site.profiles import Outcome, Profile, Reason

SET_UP_SECONDS = 5
"""A set-up call is optional, and holds up the first profile, so it gets little time."""
_REASONS: dict[str, Reason] = {
    "ratelimitexceeded": "too soon",
    "invalidprofileid": "reserved id",
    "txnotfound": "no transaction",
}


class ChargerCommands:
    def __init__(self, connection: OcppConnection) -> None:
        self._connection = connection
        self._clock = connection.context.clock
        self.charger = connection.charger
        self.connected_at = self._clock()

    @property
    def connection(self) -> OcppConnection:
        return self._connection

    @property
    def open(self) -> bool:
        return self._connection.open

    @property
    def heard_at(self) -> float:
        return self._connection.heard_at

    async def set_profile(self, profile: Profile) -> Outcome | Reason:
        """A `Reason` is a refusal too, except that one which `crossed` may have been taken."""
        reserved_ids = self.charger.reserved_profile_ids
        payload = self._connection.version.set_profile(profile, self._clock(), reserved_ids)
        try:
            result = await self._connection.call("SetChargingProfile", payload, repeatable=True)
        except NotSent:
            return "unsent"
        except Crossed:
            return "crossed"
        except NoAnswer:
            return "unanswered"
        except Declined:
            return "refused"
        status = lenient.word(result.get("status"))
        if status == "accepted":
            return "accepted"
        if status not in ("rejected", "notsupported"):
            return "unanswered"
        code = lenient.word(lenient.record(result.get("statusInfo")).get("reasonCode"))
        return _REASONS.get(code, "refused")

    async def clear_profiles(self, profile: Profile | None = None, *, if_any: bool = False) -> bool:
        """Remove one profile of ours, or all left-overs. True if they are surely gone.

        With `if_any`, it is no surprise if the charger knows of none.
        """
        reserved_ids = self.charger.reserved_profile_ids
        payload = self._connection.version.clear_profiles(profile, reserved_ids)
        try:
            result = await self._ask("ClearChargingProfile", payload)
        except CallError:
            return False
        status = lenient.word(result.get("status"))
        return status == "accepted" or (if_any and status == "unknown")

    async def read_capabilities(self) -> Capabilities | None:
        """`None` if the charger stays silent."""
        for singly in (False, True):  # Some take only one key in a call.
            try:
                return await self._connection.version.read_capabilities(self._ask, singly=singly)
            except Declined as error:
                if str(error).startswith(("NotImplemented", "NotSupported")):
                    break
            except CallError:
                return None
        return Capabilities()

    async def set_interval(self, seconds: int) -> None:
        with suppress(CallError):
            await self._connection.version.set_interval(self._ask, seconds)

    async def set_measurands(self, choices: Sequence[Sequence[str]]) -> bool:
        """Set the first list that the charger takes. False if it stays silent."""
        try:
            for measurands in choices:
                if await self._connection.version.set_measurands(self._ask, measurands):
                    break
        except CallError as error:
            return isinstance(error, Declined)
        return True

    async def set_start_and_end_measurands(self, choices: Sequence[Sequence[str]]) -> None:
        """Set the first list that the charger takes."""
        version = self._connection.version
        with suppress(CallError):
            for measurands in choices:
                if await version.set_start_and_end_measurands(self._ask, measurands):
                    break

    async def ask_for_reading(self, connector: int | None) -> bool:
        try:
            result = await self._ask(
                "TriggerMessage", self._connection.version.trigger_reading(connector)
            )
        except CallError:
            return False
        return lenient.word(result.get("status")) == "accepted"

    async def transaction_is_over(self, transaction: str) -> bool:
        """False also if the charger does not say."""
        try:
            return await self._connection.version.transaction_is_over(self._ask, transaction)
        except CallError:
            return False

    async def _ask(self, action: str, payload: Json) -> Json:
        return await self._connection.call(action, payload, SET_UP_SECONDS)
