"""The control loop: plan at each slot and after each change, then aim the chargers."""

import asyncio
import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import structlog

from csms.billing.prices import PostedPrices, markup_for
from csms.billing.service import Billing
from csms.config import Settings
from csms.control.allocation.allocator import LimitAllocator
from csms.control.planning.agreements import Agreements
from csms.control.planning.instances import HostFactory, MechanismInstances
from csms.control.planning.market import LiveMarket
from csms.control.planning.offers import OfferDesk
from csms.control.planning.preview import Preview, Previews
from csms.control.planning.progress import DONE_KWH
from csms.control.planning.reports import Reports
from csms.control.planning.rewiring import rewire
from csms.control.planning.runner import MechanismRunner
from csms.control.planning.supply import LiveSupply
from csms.control.profiles.dispatch import Dispatcher, let_chargers_speak, wait_for_event
from csms.control.profiles.guard import Guard
from csms.control.profiles.hindsight import Hindsight
from csms.control.profiles.sender import Target
from csms.control.profiles.stray import StrayCurrent
from csms.control.profiles.verification import Verifier
from csms.control.slots import Slots
from csms.people.habits import Habits
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import (
    ChargerChanged,
    ChargerRemoved,
    ChargerSettingsChanged,
    HeadroomChanged,
    LiveReading,
    SessionEnded,
)
from csms.site.chargers import Bay
from csms.site.draw import wake_seconds
from csms.site.headroom import Headroom
from csms.site.installed import InstalledProfiles, ProfileReader
from csms.site.records import Decision, Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Request, Session
from csms.site.wishes import Wishes
from mechanisms.protocol import View

log = structlog.get_logger()

GATHER_SECONDS = 0.02
"""Changes that come this close together share one plan. It is per thousand chargers, above that:
a plan goes through them all, and would leave a crowd that is connecting little time."""
STALE_PLANS = 3
"""So many plans in a row are dropped because a charger came back while they were being made."""


