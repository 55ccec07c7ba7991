"""What a protocol version must supply, and what its handlers are given."""

import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import UTC
from decimal import Decimal
from typing import Protocol, get_args
from zoneinfo import ZoneInfo

import structlog

from csms.config import Settings
from csms.formats.timestamps import iso
from csms.ocpp import lenient
from csms.ocpp.frames import Fault, Json
from csms.ocpp.samples import read_meter_values, read_usual
from csms.ocpp.schemas import Schemas
from csms.ocpp.signed_values import take_signed
from csms.people.tags import Tags
from csms.site.access import Access
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Capabilities, Charger
from csms.site.draw import ChargingState
from csms.site.events import Boot, MeterUpdate, Reading, SignedValue, Status
from csms.site.frame_log import FrameLogs
from csms.site.profiles import Profile, Unit
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.transactions import Transactions
from mechanisms.protocol import exact

log = structlog.get_logger()

PENDING_RETRY_SECONDS = 30
BACKDATE_SECONDS = 60
LIVE_SECONDS = 90
_LAST_PROFILE_ID = 300
MOST_ENTRIES = 2000
"""More meter values in one call are thinned out, lest they hold up every other charger."""
STATUSES: dict[str, Status] = {status: status for status in get_args(Status)}
"""The words of every version, since chargers mix them."""
STATUSES |= dict.fromkeys(("preparing", "suspendedev", "suspendedevse", "finishing"), "occupied")
CHARGING_STATES: dict[str, ChargingState] = {
    "charging": "charging",
    "suspendedev": "suspended by car",
    "suspendedevse": "suspended by charger",
}
ERROR_CODES = {
    Fault.FRAME: "RpcFrameworkError",
    Fault.MESSAGE_TYPE: "MessageTypeNotSupported",
    Fault.FORMAT: "FormatViolation",
    Fault.MISSING: "OccurrenceConstraintViolation",
    Fault.TYPE: "TypeConstraintViolation",
    Fault.VALUE: "PropertyConstraintViolation",
    Fault.UNKNOWN_ACTION: "NotImplemented",
    Fault.UNSUPPORTED: "NotSupported",
    Fault.SECURITY: "SecurityError",
    Fault.RATE: "GenericError",
    Fault.INTERNAL: "InternalError",
}
"""As OCPP 2 spells them."""

Ask = Callable[[str, Json], Awaitable[Json]]
"""Make a call and return its result."""


class Display(Protocol):
    """What answers to a charger's calls carry for its display."""

    def authorised(self, tag: str) -> Json | None: ...
    def event(self, session: Session) -> Json: ...


