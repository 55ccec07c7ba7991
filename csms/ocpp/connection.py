"""One charger's connection: answer its calls in order, and make ours one at a time."""

import asyncio
from collections.abc import Awaitable, Callable
from uuid import uuid4

import orjson
import structlog
from websockets.exceptions import ConnectionClosed

from csms.ocpp.frames import Answer, Broken, Call, Fault, Json, Refusal, read_frame
from csms.ocpp.version import HandlerContext, Version
from csms.ocpp.versions import VERSIONS
from csms.ocpp.websocket import Rest, Socket
from csms.site.records import StoreError

log = structlog.get_logger()

BURST_FRAMES = 20_000
"""Two weeks of readings, one a minute. Beyond this and the steady rate, a charger is slowed down."""
FRAMES_PER_SECOND = 100
FRAME_BYTES = 4096
"""A frame counts as one more for each of these that it holds."""
GIVE_WAY_SECONDS = 1
"""The longest that a call which can be done without keeps any other waiting."""
CROSSED_SECONDS = 5
"""For the answer to a repeatable call that has passed such a one."""
_NEVER_REFUSED = frozenset(
    {"StartTransaction", "StopTransaction", "TransactionEvent", "MeterValues"}
)
FOLLOWED_UP = frozenset({"BootNotification", "NotifyEVChargingNeeds"})
_WHILE_PENDING = frozenset({"BootNotification", "Heartbeat", "StatusNotification", "Authorize"})


class CallError(Exception):
    """A call of ours did not end in a result."""


class NotSent(CallError):
    """It never left, so the charger cannot have acted on it."""


class InvalidCall(NotSent):
    """It breaks the official schema."""


class NoAnswer(CallError):
    """The charger may or may not have acted on it."""


class Crossed(NoAnswer):
    """It passed an open call, so its fate is unknown. That call is over now: send it again."""


class Declined(CallError):
    """The charger answered with a CALLERROR."""


class _Rate:
    """A token bucket."""

    __slots__ = ("_at", "_tokens", "exceeded")

    def __init__(self, now: float) -> None:
        self._tokens, self._at = float(BURST_FRAMES), now
        self.exceeded = False

    def wait_seconds(self, now: float, frames: int) -> float:
        tokens = self._tokens + (now - self._at) * FRAMES_PER_SECOND * (now > self._at)
        tokens, self._at = tokens if tokens < BURST_FRAMES else BURST_FRAMES, now
        self.exceeded = tokens < (FRAMES_PER_SECOND if self.exceeded else 1)
        self._tokens = tokens - frames if tokens > frames else 0.0
        return frames / FRAMES_PER_SECOND if self.exceeded else 0


