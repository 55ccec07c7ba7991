"""A whole simulated charger: its controller, and the connection that keeps the server informed."""

import asyncio
import random
from collections import deque
from collections.abc import Callable
from urllib.parse import quote

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.headers import build_authorization_basic
from websockets.typing import Subprotocol

from simulators.chargers.controller import ChargeController
from simulators.chargers.link import CallFailed, Link, Socket
from simulators.chargers.messages import (
    Answer,
    Authorize,
    AuthorizeStop,
    Boot,
    Heartbeat,
    Message,
    Needs,
    Step,
    TransactionEvent,
)
from simulators.chargers.spec import ChargerSpec
from simulators.chargers.tally import Tally
from simulators.chargers.v16 import Link16
from simulators.chargers.v201 import Link201
from simulators.chargers.websocket import ChargerSocket
from simulators.meter import SiteMeter


def _link21() -> type[Link]:
    from simulators.chargers.v21 import Link21  # Slow to import, and most scenarios have none.

    return Link21


LINKS: dict[str, Callable[[], type[Link]]] = {
    "1.6": lambda: Link16,
    "2.0.1": lambda: Link201,
    "2.1": _link21,
}

_FIRST_BACKOFF_S = 1.0
_LONGEST_BACKOFF_S = 60.0
_BOOT_RETRY_S = 30
_ATTEMPTS = 3
_ATTEMPT_INTERVAL_S = 10


class Charger(ChargeController):
    """`run` connects, boots, delivers the outbox and reconnects."""

    def __init__(
        self,
        spec: ChargerSpec,
        *,
        clock: Callable[[], float],
        meter: SiteMeter,
        tally: Tally | None = None,
    ) -> None:
        super().__init__(spec, LINKS[spec.version]().rules, clock=clock, meter=meter, tally=tally)
        self.wire: Callable[[ClientConnection], Socket] | None = None
        """Wraps each new connection, to watch or spoil what passes."""
        self._connection: asyncio.Task[None] | None = None
        self._backoff_s = _FIRST_BACKOFF_S

    def go_offline(self, duration_s: float = 0.0) -> None:
        super().go_offline(duration_s)
        if self._connection:
            self._connection.cancel()

    async def run(self, url: str) -> None:
        """Stay connected to `url`/<id> until cancelled, with growing pauses between attempts."""
        jitter = random.Random(self.spec.id)
        while True:
            while (away_s := self._away_until - self.now()) > 1e-3:  # noqa: ASYNC110 (it may grow)
                await asyncio.sleep(away_s)
            try:
                async with asyncio.TaskGroup() as group:
                    self._connection = group.create_task(self._connect(url))
            except* (OSError, WebSocketException) as errors:
                error: BaseException = errors
                while isinstance(error, BaseExceptionGroup):
                    error = error.exceptions[0]
                timed_out = isinstance(error, TimeoutError)
                self.trouble = "no answer in time" if timed_out else str(error)
            finally:
                self.online = False
                self._asked_for.clear()
                self._outbox = deque(m for m in self._outbox if isinstance(m, TransactionEvent))
            for visit in self.visits.values():
                self._authorize(visit)
            await asyncio.sleep(self._backoff_s * jitter.uniform(1, 1.5))
            self._backoff_s = min(self._backoff_s * 2, _LONGEST_BACKOFF_S)

    async def _connect(self, url: str) -> None:
        spec, headers = self.spec, {}
        if spec.password is not None:
            headers["Authorization"] = build_authorization_basic(spec.id, spec.password)
        async with connect(
            f"{url.rstrip('/')}/{quote(spec.id, safe='')}",
            subprotocols=[Subprotocol(f"ocpp{spec.version}")],
            additional_headers=headers,
            compression=None,
            ping_interval=None,
            proxy=None,
            close_timeout=1,
            create_connection=ChargerSocket,
        ) as socket:
            if socket.subprotocol is None:
                raise ConnectionError(f"the server does not speak OCPP {spec.version}")
            link = LINKS[spec.version]()(self, self.wire(socket) if self.wire else socket)
            self.online, self.trouble = True, None
            self.announce()
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(link.start())
                    tasks.create_task(self._speak(link))
            finally:
                self._wake.close()
                if not self.online:
                    socket.transport.abort()

    async def _speak(self, link: Link) -> None:
        """Send one message at a time. Each leaves its queue only once it has been answered."""
        while True:
            queue = self._asked_for or (self._outbox if self.accepted else None)
            if queue:
                await self._deliver(link, queue[0])
                queue.popleft()
            elif not await self._woken():
                self._asked_for.append(Heartbeat() if self.accepted else Boot())

    async def _woken(self) -> bool:
        """Wait for something to say. False when it is time for a heartbeat or another boot."""
        if self.accepted:
            return await self._wake.wait(self.settings.heartbeat_interval_s)
        return await self._wake.wait(max(0.0, self._boot_due - self.now()))

    async def _deliver(self, link: Link, message: Message) -> None:
        durable = isinstance(message, TransactionEvent)
        for attempt in range(_ATTEMPTS if durable else 1):
            if attempt:
                await asyncio.sleep(_ATTEMPT_INTERVAL_S * attempt)
            try:
                self._act_on(message, await link.say(message))
            except CallFailed:
                continue
            self._backoff_s = _FIRST_BACKOFF_S
            return
        if durable:
            self.tally.lost_messages += 1
        elif isinstance(message, Boot):
            self._boot_due = self.now() + _BOOT_RETRY_S
        elif isinstance(message, Authorize):
            self._refuse(message.visit, "no valid answer")

    def _act_on(self, message: Message, answer: Answer) -> None:
        agreed = answer.status == "Accepted"
        match message:
            case Boot() if not self.online:
                pass  # The power failed again just as the answer came.
            case Boot():
                self.registration = answer.status
                if agreed and answer.interval_s > 0:
                    self.settings.heartbeat_interval_s = answer.interval_s
                self._boot_due = self.now() + (max(0, answer.interval_s) or _BOOT_RETRY_S)
                self.announce()
            case Authorize(visit) if agreed:
                self.start(visit)
            case AuthorizeStop(visit, tag) if (
                agreed and visit.group and visit.group == answer.group
            ):
                self.stop_by_card(visit, tag)
            case TransactionEvent(visit, Step.START) if agreed:
                visit.group = answer.group
                self.tally.transactions[self.spec.version] += 1
                visit.confirmed.set()
                if visit.running and visit.departure is not None:
                    self._post(Needs(visit))
            case Authorize(visit) | TransactionEvent(visit, Step.START):
                self._refuse(visit, answer.status)
