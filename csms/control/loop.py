"""The control loop and its parts: take a step at each slot, and after each change."""

import asyncio
from collections.abc import Callable, Mapping

import structlog

from csms.billing.prices import PostedPrices, markup_for
from csms.billing.service import Billing
from csms.config import Settings
from csms.control.allocation.allocator import LimitAllocator
from csms.control.cuts import CutWatch
from csms.control.newcomers import Newcomers
from csms.control.planning.agreements import Agreements
from csms.control.planning.instances import HostFactory, MechanismInstances
from csms.control.planning.market import LiveMarket
from csms.control.planning.offers import OfferDesk
from csms.control.planning.preview import Preview, Previews
from csms.control.planning.reports import Reports
from csms.control.planning.runner import MechanismRunner
from csms.control.planning.supply import LiveSupply
from csms.control.profiles.dispatch import Dispatcher, wait_for_event
from csms.control.profiles.guard import Guard
from csms.control.profiles.hindsight import Hindsight
from csms.control.profiles.stray import StrayCurrent
from csms.control.profiles.verification import Verifier
from csms.control.situations import Situations
from csms.control.slots import Slots
from csms.control.steps import ControlSteps
from csms.people.habits import Habits
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import (
    ChargerChanged,
    ChargerRemoved,
    ChargerSettingsChanged,
    HeadroomChanged,
    SessionEnded,
)
from csms.site.chargers import Bay
from csms.site.headroom import Headroom
from csms.site.installed import InstalledProfiles, ProfileReader
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Request, Session
from csms.site.wishes import Wishes

log = structlog.get_logger()

GATHER_SECONDS = 0.02
"""Changes that come this close together share one plan. It is per thousand chargers, above that:
a plan goes through them all, and would leave a crowd that is connecting little time."""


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
        self._headroom = headroom
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._config = config
        self._prices = prices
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
        self._steps: ControlSteps = ControlSteps(
            self._changed,
            self.slots,
            self._reports,
            self._market,
            self.planning,
            self.allocator,
            self.verifier,
            config=config,
            chargers=chargers,
            sessions=sessions,
            wishes=wishes,
            journal=journal,
            events=events,
            clock=clock,
        )
        self.situations = Situations(
            self.slots,
            self._steps,
            self.planning,
            self.instances,
            self.allocator,
            self.dispatcher,
            self.guard,
            config=config,
            chargers=chargers,
            sessions=sessions,
            wishes=wishes,
            billing=billing,
            headroom=headroom,
            clock=clock,
        )
        self._cuts = CutWatch(self.situations.cut, sessions=sessions, events=events, clock=clock)
        self._step_seconds = 0.0
        self._newcomers = Newcomers(
            self.allocator,
            lambda: self._step_seconds,
            sessions=sessions,
            wishes=wishes,
            billing=billing,
            events=events,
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
            self._steps.view,
            journal=journal,
            clock=clock,
        )
        for session in sessions.by_id.values():  # It may have started again meanwhile.
            session.draw.declines_since = None
        events.subscribe(ChargerChanged, lambda _: self._changed.set())
        events.subscribe(ChargerSettingsChanged, lambda _: self.replan())
        events.subscribe(ChargerRemoved, lambda event: self.stray.forget(event.charger))
        events.subscribe(HeadroomChanged, lambda _: self.replan())
        events.subscribe(ChargerChanged, lambda event: self.stray.follow_sessions(event.charger))
        events.subscribe(SessionEnded, lambda event: self.verifier.session_ended(event.session))

    @property
    def plans(self) -> int:
        return self._steps.plans

    @property
    def plan_kw(self) -> Mapping[int, list[float]]:
        return self._steps.plan_kw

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
                self._steps.booked(session, preview.kw or [0.0])
        await self._journal.durable()
        return booked, preview

    def standing(self, session: Session) -> Preview:
        """What its present plan brings."""
        return self._offers.of(session, self.plan_kw.get(session.id) or [0.0], self._clock())

    async def close(self) -> None:
        await self._previews.close()
        for instance in self.instances.all:
            await instance.planner.close()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._control())
            tasks.create_task(self._follow_headroom())
            tasks.create_task(self._newcomers.run())

    async def _follow_headroom(self) -> None:
        """A meter goes stale, or a temporary limit begins, with no message to say so."""
        headroom = self._headroom
        while True:
            self._headroom_changed.clear()
            # Any reading may start a meter's time-out, so it is never waited for longer than that.
            stale = [meter.config.stale_after for meter in headroom.meters.values()]
            stale += [dimming.stale_after] if (dimming := headroom.dimming.settings) else []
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
        began = self._clock()
        self._headroom.refresh()
        self.post_prices()
        for instance in self.instances.retire():
            await instance.planner.close()
            await self._previews.forget(instance)
        wake_at = await self._steps.run()
        self._step_seconds = self._clock() - began
        return min(wake_at, self._cuts.look())

    async def _refit(self) -> None:
        await self._steps.refit()