class HandlerContext:
    """The charger at the other end, and the parts of the site that calls act on."""

    def __init__(
        self,
        charger: Charger,
        transactions: Transactions,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        tags: Tags,
        access: Access,
        alerts: Alerts,
        frame_logs: FrameLogs,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self.config = config
        self.chargers = chargers
        self.sessions = sessions
        self.tags = tags
        self.access = access
        self.alerts = alerts
        self.frame_logs = frame_logs
        self.journal = journal
        self.clock = clock
        self.charger = charger
        self.transactions = transactions
        self.display: Display | None = None
        """Once the charger is accepted."""

    def when(self, stamp: object, current: bool = True) -> float:
        """When a message's timestamp was, by our clock; its arrival, if that cannot be told.

        Only a stamp that may be `current` says anything about the charger's clock.
        """
        charger, now = self.charger, self.clock()
        is_utc = isinstance(stamp, str) and stamp.endswith("Z")
        zone = UTC if is_utc else ZoneInfo(self.chargers.settings(charger.id).timezone)
        at = lenient.moment(stamp, zone, 0)
        if at is not None and at >= lenient.YEAR_2000 and charger.clock.is_still_right(at, now):
            return at if at < now else now
        if at is not None and current:
            self.chargers.observe_clock(charger, at)
        if at is None or at < lenient.YEAR_2000:
            charger.record_violation("timestamp")
            # A clock that was never set still ticks, and dates a backlog once its skew is known.
            if at is None or at - (charger.clock.skew or 0) < lenient.YEAR_2000:
                return now
        return charger.clock.true_time(at, now)

    def _when_past(self, stamp: object) -> float:
        return self.when(stamp, current=False)

    def meter_values(
        self, entries: object, current: bool = True
    ) -> tuple[tuple[Reading, ...], tuple[SignedValue, ...]]:
        """The readings and the signed records of a call. It uses the entries up."""
        signed: tuple[SignedValue, ...] = ()
        readings = read_usual(entries, self.when if current else self._when_past)
        if readings is None:
            signed = take_signed(entries, self._when_past)
            readings = self._readings(entries, current)
        now = self.clock()
        for reading in readings:
            reading.live = current and now - reading.at <= LIVE_SECONDS
            reading.import_wh = self.register(reading.import_wh)
            if reading.export_wh is not None:
                reading.export_wh = self.register(reading.export_wh)
        return readings, signed

    def _readings(self, meter_values: object, current: bool) -> tuple[Reading, ...]:
        # Only the newest of several entries can be the present.
        entries = list(filter(None, lenient.records(meter_values)))
        if len(entries) > MOST_ENTRIES:  # Registers add up, so no energy is lost.
            entries = [*entries[: -5 : len(entries) // (MOST_ENTRIES - 5) + 1], *entries[-5:]]
        if len(entries) > 1 and current:
            self.when(max(lenient.text(entry.get("timestamp")) for entry in entries))
        alone = current and len(entries) == 1
        return read_meter_values(entries, self.when if alone else self._when_past)

    def history(self, entries: object) -> tuple[tuple[Reading, ...], tuple[SignedValue, ...]]:
        """Those that come with a stop, which may all have been sent before."""
        readings, signed = self.meter_values(entries, current=False)
        for reading in readings:
            reading.recap = True
        return readings, signed

    def register(self, wh: Decimal | None) -> Decimal | None:
        """An energy register, put to the charger's scale."""
        if wh is None or wh < 0:
            return None
        scale = self.chargers.settings(self.charger.id).energy_scale
        wh = wh if scale == 1 else wh * exact(scale)
        return round(wh, 3) if wh < 10**12 else None

    def booted(self, boot: Boot) -> Json:
        self.chargers.boot(self.charger, boot)
        self.alerts.end("version mismatch", self.charger.id)
        accepted = self.charger.registration == "accepted"
        heartbeat = int(self.config.server.heartbeat_interval)
        return {
            "status": "Accepted" if accepted else "Pending",
            "currentTime": iso(self.clock()),
            "interval": heartbeat if accepted else PENDING_RETRY_SECONDS,
        }


Reply = Json | Awaitable[Json]
"""A result that is given at once spares the connection's task, and a turn of the event loop."""
Handler = Callable[[HandlerContext, Json], Reply]


class Version(Protocol):
    subprotocol: str
    schemas: Schemas
    error_codes: Mapping[Fault, str] = ERROR_CODES
    routes: Mapping[str, Handler]
    discharges: bool = False
    """Discharge is part of it, and needs no private convention."""

    def set_profile(self, profile: Profile, now: float, reserved_ids: int = 0) -> Json: ...

    def clear_profiles(self, profile: Profile | None, reserved_ids: int = 0) -> Json:
        """Remove one of ours, or all that the charger has."""

    def trigger_reading(self, connector: int | None) -> Json: ...

    async def read_capabilities(self, ask: Ask, *, singly: bool = False) -> Capabilities:
        """With `singly`, in one call for each setting."""

    async def transaction_is_over(self, ask: Ask, transaction: str) -> bool:
        """Whether the charger says that it has ended, with no message about it still to come."""
        return False

    async def set_interval(self, ask: Ask, seconds: int) -> bool: ...

    async def set_measurands(self, ask: Ask, measurands: Sequence[str]) -> bool: ...

    async def set_start_and_end_measurands(self, ask: Ask, measurands: Sequence[str]) -> bool:
        """For a version whose starts and stops carry a register only if they are told to."""
        return True


def heartbeat(context: HandlerContext, payload: Json) -> Json:
    return {"currentTime": iso(context.clock())}


def metered(context: HandlerContext, update: MeterUpdate) -> Reply:
    """Book a MeterValues call."""
    if context.transactions.progress_at_once(context.charger, update):
        return {}
    return _metered_later(context, update)


async def _metered_later(context: HandlerContext, update: MeterUpdate) -> Json:
    await context.transactions.progress(context.charger, update)
    return {}


def answer(**fields: object) -> Handler:
    """A handler for a call that is acknowledged, or declined, and changes nothing."""

    def handle(context: HandlerContext, payload: Json) -> Json:
        return dict(fields)

    return handle


def logged(event: str, field: str = "status") -> Handler:
    """A handler for news that the operator may want to follow."""

    def handle(context: HandlerContext, payload: Json) -> Json:
        log.info(event, charger=context.charger.id, **{field: lenient.text(payload.get(field))})
        return {}

    return handle


def profile_id(profile: Profile, reserved_ids: int = 0) -> int:
    """One id for each purpose and connector, so that a new profile always replaces the last."""
    first = {"default": 1, "session": 100, "station": 200}[profile.variant.purpose]
    number = first + profile.connector
    return number if number > reserved_ids else number + max(reserved_ids, _LAST_PROFILE_ID)


def charging_schedule(profile: Profile, now: float) -> Json:
    """The part of a profile that all versions spell alike. It has no end, as that means no limit."""
    variant, schedule = profile.variant, profile.schedule

    def period(start: int, amps: int) -> Json:
        phases = {} if profile.phases is None else {"numberPhases": profile.phases}
        return {"startPeriod": start, "limit": amps * (profile.watts_per_amp or 1), **phases}

    periods = [period(0, schedule.at(now))]
    body: Json = {"chargingRateUnit": variant.unit, "chargingSchedulePeriod": periods}
    if variant.kind == "absolute":
        # A default that a slow clock takes for not yet begun would leave the car unlimited.
        backdate = BACKDATE_SECONDS if variant.purpose == "session" else 86400
        start = max(0, int(now) - backdate - profile.lag)
        body["startSchedule"] = iso(start)
        if schedule.until is not None and schedule.until > now:
            periods.append(period(int(schedule.until) - start, schedule.then_amps))
    return body


def capabilities(
    units: object, periods: object, stack_level: object, connectors: object = None
) -> Capabilities:
    spellings: dict[str, Unit] = {"current": "A", "a": "A", "power": "W", "w": "W"}
    spellings |= {"amp": "A", "ampere": "A", "watt": "W"}
    written = " ".join(map(lenient.text, units if isinstance(units, list) else [units]))
    named = (unit.removesuffix("s") for unit in re.findall("[a-z]+", written.lower()))
    allowed = sorted({spellings[unit] for unit in named if unit in spellings})
    return Capabilities(
        units=tuple(allowed) or None,
        max_periods=lenient.integer(periods) or None,
        max_stack_level=lenient.integer(stack_level),
        connectors=lenient.integer(connectors),
    )
