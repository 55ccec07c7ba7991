"""One charger's behaviour, for every OCPP version: boot, transactions, metering, reconnecting.

Cars come and go through `plug` and `unplug`, online or not. `run` keeps the server informed.
"""

import asyncio
import math
import random
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import quote

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.headers import build_authorization_basic
from websockets.typing import Subprotocol

from simulators.car import Car
from simulators.chargers.link import CallFailed, Link, Socket
from simulators.chargers.messages import (
    Answer,
    Authorize,
    Boot,
    Heartbeat,
    Message,
    Metered,
    Needs,
    Status,
    Step,
    TransactionEvent,
    Visit,
)
from simulators.chargers.operations import Operations
from simulators.chargers.profiles import Profile
from simulators.chargers.settings import Settings
from simulators.chargers.spec import ChargerSpec
from simulators.chargers.station import State, Station
from simulators.chargers.tally import Tally
from simulators.chargers.v16 import Link16
from simulators.chargers.v21 import Link21
from simulators.chargers.v201 import Link201
from simulators.meter import SiteMeter

LINKS: dict[str, type[Link]] = {"1.6": Link16, "2.0.1": Link201, "2.1": Link21}

_FIRST_BACKOFF_S = 1.0
_LONGEST_BACKOFF_S = 60.0
_BOOT_RETRY_S = 30
_ATTEMPTS = 3
_ATTEMPT_INTERVAL_S = 10


