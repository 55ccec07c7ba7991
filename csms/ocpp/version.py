"""What a protocol version must supply, and what its handlers are given."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from csms.ocpp import lenient
from csms.ocpp.frames import Fault, Json
from csms.ocpp.samples import read_meter_values
from csms.ocpp.schemas import Schemas
from csms.site.chargers import Capabilities, Charger
from csms.site.events import Boot, Reading
from csms.site.profiles import Profile, Unit
from csms.site.site import Site
from csms.site.transactions import Transactions

PENDING_RETRY_SECONDS = 30
BACKDATE_SECONDS = 60

Ask = Callable[[str, Json], Awaitable[Json]]
"""Make a call and return its result."""


@dataclass(frozen=True, slots=True)
class Peer:
    """The charger at the other end, and the site that its calls act on."""

    charger: Charger
    site: Site
    transactions: Transactions

    def when(self, stamp: object) -> float:
        """A message's own time if that can be true, and otherwise the time of its arrival."""
        now = self.site.clock()
        at = lenient.moment(stamp)
        if at is None:
            self.charger.deviate("timestamp")
        return now if at is None else min(at, now)

    def readings(self, meter_values: object) -> tuple[Reading, ...]:
        return read_meter_values(meter_values, self.when)

    def booted(self, boot: Boot) -> Json:
        self.site.boot(self.charger, boot)
        accepted = self.charger.standing == "accepted"
        heartbeat = int(self.site.config.server.heartbeat_interval)
        return {
            "status": "Accepted" if accepted else "Pending",
            "currentTime": lenient.timestamp(self.site.clock()),
            "interval": heartbeat if accepted else PENDING_RETRY_SECONDS,
        }


Handler = Callable[[Peer, Json], Awaitable[Json]]


class Version(Protocol):
    subprotocol: str
    schemas: Schemas
    error_codes: Mapping[Fault, str]
    routes: Mapping[str, Handler]

    def set_profile(self, profile: Profile, watts_per_amp: int, now: float) -> Json: ...

    def clear_profiles(self, profile: Profile | None) -> Json:
        """Remove one of ours, or all that the charger has."""

    async def read_capabilities(self, ask: Ask) -> Capabilities: ...

    async def set_interval(self, ask: Ask, seconds: int) -> bool: ...

    async def set_measurands(self, ask: Ask, measurands: Sequence[str]) -> bool: ...


async def heartbeat(peer: Peer, payload: Json) -> Json:
    return {"currentTime": lenient.timestamp(peer.site.clock())}


def answer(**fields: object) -> Handler:
    """A handler for a call that is acknowledged, or declined, and changes nothing."""

    async def handle(peer: Peer, payload: Json) -> Json:
        return dict(fields)

    return handle


def profile_id(profile: Profile) -> int:
    """One id for each purpose and connector, so that a new profile always replaces the last."""
    return {"default": 1, "session": 100, "station": 200}[profile.form.purpose] + profile.connector


def charging_schedule(profile: Profile, watts_per_amp: int, now: float) -> Json:
    """The part of a profile that all versions spell alike. It has no end, as that means no limit."""
    form, schedule = profile.form, profile.schedule
    scale = watts_per_amp if form.unit == "W" else 1
    periods = [{"startPeriod": 0, "limit": schedule.at(now) * scale}]
    body: Json = {"chargingRateUnit": form.unit, "chargingSchedulePeriod": periods}
    if form.kind == "absolute":
        # A default that a slow clock takes for not yet begun would leave the car unlimited.
        start = int(now) - (BACKDATE_SECONDS if form.purpose == "session" else 86400)
        body["startSchedule"] = lenient.timestamp(start)
        if schedule.until is not None and schedule.until > now:
            periods.append(
                {"startPeriod": int(schedule.until) - start, "limit": schedule.then_amps * scale}
            )
    return body


def capabilities(
    units: object, periods: object, stack_level: object, connectors: object = None
) -> Capabilities:
    spellings: dict[str, Unit] = {"current": "A", "a": "A", "power": "W", "w": "W"}
    allowed = sorted({spellings[unit] for unit in lenient.words(units) if unit in spellings})
    return Capabilities(
        units=tuple(allowed) or None,
        max_periods=lenient.integer(periods) or None,
        max_stack_level=lenient.integer(stack_level),
        connectors=lenient.integer(connectors),
    )
