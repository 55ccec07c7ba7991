"""The doctor's hands at one connector: ask for a limit, and see what then flows."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from csms.config import Settings
from csms.control.loop import Controller
from csms.control.profiles.sender import ProfileSender
from csms.control.profiles.verification import ENERGY_WINDOW_SECONDS, Measured, measure
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Charger
from csms.site.events import Reading
from csms.site.headroom import Headroom
from csms.site.profiles import ChargerProfiles
from csms.site.registry import ChargerRegistry
from csms.site.site_meters import Meter

TRIGGER_SECONDS = 10
"""How long a reading that was asked for may take."""
LONGEST_WAIT_SECONDS = 330
_LOOK_SECONDS = 0.25
_ATTEMPTS = 4


class Interrupted(Exception):
    """The checkup cannot go on. The message says why."""


class SessionEnded(Interrupted):
    pass


@dataclass(frozen=True, slots=True)
class Grant:
    """What came of asking for a limit."""

    amps: int | None
    """What the charger acknowledged. `None` if nothing."""
    no_room: bool = False


class Probe:
    def __init__(
        self,
        controller: Controller,
        charger: Charger,
        connector: int,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        headroom: Headroom,
        alerts: Alerts,
        clock: Callable[[], float],
    ) -> None:
        self.config = config
        self.chargers = chargers
        self.headroom = headroom
        self.alerts = alerts
        self.clock = clock
        self.charger = charger
        self.bay = charger.id, connector
        self.session = sessions.by_bay.get(self.bay)
        self.outlet = chargers.outlet(*self.bay)
        self.readings: list[Reading] = []
        """The live ones since the checkup began."""
        self.answers_triggers: bool | None = None
        self._controller = controller
        self._sessions = sessions
        self._read_at = 0.0

    @property
    def sender(self) -> ProfileSender:
        """Raises if the charger or the car has gone."""
        sender = self._controller.dispatcher.sender(self.charger.id)
        if sender is None:
            raise Interrupted("The charger went offline.")
        if self.session is not None and not self.session.active:
            raise SessionEnded("The session ended.")
        return sender

    @property
    def held(self) -> ChargerProfiles:
        return self._controller.installed.of(self.charger)

    @property
    def settle_seconds(self) -> float:
        """How long a car gets to follow a limit."""
        return self._controller.verifier.settle_seconds + 2

    def meters(self) -> list[Meter]:
        """The site's meters of load, on the circuits that feed the charger."""
        meters = (m for m in self.headroom.meters.values() if m.config.measures != "solar")
        return [m for m in meters if self._is_behind(self.charger.id, m.config.circuit)]

    def other_cars_w(self, circuit: str) -> dict[int, float]:
        """What each other session behind a circuit is taken to draw now."""
        return {
            session.id: session.draw.expected_w
            for bay, session in self._sessions.by_bay.items()
            if bay != self.bay and self._is_behind(bay[0], circuit)
        }

    def _is_behind(self, charger: str, circuit: str) -> bool:
        return circuit in self.chargers.wiring.path(self.chargers.settings(charger).circuit)

    async def until(self, done: Callable[[], bool], seconds: float) -> bool:
        deadline = self.clock() + seconds
        while self.sender and not done():
            if self.clock() >= deadline:
                return False
            await asyncio.sleep(_LOOK_SECONDS)
        return True

    async def wait(self, seconds: float) -> None:
        await self.until(lambda: False, seconds)

    def try_profiles_anew(self) -> None:
        self._controller.dispatcher.start_over(self.sender.commands)

    async def ask_for(self, amps: int) -> Grant:
        """Put a limit in place of the plan. It is fitted and guarded, so it may come out lower."""
        controller, session = self._controller, self.session
        assert session is not None
        plans = controller.plans
        controller.force(self.bay, amps)

        def acknowledged() -> bool:
            if self.held.ignores_limits:  # It is held to a low limit, whatever is asked.
                return session.draw.limit_at > 0
            target = controller.dispatcher.targets.get(self.bay)
            return (
                controller.plans > plans
                and target is not None
                and target.schedule.amps == session.draw.limit_amps
            )

        config = self.config
        patience = config.site.plan_timeout + 3 * config.server.call_timeout
        await self.until(lambda: self.sender.variant is None or acknowledged(), patience)
        if self.sender.variant is None or not acknowledged():
            return Grant(None, no_room=self.sender.blocked)
        granted = session.draw.limit_amps
        return Grant(granted, no_room=granted == 0 < amps and not self.held.ignores_limits)

    def hand_back(self) -> None:
        self._controller.force(self.bay, None)

    async def reading(self) -> Reading | None:
        """A fresh one: by trigger if the charger answers those, or else its next of its own."""
        seen = len(self.readings)

        def arrived() -> bool:
            return len(self.readings) > seen

        if self.answers_triggers is not False:
            for connector in (self.bay[1], None):
                asked = await self.sender.commands.ask_for_reading(connector)
                if asked and await self.until(arrived, TRIGGER_SECONDS):
                    self.answers_triggers = True
                    return self.readings[-1]
            self.answers_triggers = bool(self.answers_triggers)
        interval = self.config.server.meter_interval
        seconds = min(LONGEST_WAIT_SECONDS, 2 * interval + TRIGGER_SECONDS) if self.session else 0
        return self.readings[-1] if await self.until(arrived, seconds) else None

    async def trial(self, amps: int) -> tuple[Grant, Measured | None]:
        """Ask for a limit, and measure under it. If the room changes meanwhile, measure again."""
        assert self.session is not None
        draw = self.session.draw
        for _ in range(_ATTEMPTS):
            grant = await self.ask_for(amps)
            if grant.amps is None or grant.no_room:
                break
            granted_at = draw.limit_at
            flow = await self._flow(grant.amps)
            # A change after the reading may be the server's answer to that very reading.
            if flow is None or granted_at == draw.limit_at or draw.limit_at >= self._read_at:
                return grant, flow
        return grant, None

    def take(self, reading: Reading) -> None:
        self.readings.append(reading)
        self._read_at = self.clock()

    async def _flow(self, limit_amps: int) -> Measured | None:
        """What flows once the car has had time to follow. `None` if the charger does not tell."""
        if not self.readings:
            return None
        await self.wait(self.settle_seconds)
        first = await self.reading()
        if first is None:
            return None
        if measured := measure(first, self.outlet, limit_amps):
            return measured
        if first.import_wh is None:
            return None
        await self.wait(ENERGY_WINDOW_SECONDS)
        last = await self.reading()
        if last is None or last.import_wh is None or last.at <= first.at:
            return None
        registers_wh = first.import_wh, last.import_wh
        step_wh = next((s for s in (1000, 100) if all(wh % s == 0 for wh in registers_wh)), 10)
        taken_wh, hours = float(last.import_wh - first.import_wh), (last.at - first.at) / 3600
        least, most = (
            measure(Reading(at=last.at, power_w=max(0.0, wh) / hours), self.outlet, limit_amps)
            for wh in (taken_wh - step_wh, taken_wh + step_wh)
        )
        return Measured(least.least_amps, most.most_amps) if least and most else None