class Charger:
    def __init__(
        self,
        spec: ChargerSpec,
        *,
        clock: Callable[[], float],
        meter: SiteMeter,
        tally: Tally | None = None,
    ) -> None:
        self.spec = spec
        self.tally = tally or Tally()
        self.operations = Operations(self)
        self.settings = Settings()
        self.station = Station(spec, LINKS[spec.version].rules, meter)
        self.visits: dict[int, Visit] = {}
        self.registration: str | None = None
        """The server's last answer to a boot: Accepted, Pending or Rejected."""
        self.online = False
        self.trouble: str | None = None
        """Why the last connection failed or ended."""
        self.wire: Callable[[ClientConnection], Socket] | None = None
        """Wraps each new connection, to watch or spoil what passes."""
        self._clock = clock
        self._away_until = -math.inf
        self._connection: asyncio.Task[None] | None = None
        self._latest = -math.inf
        self._states = dict.fromkeys(self.station.connectors, State.EMPTY)
        self._outbox: deque[Message] = deque()
        self._asked_for: deque[Message] = deque()
        self._wake = asyncio.Event()
        self._boot_due = -math.inf
        self._sample_due = math.inf
        self._timer: asyncio.TimerHandle | None = None
        self._backoff_s = _FIRST_BACKOFF_S

    @property
    def accepted(self) -> bool:
        return self.registration == "Accepted"

    @property
    def backlog(self) -> int:
        """How many messages the server has yet to confirm."""
        return len(self._outbox)

    def now(self) -> float:
        """The clock, but never earlier than a moment that has already been played."""
        self._latest = max(self._latest, self._clock())
        return self._latest

    def own_time(self) -> float:
        """What the charger believes the time to be."""
        return self.now() + self.clock_offset_s

    # What goes wrong

    @property
    def clock_offset_s(self) -> int:
        return self.station.clock_offset_s

    def set_clock(self, offset_s: float) -> None:
        """Run this far ahead, in whole seconds: in timestamps, and in reading profiles."""
        self.station.clock_offset_s = round(offset_s)
        self.settle()

    def ignore_profiles(self, ignore: bool = True) -> None:
        """Go on accepting profiles, but offer the full rating."""
        self.station.ignores_profiles = ignore
        self.settle()

    def go_offline(self, duration_s: float = 0.0) -> None:
        """Lose the connection without a goodbye, and stay off the network for at least so long."""
        self._away_until = max(self._away_until, self.now() + duration_s)
        self.online, self.trouble = False, "the network is down"
        if self._connection:
            self._connection.cancel()

    def reboot(self, keep_profiles: bool) -> None:
        """Lose power. Cars that are still plugged in start anew once the boot is accepted."""
        self.go_offline()
        self.registration, self._boot_due = None, -math.inf
        for number, visit in self.visits.items():
            self.stop(visit, Step.POWER_LOSS)
            self.visits[number] = Visit(
                connector=number, car=visit.car, tag=visit.tag, departure=visit.departure
            )
        if not keep_profiles:
            self.station.profiles.clear()
        self.settle()

    # What drivers do

    def plug(self, connector: int, car: Car, tag: str, departure: float | None = None) -> Visit:
        """Plug in and show a card. With a `departure`, the car announces its needs if it can."""
        self.station.plug(connector, car, self.now())
        visit = Visit(connector=connector, car=car, tag=tag, departure=departure)
        self.visits[connector] = visit
        self.settle()
        self._authorize(visit)
        return visit

    def unplug(self, connector: int) -> float:
        """Drive off. Returns the kWh that the car has gained."""
        self.stop(self.visits.pop(connector), Step.UNPLUGGED)
        taken_kwh = self.station.connectors[connector].taken_kwh(self.now())
        self.station.unplug(connector, self.now())
        self.settle()
        return taken_kwh

    # What the server asks for, through a link

    def install(self, profile: Profile) -> None:
        """Obey a profile from now on, or raise `Refused`."""
        running = {n: visit.transaction_id for n, visit in self.visits.items() if visit.running}
        self.station.profiles.install(profile, self.own_time(), running)
        self.settle()

    def configure(self, name: str, text: str) -> bool:
        changed = self.settings.set(name, text)
        if changed and name == "sample_interval_s":
            self._sample_due = math.inf
            self.settle()
        self._wake.set()
        return changed

    def trigger(self, what: str, connector: int | None) -> bool:
        """Send a message on request. False if there is nothing of the kind to send."""
        if connector and connector not in self.station.connectors:
            return False
        now, numbers = self.now(), [connector] if connector else list(self.station.connectors)
        running = {n: v for n, v in self.visits.items() if v.running and n in numbers}
        if what == "BootNotification":
            self._asked_for.append(Boot(triggered=True))
        elif what == "Heartbeat":
            self._asked_for.append(Heartbeat())
        elif what == "StatusNotification":
            self._asked_for += [Status(n, self._states[n], self.own_time()) for n in numbers]
        elif what == "MeterValues":
            self._asked_for += [
                Metered(n, self.station.read(n, now), running.get(n)) for n in numbers
            ]
        elif what == "TransactionEvent" and running:
            for visit in running.values():
                self._record(visit, Step.SAMPLE, triggered=True)
        else:
            return False
        self._wake.set()
        return True

    def settle(self) -> None:
        """Let the hardware follow a change, report what it does, and wake for the next one."""
        now = self.now()
        due = self.station.settle(now)
        for number, connector in self.station.connectors.items():
            previous, self._states[number] = self._states[number], connector.state
            if connector.state is previous:
                continue
            visit = self.visits.get(number)
            if visit and visit.running:
                self._record(visit, Step.START if previous is State.PLUGGED else Step.STATE)
            self._post(Status(number, connector.state, self.own_time(), previous))
        due = min(due, self._sample(now))
        if self._timer:
            self._timer.cancel()
        if due < math.inf:
            self._timer = asyncio.get_running_loop().call_later(due - now, self._on_timer, due)

    def _on_timer(self, due: float) -> None:
        self._latest = max(self._latest, due)  # A timer may fire a rounding error early.
        self.settle()

    def _sample(self, now: float) -> float:
        """Read the meters of running transactions at whole multiples of the interval."""
        running = [visit for visit in self.visits.values() if visit.running]
        if now >= self._sample_due:
            for visit in running:
                self._record(visit, Step.SAMPLE)
        interval_s = self.settings.sample_interval_s
        wanted = running and interval_s
        self._sample_due = (now // interval_s + 1) * interval_s if wanted else math.inf
        return self._sample_due

    # Transactions

    def _authorize(self, visit: Visit) -> None:
        """Ask the server if it is there, trust the card if not, and wait if never accepted."""
        if not self.accepted or visit.running or visit.refused or visit.stopped:
            return
        if self.operations.unavailable(visit.connector):
            return
        if self.online:
            self._post(Authorize(visit))
        else:
            self.start(visit)

    def start(self, visit: Visit) -> None:
        if self.visits.get(visit.connector) is not visit or visit.running:
            return
        visit.running = True
        self.station.switch_on(visit.connector, self.now())
        self.settle()

    def stop(self, visit: Visit, why: Step) -> None:
        if visit.running:
            visit.running = False
            self.station.switch_off(visit.connector, self.now())
            self._record(visit, why)

    def _refuse(self, visit: Visit, status: str) -> None:
        visit.refused = True
        self.tally.tags_refused += 1
        self.tally.note(self.spec.id, f"the server refused tag {visit.tag}: {status}")
        self.stop(visit, Step.DEAUTHORIZED)
        self.settle()

    def _record(self, visit: Visit, step: Step, *, triggered: bool = False) -> None:
        reading = self.station.read(visit.connector, self.now())
        state = self._states[visit.connector]
        self._outbox.append(
            TransactionEvent(visit, step, state, reading, not self.online, triggered)
        )
        self._wake.set()

    def _post(self, message: Message) -> None:
        """Say something that is of no use later."""
        if self.online and self.accepted:
            self._outbox.append(message)
            self._wake.set()

    # The connection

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
        ) as socket:
            if socket.subprotocol is None:
                raise ConnectionError(f"the server does not speak OCPP {spec.version}")
            link = LINKS[spec.version](self, self.wire(socket) if self.wire else socket)
            self.online, self.trouble = True, None
            self.announce()
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(link.start())
                    tasks.create_task(self._speak(link))
            finally:
                if not self.online:
                    socket.transport.abort()

    def announce(self) -> None:
        for number, state in {0: State.EMPTY, **self._states}.items():
            self._post(Status(number, state, self.own_time()))
        for visit in self.visits.values():
            self._authorize(visit)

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
        self._wake.clear()
        boot_in_s = max(0.0, self._boot_due - self.now())
        with suppress(TimeoutError):
            async with asyncio.timeout(
                self.settings.heartbeat_interval_s if self.accepted else boot_in_s
            ):
                await self._wake.wait()
        return self._wake.is_set()

    async def _deliver(self, link: Link, message: Message) -> None:
        durable = isinstance(message, TransactionEvent)
        for attempt in range(_ATTEMPTS if durable else 1):
            if attempt:
                await asyncio.sleep(_ATTEMPT_INTERVAL_S * attempt)
            with suppress(CallFailed):
                self._act_on(message, await link.say(message))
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
            case TransactionEvent(visit, Step.START) if agreed:
                self.tally.transactions[self.spec.version] += 1
                visit.confirmed.set()
                if visit.running and visit.departure is not None:
                    self._post(Needs(visit))
            case Authorize(visit) | TransactionEvent(visit, Step.START):
                self._refuse(visit, answer.status)
