"""The operations themselves. Each docstring is also the API's description of its route."""

import difflib
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from csms.formats.timestamps import iso
from csms.ocpp import lenient
from csms.ocpp.connection import OcppConnection
from csms.ocpp.frames import Json
from csms.ocpp.operations import requests
from csms.ocpp.operations.calls import Call, OperatorCalls, call
from csms.ocpp.operations.results import (
    ConfigResult,
    ListResult,
    LogsResult,
    OperationError,
    Period,
    RawResult,
    ReservationResult,
    Result,
    ScheduleResult,
    Setting,
)
from csms.ocpp.operations.secrecy import is_secret, sets_password
from csms.ocpp.operations.v2 import Wording2
from csms.ocpp.operations.v16 import Wording16
from csms.ocpp.operations.wording import Wording
from csms.site.access import Permit

_WORDINGS: Mapping[str, Wording] = {
    "ocpp1.6": Wording16(),
    "ocpp2.0.1": Wording2(longest_tag=36),
    "ocpp2.1": Wording2(longest_tag=255),
}
_ABOUT_A_CONNECTOR = ("status", "meter-values", "transaction")
_LIST_ALERT = "local list"
_LIST_REFUSED = (
    "It did not take a change to its own list of cards, so it may let in a card that is blocked or"
    " has ended. Send it the whole list again."
)
NEW_PASSWORD = (
    "Set the same password for it under Chargers, or it is locked out when it next"
    " connects. rotate-password changes both sides at once."
)