class Controller:
    def __init__(
        self,
        planners: HostFactory,
        notes: Mapping[str, str],
        *,
        config: Settings,
        chargers: ChargerRegistry,
        installed: InstalledProfiles,
        sessions: ActiveSessions,
        wishes: Wishes,
        habits: Habits,
        prices: PostedPrices,
        billing: Billing,
        headroom: Headroom,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._chargers = chargers
        self._sessions = sessions
        self._headroom = headroom
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._config = config
        self._prices = prices
        self._wishes = wishes
        self._wake_seconds = wake_seconds(config.site.slot)
        self.slots = Slots(config.site.slot, config.site.timezone)
        agreements = Agreements(self.slots, billing, clock)
        self.instances = MechanismInstances(
            planners, notes, config=config, sessions=sessions, alerts=alerts, journal=journal
        )
        self.planning = MechanismRunner(
            self.instances,
            agreements,
            self._refit,
            sessions=sessions,
            alerts=alerts,
            journal=journal,
            clock=clock,
        )
        self._previews = Previews(planners)
        self._changed = asyncio.Event()
        self._headroom_changed = asyncio.Event()
        self.installed: ProfileReader = installed
        self.guard = Guard(
            config=config,
            chargers=chargers,
            installed=installed,
            sessions=sessions,
            headroom=headroom,
            events=events,
            clock=clock,
        )
        self.dispatcher = Dispatcher(
            self.guard,
            self._changed.set,
            config=config,
            chargers=chargers,
            installed=installed,
            sessions=sessions,
            alerts=alerts,
            journal=journal,
            events=events,
            clock=clock,
        )
        self._reports = Reports(
            self.slots,
            self.instances,
            config=config,
            chargers=chargers,
            sessions=sessions,
            wishes=wishes,
            billing=billing,
            journal=journal,
            clock=clock,
        )
        self._market = LiveMarket(
            self.slots,
            LiveSupply(
                self.slots,
                notes,
                config=config,
                chargers=chargers,
                sessions=sessions,
                prices=prices,
                headroom=headroom,
                journal=journal,
                clock=clock,
            ),
            self._reports,
            chargers=chargers,
            sessions=sessions,
            habits=habits,
            clock=clock,
        )
        self.allocator = LimitAllocator(
            self.guard,
            self.dispatcher,
            self._market,
            self.slots,
            config=config,
            chargers=chargers,
            installed=installed,
            sessions=sessions,
            headroom=headroom,
            alerts=alerts,
            journal=journal,
            clock=clock,
        )
        self.stray = StrayCurrent(
            chargers=chargers, installed=installed, sessions=sessions, alerts=alerts, clock=clock
        )
        self._hindsight = Hindsight(
            self.dispatcher,
            chargers=chargers,
            installed=installed,
            sessions=sessions,
            alerts=alerts,
            events=events,
        )
        self.verifier = Verifier(
            self.dispatcher,
            self.stray,
            config=config,
            chargers=chargers,
            installed=installed,
            sessions=sessions,
            alerts=alerts,
            journal=journal,
            clock=clock,
        )
        self._turn = asyncio.Lock()
        """Held by whoever may change a report or a mechanism's memory."""
        self._offers = OfferDesk(
            self.slots,
            self.instances,
            self._reports,
            self.planning,
            agreements,
            self._previews,
            self._view,
            journal=journal,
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
        for session in sessions.by_id.values():  # It may have started again meanwhile.
            session.draw.declines_since = None
        events.subscribe(ChargerChanged, lambda _: self._changed.set())
        events.subscribe(ChargerSettingsChanged, lambda _: self._on_settings_changed())
        events.subscribe(ChargerRemoved, lambda event: self.stray.forget(event.charger))
        events.subscribe(HeadroomChanged, lambda _: self.replan())
        events.subscribe(LiveReading, self._on_reading)
        events.subscribe(ChargerChanged, lambda event: self.stray.follow_sessions(event.charger))
        events.subscribe(SessionEnded, lambda event: self.verifier.session_ended(event.session))

    def replan(self) -> None:
        """Something that no charger reports has changed, such as a limit or a price."""
        self._changed.set()
        self._headroom_changed.set()
        self.dispatcher.wake_blocked()

    def post_prices(self) -> None:
        """Call it before the first session, and whenever the tariff has changed."""
        current = self.instances.current
        self._prices.post(markup_for(self._config.prices, current.name, current.options))

    def prices_changed(self) -> None:
        self.post_prices()
        self.replan()

    def force(self, bay: Bay, amps: int | None) -> None:
        """Put a fixed limit in place of the plan at one connector, or `None` to end that.

        It is fitted and guarded like any other, so the connector may get less.
        """
        if amps is None:
            self.allocator.forced.pop(bay, None)
        else:
            self.allocator.forced[bay] = amps
        self._changed.set()

    def mechanism_of(self, session: Session) -> str:
        return self.instances.of(session).name

    def remaining_kwh(self, session: Session) -> float:
        return self._market.remaining_kwh(session)

    async def change_mechanism(self, name: str, options: Mapping[str, Any]) -> None:
        """For sessions that start from now on. Raises `ValueError` or `TooManyChanges`."""
        self.instances.change(name, options)
        self.prices_changed()
        await self._journal.durable()

    async def preview(self, session: Session, request: Request) -> Preview:
        """What this request would bring if it were made now. Raises `PlanningError`."""
        return await self._offers.preview(session, request)

    async def confirm(
        self, session: Session, request: Request, acceptable: Callable[[Preview], bool]
    ) -> tuple[bool, Preview]:
        """Book and store the request, if what it brings is acceptable. Raises `PlanningError`."""
        async with self._turn:
            self._changed.set()
            booked, preview = await self._offers.confirm(session, request, acceptable)
            if booked:
                self.plan_kw[session.id] = self._steered_kw[session.id] = preview.kw or [0.0]
        await self._journal.durable()
        return booked, preview

    def standing(self, session: Session) -> Preview:
        """What its present plan brings."""
        return self._offers.of(session, self.plan_kw.get(session.id) or [0.0], self._clock())

    async def close(self) -> None:
        await self._previews.close()
        for instance in self.instances.all:
            await instance.planner.close()

    def _on_settings_changed(self) -> None:
        self._rewired = True
        self.replan()

    def _follow_wiring(self) -> None:
        for session in self._sessions.by_id.values() if self._rewired else ():
            if rewire(session, self._chargers, self._config.site.voltage):
                self._journal.save(session)
        self._rewired = False

    def _on_reading(self, event: LiveReading) -> None:
        charger, connector = event.charger, event.connector
        session = self._sessions.by_bay.get((charger.id, connector))
        known = session and (session.draw.terminals, session.draw.most_amps // 4)
        self.verifier.on_reading(charger, connector, event.reading)
        if session is None:
            return
        learned = known != (session.draw.terminals, session.draw.most_amps // 4)
        # A car is stopped on an estimate, which its meter may then prove wrong in either direction.
        if learned or (session.id in self._done) == bool(self._market.room_kwh(session)):
            self._changed.set()
        elif session.id in self._done and event.reading.soc is not None:
            wish = self._wishes.of(session)
            if wish.is_guess and wish.energy_kwh > DONE_KWH:  # It was full, and no longer is.
                self._changed.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._control())
            tasks.create_task(self._follow_headroom())

    async def _follow_headroom(self) -> None:
        """A meter goes stale, or a temporary limit begins, with no message to say so."""
        headroom = self._headroom
        while True:
            self._headroom_changed.clear()
            # Any reading may start a meter's time-out, so it is never waited for longer than that.
            stale = [meter.config.stale_after for meter in headroom.meters.values()]
            seconds = min([headroom.due_at - self._clock() + 0.001, 86400, *stale])
            await wait_for_event(self._headroom_changed, seconds)
            headroom.refresh()

    async def _control(self) -> None:
        clock = self._clock
        while True:
            self._changed.clear()
            try:
                async with self._turn:
                    wake_at = await self._step()
                self._alerts.end("control", "site")
            except Exception:
                # The chargers keep what they hold, which is safe however long this lasts.
                log.exception("control step failed")
                self._alerts.begin(
                    "control",
                    "site",
                    "Limits are not being updated. See the log, and restart the server.",
                )
                wake_at = clock() + 10
            await wait_for_event(self._changed, max(0.0, wake_at - clock()))
            await asyncio.sleep(GATHER_SECONDS * max(1, len(self._chargers.online) / 1000))

    async def _step(self) -> float:
        """Plan and aim once. Returns the moment by which the next plan is due."""
        self.verifier.forget_ended()
        self._headroom.refresh()
        self.post_prices()
        for instance in self.instances.retire():
            await instance.planner.close()
            await self._previews.forget(instance)
        now = self._clock()
        self._follow_wiring()
        self._notice_full_cars(now)
        self._reports.renew_all(now)
        view, sessions = self._view(now)
        steerable = self.allocator.steerable
        away = {s.id: bay for bay, s in self._sessions.by_bay.items() if not steerable(bay)}
        decided_by, kw = await self.planning.plan(view, sessions)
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
        targets = await self.allocator.aim(self._steered_kw)
        self._record(view, decided_by, targets)
        await let_chargers_speak()
        if self._changed.is_set():  # The targets may be out of date, and a plan is due anyway.
            return self._clock()
        return min(
            self.slots.start(view.slot + 1),
            self.allocator.due_at,
            self._first_done(view, targets),
            *(s.draw.full_at(now, self._wake_seconds) for s in self._sessions.by_bay.values()),
        )

    def _take_plan(self, away: Mapping[int, Bay]) -> None:
        """A plan gives nothing to the cars that are `away`, and keeps their room from the rest."""
        returned = any(map(self.allocator.steerable, away.values()))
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

    def _view(self, now: float, trial: Session | None = None) -> tuple[View, dict[str, Session]]:
        reserved, steerable = self.allocator.reserved(), self.allocator.steerable
        return self._market.view(now, steerable, reserved.now, reserved.for_good, trial)

    async def _refit(self) -> None:
        """Fit the last plan to any change of room."""
        if self._changed.is_set():
            await self.allocator.aim(self._steered_kw)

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
            if watts > 0 and bay not in self.allocator.forced:
                kwh, plan = self._market.room_kwh(session), self.plan_kw[session.id]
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
