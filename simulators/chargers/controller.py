"""What a charger does, for every OCPP version: transactions, metering, and what it has to say.

Cars come and go through `plug` and `unplug`, online or not. There is no socket here: messages
wait in an outbox, which `engine.Charger` delivers.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable

from simulators.car import Car
from simulators.chargers.bell import Bell
from simulators.chargers.messages import (
    Authorize,
    AuthorizeStop,
    Boot,
    Heartbeat,
    Message,
    Metered,
    Status,
    Step,
    TransactionEvent,
    Visit,
)
from simulators.chargers.profiles import Profile, Rules
from simulators.chargers.settings import ENERGY, EXPORT, Settings
from simulators.chargers.spec import ChargerSpec
from simulators.chargers.station import Display, State, Station
from simulators.chargers.tally import Tally
from simulators.meter import SiteMeter


class ChargeController:
    def __init__(
        self,
        spec: ChargerSpec,
        rules: Rules,
        *,
        clock: Callable[[], float],
        meter: SiteMeter,
        tally: Tally | None = None,
    ) -> None:
        self.spec = spec
        self.tally = tally or Tally()
        self.settings = Settings()
        self.display = Display() if spec.has_display else None
        if spec.discharges:
            self.settings.start_measurands = self.settings.end_measurands = (ENERGY, EXPORT, "SoC")
        self.station = Station(spec, rules, meter)
        self.visits: dict[int, Visit] = {}
        self.registration: str | None = None
        """The server's last answer to a boot: Accepted, Pending or Rejected."""
        self.online = False
        self.trouble: str | None = None
        """Why the last connection failed or ended."""
        self.inoperative: set[int] = set()
        """The connectors that the server has taken out of service. 0 stands for all."""
        self.screen: Callable[[Profile], Profile | None] = lambda profile: profile
        """Sees each profile first. It may change it, raise `Refused`, or drop it in silence."""
        self._clock = clock
        self._away_until = -math.inf
        self._latest = -math.inf
        self._states = dict.fromkeys(self.station.connectors, State.EMPTY)
        self._outbox: deque[Message] = deque()
        self._asked_for: deque[Message] = deque()
        self._wake = Bell()
        self._boot_due = -math.inf
        self._sample_due = self._station_due = self._timer_due = math.inf
        self._timer: asyncio.TimerHandle | None = None

    @property
    def accepted(self) -> bool:
        return self.registration == "Accepted"

    @property
    def backlog(self) -> int:
        """How many messages the server has yet to confirm."""
        return len(self._outbox)

    def running(self, connector: int = 0) -> list[Visit]:
        """The visits with a running transaction at a connector, or with 0 at any."""
        return [v for v in self.visits.values() if v.running and connector in (0, v.connector)]

    def unavailable(self, connector: int) -> bool:
        """Out of service, which a connector becomes only once its transaction has ended."""
        return bool({0, connector} & self.inoperative) and not self.running(connector)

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

    def tap(self, connector: int, tag: str) -> None:
        """Show a card to stop. It must be the one that started, or have the same parent."""
        for visit in self.running(connector):
            if tag == visit.tag:
                self.stop_by_card(visit, tag)
            else:
                self._post(AuthorizeStop(visit, tag))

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
        if screened := self.screen(profile):
            self.station.profiles.install(screened, self.own_time(), running)
        self.settle()

    def configure(self, name: str, text: str) -> bool:
        changed = self.settings.set(name, text)
        if changed and name == "sample_interval_s":
            self._sample_due = math.inf
            self.settle()
        self._wake.ring()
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
        self._wake.ring()
        return True

    def settle(self) -> None:
        """Let the hardware follow a change, report what it does, and wake for the next one."""
        now = self.now()
        self._station_due = self.station.settle(now)
        for number, connector in self.station.connectors.items():
            previous, self._states[number] = self._states[number], connector.state
            if connector.state is previous:
                continue
            visit = self.visits.get(number)
            if visit and visit.running:
                self._record(visit, Step.START if previous is State.PLUGGED else Step.STATE)
            self._post(Status(number, connector.state, self.own_time(), previous))
        self._sample_and_sleep(now)

    def _sample_and_sleep(self, now: float) -> None:
        due = min(self._station_due, self._sample(now))
        if self._timer:
            self._timer.cancel()
        self._timer, self._timer_due = None, due
        if due < math.inf:
            self._timer = asyncio.get_running_loop().call_later(due - now, self._on_timer)

    def _on_timer(self) -> None:
        self._timer = None
        self._latest = max(self._latest, self._timer_due)  # It may fire a rounding error early.
        if (now := self.now()) < self._station_due:
            self._sample_and_sleep(now)
        else:
            self.settle()

    def _sample(self, now: float) -> float:
        """Read the meters of running transactions at whole multiples of the interval."""
        running = self.running()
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
        if self.unavailable(visit.connector):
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

    def stop_by_card(self, visit: Visit, tag: str) -> None:
        visit.stopped, visit.stopped_by = True, tag
        self.stop(visit, Step.LOCAL)
        self.settle()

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
        self._wake.ring()

    def _post(self, message: Message) -> None:
        """Say something that is of no use later."""
        if self.online and self.accepted:
            self._outbox.append(message)
            self._wake.ring()

    def announce(self) -> None:
        for number, state in {0: State.EMPTY, **self._states}.items():
            self._post(Status(number, state, self.own_time()))
        for visit in self.visits.values():
            self._authorize(visit)
