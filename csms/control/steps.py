"""One step of the control loop: bring the reports up to date, plan, and aim the chargers."""

import asyncio
import math
from collections.abc import Callable, Mapping
from functools import cache

from csms.config import Settings
from csms.control.allocation.allocator import LimitAllocator
from csms.control.planning.full_cars import FullCars
from csms.control.planning.market import LiveMarket
from csms.control.planning.progress import DONE_KWH
from csms.control.planning.reports import Reports
from csms.control.planning.rewiring import rewire
from csms.control.planning.runner import MechanismRunner
from csms.control.profiles.sender import Target
from csms.control.profiles.verification import Verifier
from csms.control.slots import Slots
from csms.control.stretches import in_batches, let_chargers_speak
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.changes import (
    ChargerSettingsChanged,
    LiveReading,
)
from csms.site.chargers import Bay
from csms.site.draw import wake_seconds
from csms.site.records import Decision, Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.wishes import Wishes
from mechanisms.protocol import View

STALE_PLANS = 3
"""So many plans in a row are dropped because a charger came back while they were being made."""
_UNHURRIED_SECONDS = 15
"""A car with a promise is on trial until its power is known. That news waits this long for others."""


class ControlSteps:
    def __init__(
        self,
        changed: asyncio.Event,
        slots: Slots,
        reports: Reports,
        market: LiveMarket,
        planning: MechanismRunner,
        allocator: LimitAllocator,
        verifier: Verifier,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        wishes: Wishes,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        """`changed` is set while something calls for another step."""
        self._changed = changed
        self._slots = slots
        self._reports = reports
        self._market = market
        self._planning = planning
        self._allocator = allocator
        self._verifier = verifier
        self._config = config
        self._chargers = chargers
        self._sessions = sessions
        self._wishes = wishes
        self._journal = journal
        self._clock = clock
        self._wake_seconds = wake_seconds(config.site.slot)
        self._full_cars = FullCars(
            allocator.steerable,
            chargers=chargers,
            sessions=sessions,
            wishes=wishes,
            journal=journal,
            events=events,
            clock=clock,
        )
        self._decision: Decision | None = None
        self.plan_kw: dict[int, list[float]] = {}
        """For each session, the last plan's power in each slot from the one that it was made in."""
        self._steered_kw: dict[int, list[float]] = {}
        """The same, but a car that could not be steered keeps its last plan from when it could."""
        self._stale_plans = 0
        self._rewired = True
        """Sessions may have been reported under other settings, also before a restart."""
        self.plans = 0
        self._done: set[int] = set()
        self._unhurried_at = 0.0
        self._unhurried: asyncio.TimerHandle | None = None
        events.subscribe(ChargerSettingsChanged, self._on_settings_changed)
        events.subscribe(LiveReading, self._on_reading)

    async def run(self) -> float:
        """Plan and aim once. Returns the moment by which the next plan is due."""
        self._verifier.forget_ended()
        now = self._clock()
        if self._unhurried:
            self._unhurried.cancel()
        self._unhurried = None
        self._unhurried_at = now + min(_UNHURRIED_SECONDS, self._slots.seconds / 20)
        self._follow_wiring()
        self._notice_full_cars(now)
        self._reports.renew_all(now)
        reserved, present, cars = self._allocator.reserved(), dict(self._sessions.by_bay), []
        away = {s.id: bay for bay, s in present.items() if bay not in reserved.steered}
        async for batch in in_batches(present.values()):
            cars += self._market.cars(now, batch, reserved.steered)
        view, sessions = self._market.view(
            now, present.values(), cars, reserved.now, reserved.for_good
        )
        decided_by, kw = await self._planning.plan(view, sessions)
        await let_chargers_speak()
        # A session that the mechanism was not shown needs nothing, unless it came meanwhile.
        self.plan_kw = {
            s.id: [0.0]
            for s in self._sessions.by_bay.values()
            if not (s.wish_changed and s.authorised)
        }
        self.plan_kw |= {session.id: kw.get(car) or [0.0] for car, session in sessions.items()}
        self.plans += 1
        self._done = {s.id for s in self._sessions.by_bay.values() if not self._market.room_kwh(s)}
        self._take_plan(away)
        targets = await self._allocator.aim(self._steered_kw)
        self._full_cars.follow(targets)
        self._record(view, decided_by, targets)
        await let_chargers_speak()
        if self._changed.is_set():  # The targets may be out of date, and a plan is due anyway.
            return self._clock()
        return min(
            self._slots.start(view.slot + 1),
            self._allocator.due_at,
            self._first_done(view, targets),
            *(s.draw.full_at(now, self._wake_seconds) for s in self._sessions.by_bay.values()),
        )

    def booked(self, session: Session, kw: list[float]) -> None:
        """It follows the offer that its driver confirmed, until the next plan."""
        self.plan_kw[session.id] = self._steered_kw[session.id] = kw

    def _take_plan(self, away: Mapping[int, Bay]) -> None:
        """A plan gives nothing to the cars that are `away`, and keeps their room from the rest."""
        returned = any(map(self._allocator.steerable, away.values()))
        self._stale_plans = self._stale_plans + 1 if returned else 0
        if returned:
            self._changed.set()
        last, fresh = self._steered_kw, not 0 < self._stale_plans <= STALE_PLANS
        self._steered_kw = {key: last[key] for key in self.plan_kw if key in last}
        if fresh:
            self._steered_kw |= {key: kw for key, kw in self.plan_kw.items() if key not in away}

    def _notice_full_cars(self, now: float) -> None:
        for session in self._sessions.by_bay.values():
            if session.draw.full_at(now, self._wake_seconds) <= now:
                promised_kwh = session.promise.promised_kwh if session.promise else 0.0
                session.draw.take_for_full(now, promised=promised_kwh > session.net_kwh + 0.1)
                self._journal.save(session)

    def view(self, now: float, trial: Session | None = None) -> tuple[View, dict[str, Session]]:
        """`trial` is a copy that stands in for its session."""
        reserved = self._allocator.reserved()
        present = [
            trial if trial and trial.id == s.id else s for s in self._sessions.by_bay.values()
        ]
        cars = self._market.cars(now, present, reserved.steered)
        return self._market.view(now, present, cars, reserved.now, reserved.for_good)

    async def refit(self) -> None:
        """Fit the last plan to any change of room, also to one that the running step is for."""
        if self._changed.is_set() or self._allocator.needs_cut():
            await self._allocator.aim(self._steered_kw)

    def _first_done(self, view: View, targets: Mapping[Bay, Target]) -> float:
        """When the first car will have had all that it asked for, or that is planned for it."""
        seconds, hours = math.inf, cache(view.hours)
        for bay, target in targets.items():
            session, amps = self._sessions.by_bay[bay], target.schedule.amps
            draw = session.draw
            watts = (
                draw.expected_w
                if amps == draw.limit_amps
                else amps * self._chargers.outlet(*bay, session).watts_per_amp
            )
            if watts > 0 and bay not in self._allocator.forced:
                kwh, plan = self._market.room_kwh(session), self.plan_kw.get(session.id, [0.0])
                if len(plan) > 1 and min(plan) >= 0 and max(plan) > 0:
                    kwh = min(kwh, float(hours(len(plan)) @ plan))
                elif plan[0] > 0:  # A lent battery has room beyond what it should leave with.
                    planned_kwh = plan[0] * float(hours(1)[0])
                    kwh = min(kwh, max(planned_kwh, self._market.remaining_kwh(session)))
                if plan[0] > 0 or kwh > 0:
                    seconds = min(seconds, kwh * 3.6e6 / watts)
        return self._clock() + max(1.0, seconds)

    def _record(self, view: View, decided_by: str, targets: Mapping[Bay, Target]) -> None:
        decision = Decision(
            at=self._clock(),
            slot=view.slot,
            mechanism=decided_by,
            planned_kw={str(session): round(kw[0], 2) for session, kw in self.plan_kw.items()},
            granted_amps={str(target.session): target.schedule.amps for target in targets.values()},
        )
        last, self._decision = self._decision, decision
        if last is None or (last.mechanism, last.granted_amps) != (
            decided_by,
            decision.granted_amps,
        ):
            self._journal.append(decision)

    def _on_settings_changed(self, _: ChargerSettingsChanged) -> None:
        self._rewired = True

    def _follow_wiring(self) -> None:
        for session in self._sessions.by_id.values() if self._rewired else ():
            if rewire(session, self._chargers, self._config.site.voltage):
                self._journal.save(session)
        self._rewired = False

    def _on_reading(self, event: LiveReading) -> None:
        charger, connector, session = event.charger, event.connector, event.session
        if session is None:
            self._verifier.on_reading(charger, connector, event.reading)
            return
        draw = session.draw
        terminals, most_amps = draw.terminals, draw.most_amps
        self._verifier.on_reading(charger, connector, event.reading)
        if draw.most_amps // 4 != most_amps // 4 and session.promise and not self._unhurried:
            seconds = max(0.0, self._unhurried_at - self._clock())
            self._unhurried = asyncio.get_running_loop().call_later(seconds, self._changed.set)
        # A car is stopped on an estimate, which its meter may then prove wrong in either direction.
        misjudged = (session.id in self._done) == bool(self._market.room_kwh(session))
        if misjudged or draw.terminals != terminals:
            self._changed.set()
        elif session.id in self._done and event.reading.soc is not None:
            wish = self._wishes.of(session)
            if wish.is_guess and wish.energy_kwh > DONE_KWH:  # It was full, and no longer is.
                self._changed.set()
