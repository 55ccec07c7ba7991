"""One connection to a server, on the `ocpp` package: what the versions' classes share.

The package gives the frames, the messages' classes, the routes and the schemas. This passes each
frame through them once, counts the server's violations, and finishes with each answer before the
next frame is handled.
"""

import asyncio
import itertools
import logging
import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from enum import StrEnum
from functools import cache, lru_cache
from typing import Any, ClassVar, Protocol, TypeVar, cast

from ocpp.charge_point import ChargePoint
from ocpp.exceptions import NotImplementedError as UnknownAction
from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallError, CallResult, unpack
from ocpp.routing import on

from simulators.chargers.controller import ChargeController
from simulators.chargers.messages import Answer, Message
from simulators.chargers.operations import Operations
from simulators.chargers.payloads import from_wire, to_json, to_wire, validate_payload
from simulators.chargers.profiles import Kind, Period, Profile, Purpose, Refused, Rules

Json = dict[str, Any]
Handler = TypeVar("Handler", bound=Callable[..., Any])

VENDOR, MODEL = "carpark-csms", "Simulator"

_REPEAT_S = {"Daily": 86_400, "Weekly": 7 * 86_400}
_PURPOSES = {
    "ChargePointMaxProfile": Purpose.STATION_MAX,
    "ChargingStationMaxProfile": Purpose.STATION_MAX,
    "ChargingStationExternalConstraints": Purpose.EXTERNAL,
    "TxDefaultProfile": Purpose.TX_DEFAULT,
    "TxProfile": Purpose.TX,
}

_silent = logging.Logger("simulators.ocpp", logging.CRITICAL)  # The tally reports instead.


class Socket(Protocol):
    """All that a link needs of a WebSocket."""

    async def send(self, message: str, /) -> None: ...

    async def recv(self) -> str | bytes: ...


class CallFailed(Exception):
    """The server answered with a CALLERROR, or with something that breaks the schema."""


def handles(action: str) -> Callable[[Handler], Handler]:
    """Route an action to a method. `Link` has validated the request by the time that it arrives."""
    return cast(Callable[[Handler], Handler], on(action, skip_schema_validation=True))


@cache
def _names(actions: type[StrEnum]) -> frozenset[str]:
    return frozenset(action.value for action in actions)