class OcppConnection:
    def __init__(self, socket: Socket, version: Version, context: HandlerContext) -> None:
        self.version = version
        self.context = context
        self.charger = context.charger
        self.open = True
        self.finished = asyncio.Event()
        """Set once it is closed, and nothing more will come of it."""
        self._opened_at = context.clock()
        self._socket = socket
        self._clock = context.clock
        self._frames = context.frame_logs.of(context.charger.id)
        self._rate = _Rate(self._opened_at)
        self._one_call = asyncio.Lock()
        self._answering = asyncio.Lock()
        self._awaited: dict[str, asyncio.Future[Json]] = {}
        """By message id. There is a second only once a call aside has given way."""
        self._answered: Callable[[str], None] = lambda action: None
        self._callers = 0
        self._quiet = asyncio.Event()
        self._quiet.set()

    @property
    def heard_at(self) -> float:
        return max(self._opened_at, self._socket.heard_at)

    async def serve(self, answered: Callable[[str], None]) -> None:
        """Read until the socket closes. No frame ends this loop.

        `answered` is given the action of each call in `FOLLOWED_UP`, once its result is on its way.
        """
        self._answered = answered
        try:
            await self._socket.read(self._take)
        except ConnectionClosed:
            pass
        finally:
            self.drop()

    def drop(self) -> None:
        """End the connection at once, and with it any call of ours."""
        self.open = False
        for result in self._awaited.values():
            if not result.done():
                result.set_exception(NoAnswer("the connection closed"))
        self._socket.abort()

    async def call(
        self, action: str, payload: Json, seconds: float | None = None, *, repeatable: bool = False
    ) -> Json:
        """Make a call and wait for its result. Never from a handler, which holds the read loop.

        One that is `repeatable` raises `Crossed` rather than give a result that is in doubt.
        """
        self._validate(action, payload)
        seconds = seconds or self.context.config.server.call_timeout
        self._callers += 1
        self._quiet.clear()
        try:
            async with self._one_call:
                for aside in self._awaited.values():
                    if repeatable and not aside.done():
                        return await self._cross(aside, action, payload, seconds)
                return await self._exchange(action, payload, seconds)
        finally:
            self._callers -= 1
            if not self._callers:
                self._quiet.set()

    async def quiet(self) -> None:
        """Return once no `call` is out or waiting."""
        while self._callers:
            await self._quiet.wait()

    async def call_aside(self, action: str, payload: Json, seconds: float) -> Json:
        """As `call`, for one that can be done without: it goes last, and soon lets others pass."""
        self._validate(action, payload)
        await self.quiet()
        await self._one_call.acquire()
        timer, holding = None, True

        def give_way() -> None:
            nonlocal holding
            if holding:
                holding = False
                self._one_call.release()

        try:
            async with self._answering:
                pass  # Its second counts from when it can leave.
            timer = asyncio.get_running_loop().call_later(GIVE_WAY_SECONDS, give_way)
            return await self._exchange(action, payload, seconds)
        finally:
            if timer:
                timer.cancel()
            give_way()

    async def _cross(
        self, aside: asyncio.Future[Json], action: str, payload: Json, seconds: float
    ) -> Json:
        """A charger may drop or refuse a second call, or answer the first under the second's id."""
        try:
            result = await self._exchange(action, payload, min(seconds, CROSSED_SECONDS))
            if aside.done() and not aside.cancelled():  # It has answered both, in their order.
                return result
        except NotSent:
            raise
        except CallError:
            pass
        await asyncio.wait([aside])
        raise Crossed(f"{action} was sent while another call was open")

    def _validate(self, action: str, payload: Json) -> None:
        if faults := self.version.schemas.request_faults(action, payload):
            raise InvalidCall(
                f"{action} breaks the {self.version.subprotocol} schema: {'; '.join(faults)}"
            )

    async def _exchange(self, action: str, payload: Json, seconds: float) -> Json:
        if self._answering.locked():
            async with self._answering:
                pass  # A profile must not overtake the answer to the start that it is for.
        if not self.open:
            raise NotSent("the charger is offline")
        message_id = str(uuid4())
        result: asyncio.Future[Json] = asyncio.get_running_loop().create_future()
        self._awaited[message_id] = result
        try:
            async with asyncio.timeout(seconds):
                if sending := self._send([2, message_id, action, payload], at_once=True):
                    await sending
                return await result
        except TimeoutError:
            raise NoAnswer(f"no answer to {action} within {seconds:g} s") from None
        except ConnectionClosed:
            raise NoAnswer("the connection closed") from None
        finally:
            del self._awaited[message_id]
            if not result.cancel() and not result.cancelled():
                result.exception()  # Seen, even if the send failed first.

    def _take(self, data: bytes) -> Rest:
        now = self._clock()
        self._frames.add(now, False, data)
        if seconds := self._rate.wait_seconds(now, 1 + len(data) // FRAME_BYTES):
            return self._handle_after(seconds, data)
        return self._handle(data)

    async def _handle_after(self, seconds: float, data: bytes) -> None:
        await asyncio.sleep(seconds)
        if rest := self._handle(data):
            await rest

    def _handle(self, data: bytes) -> Rest:
        frame = read_frame(data)
        if isinstance(frame, Call):
            try:
                self._check(frame)
                result = self.version.routes[frame.action](self.context, frame.payload)
            except Exception as error:
                return self._send(self._failure(frame, error))
            if isinstance(result, dict):
                return self._answer(frame, result)
            return self._answer_later(frame, result)
        if isinstance(frame, Answer):
            self._deliver(frame)
        elif isinstance(frame, Broken):
            self.charger.record_violation("broken frame")
            return self._send(self._error(frame.id, frame.fault, frame.reason))
        return None

    def _deliver(self, answer: Answer) -> None:
        result = self._awaited.get(answer.id)
        if result is None or result.done():
            self.charger.record_violation("answer to no call")
        elif answer.error is None:
            result.set_result(answer.payload)
        elif answer.error.startswith("unreadable"):
            self.charger.record_violation("broken frame")
            result.set_exception(NoAnswer(answer.error))
        else:
            result.set_exception(Declined(answer.error))

    def _answer(self, call: Call, result: Json) -> Rest:
        try:
            if faults := self.version.schemas.response_faults(call.action, result):
                raise ValueError(f"our answer breaks the schema: {faults}")
        except Exception as error:
            return self._send(self._failure(call, error))
        sending = self._send([3, call.id, result])
        if call.action not in FOLLOWED_UP:
            return sending
        if sending:
            return self._note_answered(sending, call.action)
        self._answered(call.action)
        return None

    async def _note_answered(self, sending: Awaitable[None], action: str) -> None:
        await sending
        self._answered(action)

    async def _answer_later(self, call: Call, handling: Awaitable[Json]) -> None:
        async with self._answering:
            try:
                result = await handling
            except Exception as error:
                rest = self._send(self._failure(call, error))
            else:
                rest = self._answer(call, result)
            if rest:
                await rest

    def _failure(self, call: Call, error: Exception) -> list[object]:
        if isinstance(error, Refusal):
            self.charger.record_violation("refused call")
            return self._error(call.id, error.fault, str(error))
        if isinstance(error, StoreError):
            return self._error(call.id, Fault.INTERNAL, "it could not be stored; send it again")
        log.error("handler failed", charger=self.charger.id, action=call.action, exc_info=error)
        return self._error(call.id, Fault.INTERNAL, "the server failed to handle it")

    def _check(self, call: Call) -> None:
        """Refuse what cannot be served, and count what only departs from the schema."""
        schemas = self.version.schemas
        if self._rate.exceeded and call.action not in _NEVER_REFUSED:
            raise Refusal(Fault.RATE, f"more than {FRAMES_PER_SECOND} frames a second")
        if call.action not in self.version.routes:
            self._refuse_other_version(call)
            if call.action in schemas.actions:
                raise Refusal(Fault.UNSUPPORTED, f"{call.action} is not for a charger to send")
            raise Refusal(Fault.UNKNOWN_ACTION, f"{self.version.subprotocol} has no such action")
        if self.charger.registration != "accepted" and call.action not in _WHILE_PENDING:
            raise Refusal(Fault.SECURITY, "this charger waits for the operator's approval")
        if call.mended:
            self.charger.record_violation(call.mended)
        if faults := schemas.request_faults(call.action, call.payload):
            call.payload = schemas.respelled(call.action, call.payload)
            required = schemas.required(call.action)
            missing = [field for field in required if call.payload.get(field) is None]
            if missing:
                self._refuse_other_version(call)
            if missing and missing == required:
                raise Refusal(Fault.MISSING, f"{call.action} needs {', '.join(required)}")
            for fault in faults:
                self.charger.record_violation(f"{call.action}: {fault}")

    def _refuse_other_version(self, call: Call) -> None:
        """Some chargers agree on one version and then speak another."""
        agreed = self.version.subprotocol
        for name, other in reversed(VERSIONS.items()):
            if (
                name[:5] == agreed[:5]  # 2.1 only adds to 2.0.1.
                or not call.payload
                or call.action not in other.routes
                or other.schemas.request_faults(call.action, call.payload)
            ):
                continue
            number = name.removeprefix("ocpp")
            message = (
                f"version mismatch: it agreed on {agreed} but speaks {name}. Set its protocol to"
                f" {number} under Chargers, or choose {number} in its own settings"
            )
            self.context.alerts.begin("version mismatch", self.charger.id, message)
            raise Refusal(
                Fault.FORMAT if call.action in self.version.routes else Fault.UNKNOWN_ACTION,
                message,
            )

    def _error(self, message_id: str, fault: Fault, reason: str) -> list[object]:
        return [4, message_id, self.version.error_codes[fault], reason[:255], {}]

    def _send(self, frame: list[object], at_once: bool = False) -> Rest:
        data = orjson.dumps(frame)
        self._frames.add(self._clock(), True, data)
        return None if self._socket.send_soon(data, at_once) else self._socket.send(data, text=True)