class Operations:
    """On one connected charger. Each raises `OperationError` if it gets no answer to report."""

    def __init__(self, connection: OcppConnection) -> None:
        self._line = OperatorCalls(connection)
        self._version = connection.version
        self._words = _WORDINGS[connection.version.subprotocol]
        self._context = connection.context
        self._charger = connection.charger

    async def start(self, request: requests.Start) -> Result:
        """Start a session for a tag. It gets its power from the plan, like any other."""
        tag = self._tag(request.tag)
        return await self._line.do(self._words.start(tag, request.connector, _serial()))

    async def stop(self, request: requests.Stop) -> Result:
        """End a session. Some chargers then start no other until the car is unplugged."""
        name = self._charger.id
        running = [
            session
            for session in self._context.sessions.by_id.values()
            if session.charger == name and request.connector in (None, session.connector)
        ]
        if not running:
            where = f" at connector {request.connector}" if request.connector else ""
            raise OperationError("conflict", f"{name!r} has no running session{where}")
        if len(running) > 1:
            numbers = " or ".join(str(s.connector) for s in running if s.connector)
            raise OperationError("invalid", f"several sessions run; name connector {numbers}")
        return await self.stop_transaction(running[0].transaction)

    async def stop_transaction(self, transaction: str) -> Result:
        return await self._line.do(self._words.stop(transaction))

    async def reset(self, request: requests.Reset) -> Result:
        """Restart the charger. Its profiles are installed again when it has booted."""
        return await self._line.do(self._words.reset(request.hard))

    async def unlock(self, request: requests.Unlock) -> Result:
        """Release a cable."""
        return await self._line.do(self._words.unlock(request.connector))

    async def availability(self, request: requests.Availability) -> Result:
        """Take the charger, or one connector, out of service, or put it back."""
        status = "Operative" if request.available else "Inoperative"
        return await self._in_either_form(
            lambda connector: self._words.availability(status, connector),
            request.connector,
            may_widen=len(self._charger.connectors) == 1,
        )

    async def get_config(self, request: requests.GetConfig) -> ConfigResult:
        """Read settings. Secrets are withheld."""
        keys = list({k.lower(): k for k in request.keys or self._words.usual_keys}.values())
        found: dict[str, Setting] = {}
        try:
            found = await self._read(keys)
        except OperationError as error:
            if error.code != "call-error" or len(keys) < 2:
                raise
        if len(keys) > 1:  # It may take, or answer, only so many at a time.
            for key in keys:
                found |= {} if key.lower() in found else await self._read([key])
        settings = [found.get(k.lower()) or Setting(key=k, problem="NotReported") for k in keys]
        settings = settings or list(found.values())
        return ConfigResult(
            action=self._words.get_config(keys).action,
            accepted=any(setting.problem is None for setting in settings),
            status="",
            settings=settings,
        )

    async def set_config(self, request: requests.SetConfig) -> Result:
        """Change one setting."""
        asked = self._words.set_config(request.key, request.value.get_secret_value())
        result = self._words.read_set_config(await self._line.ask(asked))
        if result.accepted and sets_password(asked.payload):
            result.notes.append(NEW_PASSWORD)
        return result

    async def trigger(self, request: requests.Trigger) -> Result:
        """Ask the charger to send a message now."""
        if request.message not in _ABOUT_A_CONNECTOR:
            return await self._line.do(self._words.trigger(request.message, None))
        return await self._in_either_form(
            lambda connector: self._words.trigger(request.message, connector),
            request.connector,
            may_widen=True,
        )

    async def send_list(self, request: requests.SendList) -> ListResult:
        """Replace the charger's local list, which it uses offline, with the site's tags."""
        if self._charger.registration != "accepted":
            raise OperationError("forbidden", "a charger gets the site's tags once it is approved")
        listing = self._context.access.listing
        permits = {tag.id: listing(tag.id) for tag in self._context.tags.members()}
        version = request.version or await self._next_list_version()
        result = await self._send_entries(permits, version, "Full")
        if result.accepted:
            self._context.alerts.end(_LIST_ALERT, self._charger.id)
        return result

    async def update_list(self, permits: Mapping[str, Permit | None]) -> None:
        """Change these tags in its local list, if it holds one. `None` takes a tag out."""
        if all(len(self._words.spelled(tag)) > self._words.longest_tag for tag in permits):
            return
        with _unless_unsupported():
            if held := (await self.list_version(requests.ListVersion())).version:
                result = await self._send_entries(permits, held % 2**30 + 1, "Differential")
                if not result.accepted:
                    self._context.alerts.begin(_LIST_ALERT, self._charger.id, _LIST_REFUSED)

    async def clear_cache(self) -> None:
        """Have it forget the answers that it remembers. One without a cache may refuse."""
        with _unless_unsupported():
            await self._line.ask(call("ClearCache"))

    async def list_version(self, request: requests.ListVersion) -> ListResult:
        """Ask which version of the local list the charger holds. 0 is none."""
        action = "GetLocalListVersion"
        answer = await self._line.ask(call(action))
        version = lenient.integer(answer.get("listVersion", answer.get("versionNumber")))
        if version is None or version < 0:
            note = "It names no version." if version is None else "It keeps no local list."
            return ListResult(action=action, accepted=False, status="", notes=[note], version=None)
        return ListResult(action=action, accepted=True, status="", version=version)

    async def reserve(self, request: requests.Reserve) -> ReservationResult:
        """Keep a connector for a tag. This reserves the bay, and no power."""
        number, expiry = _serial(), int(self._context.clock()) + request.minutes * 60
        # Many chargers refuse "any connector", and with only one that is the same thing.
        connector = request.connector or (1 if len(self._charger.connectors) == 1 else None)
        result = await self._line.do(
            self._words.reserve(self._tag(request.tag), connector, iso(expiry), number)
        )
        return ReservationResult(
            **dict(result),
            reservation=number if result.accepted else None,
            expires_at=datetime.fromtimestamp(expiry, UTC) if result.accepted else None,
        )

    async def cancel_reservation(self, request: requests.CancelReservation) -> Result:
        """End a reservation."""
        return await self._line.do(call("CancelReservation", reservationId=request.reservation))

    async def update_firmware(self, request: requests.UpdateFirmware) -> Result:
        """Have the charger fetch and install firmware."""
        at = self._stamp(request.at) or iso(self._context.clock())
        return await self._line.do(self._words.update_firmware(request, at, _serial()))

    async def get_logs(self, request: requests.GetLogs) -> LogsResult:
        """Have the charger upload its logs."""
        since, until = self._stamp(request.since), self._stamp(request.until)
        if since and until and since >= until:
            raise OperationError("invalid", "since must come before until")
        asked = self._words.get_logs(request, since, until, _serial())
        answer = await self._line.ask(asked)
        result = self._line.read(asked.action, answer)
        file = lenient.text(answer.get("fileName") or answer.get("filename"), 255) or None
        if result.accepted and file is None:
            result.notes.append("It names no file, so it may have nothing to upload.")
        return LogsResult(**dict(result), file=file)

    async def get_schedule(self, request: requests.GetSchedule) -> ScheduleResult:
        """Ask for the limits that the charger makes of all its profiles together."""
        asked = self._words.get_schedule(request.connector, request.minutes * 60, request.unit)
        answer = await self._line.ask(asked)
        result = self._line.read(asked.action, answer)
        # A refusal may come with junk.
        schedule = _first(answer.get("schedule") or answer.get("chargingSchedule"))
        schedule = schedule if result.accepted else {}
        periods = _periods(schedule)
        if not periods:
            result.notes.append("It names no limit. That is unknown, and not 0.")
            return ScheduleResult(**dict(result), start=None, unit=None, periods=None)
        start = lenient.moment(
            (answer | schedule).get("scheduleStart") or schedule.get("startSchedule")
        )
        return ScheduleResult(
            **dict(result),
            start=datetime.fromtimestamp(start, UTC) if start and start < 2**33 else None,
            unit=lenient.text(schedule.get("chargingRateUnit")).upper() or None,
            periods=periods,
        )

    async def call(self, request: requests.RawCall) -> RawResult:
        """Send any other action, checked against its schema. What steers power is refused."""
        version, action = self._version, request.action
        ours = sorted(version.schemas.actions - version.routes.keys() | {"DataTransfer"})
        if action in version.routes and action not in ours:
            raise OperationError("invalid", f"{action} is for a charger to send, not the server")
        if action not in ours:
            like = difflib.get_close_matches(action, ours, 1)
            hint = f". Did you mean {like[0]}?" if like else ""
            raise OperationError("invalid", f"{version.subprotocol} has no {action!r}{hint}")
        answer = await self._line.ask(Call(action, request.payload))
        result = self._line.read(action, answer)
        if result.accepted and sets_password(request.payload):
            result.notes.append(NEW_PASSWORD)
        return RawResult(**dict(result), answer=answer)

    async def _in_either_form(
        self, worded: Callable[[int | None], Call], connector: int | None, *, may_widen: bool
    ) -> Result:
        known = sorted(self._charger.connectors)
        if connector is None:
            each = [worded(number) for number in known]
            return await self._line.do_either(worded(None), each, "for each connector")
        whole = [worded(None)] if may_widen and connector in known else []
        return await self._line.do_either(worded(connector), whole, "for the whole charger")

    async def _read(self, keys: Sequence[str]) -> dict[str, Setting]:
        settings = self._words.read_config(await self._line.ask(self._words.get_config(keys)))
        for setting in settings:
            if is_secret(setting.key):
                setting.value, setting.hidden = None, True
        return {setting.key.lower(): setting for setting in settings if setting.key}

    async def _send_entries(
        self, permits: Mapping[str, Permit | None], version: int, update: str
    ) -> ListResult:
        words = self._words
        entries = [(words.spelled(tag), permit) for tag, permit in permits.items()]
        tags = [entry for entry in entries if len(entry[0]) <= words.longest_tag]
        size = await self._list_size() or len(tags) or 1
        held, taken = None, 0
        for first in range(0, len(tags) or 1, size):
            part = tags[first : first + size]
            result = await self._line.do(words.send_list(part, version, update))
            if not result.accepted:
                break
            held, taken, version, update = version, taken + len(part), version + 1, "Differential"
        if long := [tag for tag, _ in entries if len(tag) > words.longest_tag]:
            result.notes.append(
                f"Left out, as longer than {words.longest_tag} characters: {', '.join(long)}."
            )
        return ListResult(**dict(result), version=held, tags=taken)

    async def _next_list_version(self) -> int:
        with suppress(OperationError):
            held = (await self.list_version(requests.ListVersion())).version or 0
            return held % 2**30 + 1
        return 1

    async def _list_size(self) -> int:
        """How many tags one message may hold, or 0 if the charger does not say."""
        key = self._words.list_size_key
        with suppress(OperationError):
            if setting := (await self._read([key])).get(key.lower()):
                return max(0, lenient.integer(setting.value) or 0)
        return 0

    def _tag(self, tag: str) -> str:
        if len(tag) > (longest := self._words.longest_tag):
            raise OperationError("invalid", f"this charger takes tags of {longest} characters")
        return tag

    def _stamp(self, moment: datetime | None) -> str | None:
        if moment is None:
            return None
        if not 2000 <= moment.year < 2200:
            raise OperationError(
                "invalid", f"{moment.year} is no likely year; write 2027-01-04T17:30"
            )
        zone = moment.tzinfo or ZoneInfo(self._context.config.site.timezone)
        return iso(moment.replace(tzinfo=zone).timestamp())


@contextmanager
def _unless_unsupported() -> Iterator[None]:
    try:
        yield
    except OperationError as error:
        if error.code != "call-error":
            raise


def _serial() -> int:
    """An id for a request. Drawn by lot, since a counter would repeat after a restart."""
    return 1 + secrets.randbelow(2**31 - 1)


def _first(value: object) -> Json:
    return (lenient.records(value) or [{}])[0]


def _periods(schedule: Json) -> list[Period]:
    periods = [
        Period(
            start_seconds=lenient.integer(entry.get("startPeriod")) or 0,
            limit=lenient.number(entry.get("limit")),
            phases=lenient.integer(entry.get("numberPhases")),
            setpoint=lenient.number(entry.get("setpoint")),
            discharge_limit=lenient.number(entry.get("dischargeLimit")),
        )
        for entry in lenient.records(schedule.get("chargingSchedulePeriod"))
    ]
    told = any(period.limit is not None or period.setpoint is not None for period in periods)
    return sorted(periods, key=lambda period: period.start_seconds) if told else []