@lru_cache(maxsize=16)  # All chargers read their meters at the same moments.
def iso(time: float) -> str:
    moment = datetime.fromtimestamp(time, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _time_out(answer: asyncio.Future[Json | None]) -> None:
    if not answer.done():
        answer.set_exception(TimeoutError())


class Link(ChargePoint, ABC):  # type: ignore[misc]
    rules: ClassVar[Rules]
    actions: ClassVar[type[StrEnum]]
    error_spellings: ClassVar[Mapping[str, str]] = {}

    def __init__(self, charger: ChargeController, socket: Socket) -> None:
        super().__init__(charger.spec.id, socket, logger=_silent)
        self.charger = charger
        self.operations = Operations(charger)
        self._socket = socket
        self._outstanding: tuple[Call, asyncio.Future[Json | None]] | None = None
        """The open call, and its answer's payload: None for a CALLERROR or an invalid one."""
        self._numbers, self._id_tail = itertools.count(), str(uuid.uuid4())[8:]

    @abstractmethod
    async def say(self, message: Message) -> Answer:
        """Send a message in this version's words, if it has any for it."""

    async def ask(self, request: object) -> Any:
        """Make a call. Raises `CallFailed`, or `TimeoutError` if no answer comes."""
        action = type(request).__name__
        call = Call(f"{next(self._numbers):08x}{self._id_tail}", action, to_wire(vars(request)))
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[Json | None] = loop.create_future()
        self._outstanding, timer = (call, answer), None
        try:
            await self._socket.send(to_json(call))
            timer = loop.call_later(self._response_timeout, _time_out, answer)
            payload = await answer
        finally:
            self._outstanding = None
            if timer:
                timer.cancel()
        if payload is None:
            raise CallFailed(action)
        return getattr(self._call_result, action)(**from_wire(payload))

    async def route_message(self, raw_msg: str | bytes) -> None:
        # This frame may depend on the last answer, as a TxProfile does on the transaction's id.
        while self._outstanding and self._outstanding[1].done():  # noqa: ASYNC110 (its task is due)
            await asyncio.sleep(0)
        try:
            frame = unpack(raw_msg)
        except (OCPPError, RecursionError):
            self._violation(f"not an OCPP-J frame: {raw_msg[:100]!r}")
            return
        if not isinstance(frame.unique_id, str) or len(frame.unique_id) > 36:
            self._violation("a message id must be a string of at most 36 characters")
        elif isinstance(frame, Call):
            await self._on_call(frame)
        elif self._outstanding is None or frame.unique_id != self._outstanding[0].unique_id:
            self._violation(f"an answer to no open call: {frame.unique_id}")
        else:
            await self._on_answer(frame, *self._outstanding)

    async def _on_call(self, frame: Any) -> None:
        if self.charger.registration == "Rejected":
            return
        try:
            if not isinstance(frame.action, str) or frame.action not in _names(self.actions):
                raise UnknownAction(details={"cause": "this version has no such action"})
            await validate_payload(frame, self._ocpp_version)
        except OCPPError as error:
            cause = error.details.get("cause", error.description)
            self._violation(f"{frame.action}: {cause}")
            code = self.error_spellings.get(error.code, error.code)
            await self._socket.send(CallError(frame.unique_id, code, cause[:255], {}).to_json())
            return
        if frame.action in self.route_map:
            await self._socket.send(to_json(self._handle(frame)))
        else:
            why = "The simulator does not support this action"
            await self._socket.send(CallError(frame.unique_id, "NotSupported", why, {}).to_json())

    def _handle(self, call: Call) -> CallResult | CallError:
        try:
            result = self.route_map[call.action]["_on_action"](**from_wire(call.payload))
        except Exception as error:  # As the package does, and a charger would: InternalError.
            return call.create_call_error(error)
        return call.create_call_result(to_wire(vars(result)))

    async def _on_answer(self, frame: Any, call: Call, answer: asyncio.Future[Json | None]) -> None:
        action, payload = call.action, None
        if isinstance(frame, CallError):
            self.charger.tally.call_errors += 1
            self.charger.tally.note(self.id, f"{action} got {frame.error_code}")
        else:
            frame.action = action
            try:
                await validate_payload(frame, self._ocpp_version)
                payload = frame.payload
            except OCPPError as error:
                self._violation(f"the answer to {action}: {error.details.get('cause')}")
        if not answer.done():  # It may have timed out this very moment.
            answer.set_result(payload)

    def _violation(self, text: str) -> None:
        self.charger.tally.violations += 1
        self.charger.tally.note(self.id, text)

    # The parts of smart charging that the versions spell alike

    def install(self, id: int, connector: int, profile: Json, schedule: Json) -> Refused | None:
        """Obey a profile as it came off the wire. Returns why not, if it is refused."""
        tally = self.charger.tally
        try:
            self.charger.install(self._read_profile(id, connector, profile, schedule))
        except Refused as refusal:
            tally.profiles_rejected += 1
            tally.note(self.id, f"rejected profile {id}: {refusal}")
            return refusal
        tally.profiles_accepted += 1
        return None

    def clear(self, id: int | None, connector: int | None, criteria: Json) -> str:
        found = self.charger.station.profiles.clear(
            id=id,
            connector=connector,
            purpose=_PURPOSES.get(criteria.get("charging_profile_purpose", "")),
            stack_level=criteria.get("stack_level"),
        )
        self.charger.settle()
        return "Accepted" if found else "Unknown"

    def composite(self, connector: int, duration_s: int, unit: str | None) -> Json | None:
        """The fields of a composite schedule, or None if it cannot be given."""
        spec, station = self.charger.spec, self.charger.station
        unit = unit or spec.rate_units[0]
        if unit not in spec.rate_units or not 0 <= connector <= spec.connectors or duration_s < 0:
            return None
        duration_s = min(duration_s, 31 * 86_400)
        periods = station.profiles.composite(
            connector, self.charger.own_time(), duration_s, unit, station.running_since()
        )
        return {
            "duration": duration_s,
            "charging_rate_unit": unit,
            "charging_schedule_period": [
                {"start_period": p.start_s, "limit": p.limit, "number_phases": p.phases}
                for p in periods
            ],
        }

    def _read_profile(self, id: int, connector: int, profile: Json, schedule: Json) -> Profile:
        periods = schedule["charging_schedule_period"]
        if any("phase_to_use" in period for period in periods):
            raise Refused("InvalidSchedule", "it cannot choose a phase")
        purpose = _PURPOSES.get(profile["charging_profile_purpose"])
        if purpose is None or profile["charging_profile_kind"] == "Dynamic":
            raise Refused("UnsupportedParam", "it has no such purpose or kind of profile")
        kind, unit = Kind(profile["charging_profile_kind"]), schedule["charging_rate_unit"]
        repeat_s = _REPEAT_S.get(profile.get("recurrency_kind", ""))
        transaction_id = profile.get("transaction_id")
        start, valid_from, valid_to = map(
            self._read_time,
            (schedule.get("start_schedule"), profile.get("valid_from"), profile.get("valid_to")),
        )
        return Profile(
            id=id,
            connector=connector,
            purpose=purpose,
            stack_level=profile["stack_level"],
            kind=kind,
            unit=unit,
            periods=tuple(self._read_period(period, purpose, unit) for period in periods),
            start=start,
            duration_s=schedule.get("duration", math.inf),
            repeat_s=repeat_s if kind is Kind.RECURRING else None,
            valid_from=-math.inf if valid_from is None else valid_from,
            valid_to=math.inf if valid_to is None else valid_to,
            transaction_id=None if transaction_id is None else str(transaction_id),
        )

    def _read_period(self, period: Json, purpose: Purpose, unit: str) -> Period:
        if period["limit"] < 0 and not self.charger.spec.negative_limits:
            raise Refused("InvalidSchedule", "a limit must be 0 or more")
        return Period(period["start_period"], float(period["limit"]), period.get("number_phases"))

    def _read_time(self, text: str | None) -> float | None:
        if text is None:
            return None
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = None
        if moment is None or moment.tzinfo is None:
            self._violation(f"not a date-time with a zone: {text!r}")
            raise Refused("InvalidValue", "a time is not in RFC 3339 form")
        return moment.timestamp()
