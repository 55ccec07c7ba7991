"""From a plan in kW to a schedule for each connector that can be steered."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from csms.config import Settings
from csms.control.allocation.demand import Demand
from csms.control.allocation.discharges import Discharges
from csms.control.allocation.overcommitment import Overcommitment
from csms.control.allocation.pacing import Pacing
from csms.control.allocation.reserved import Reserved, floor_amps, reserved_loads
from csms.control.allocation.schedules import ScheduleBuilder, on_seen_phases
from csms.control.planning.market import LiveMarket
from csms.control.planning.progress import max_amps
from csms.control.profiles.dispatch import Dispatcher
from csms.control.profiles.guard import Guard
from csms.control.profiles.sender import Target
from csms.control.profiles.variants import takes_steps
from csms.control.slots import Slots
from csms.control.stretches import in_batches, let_chargers_speak
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.chargers import Bay
from csms.site.draw import FULL_MODULE_AMPS
from csms.site.headroom import Headroom
from csms.site.installed import ProfileReader
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from mechanisms.fit import Claim

_FORCED = 10_000.0
_CATCH_UP_SECONDS = 60
"""An urgent promise that got less than its plan is planned for again this soon."""


class LimitAllocator:
    def __init__(
        self,
        guard: Guard,
        dispatcher: Dispatcher,
        market: LiveMarket,
        slots: Slots,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        installed: ProfileReader,
        sessions: ActiveSessions,
        headroom: Headroom,
        alerts: Alerts,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._headroom = headroom
        self._clock = clock
        self._guard = guard
        self._dispatcher = dispatcher
        self._market = market
        self._slots = slots
        self._allocator = ScheduleBuilder(lambda: config.fallback_after)
        self._discharges = Discharges(
            guard,
            dispatcher,
            slots,
            self._due,
            config=config,
            chargers=chargers,
            alerts=alerts,
            journal=journal,
            clock=clock,
        )
        self._pacing = Pacing(config, slots)
        self._slot: int | None = None
        self._overcommitment = Overcommitment(guard, chargers=chargers, alerts=alerts, clock=clock)
        self.forced: dict[Bay, int] = {}
        """Amps that stand in for the plan at these connectors, within the fuse rule."""
        self.due_at = math.inf
        """When the last aim goes out of date."""
        self._planned: set[int] = set()
        """The sessions that the last aim had a report and a plan for."""
        self._admitted: dict[Bay, Session] = {}
        """Those that have begun their first charge ahead of that."""

    def steerable(self, bay: Bay) -> bool:
        sender = self._dispatcher.sender(bay[0])
        return sender is not None and sender.controllable(bay[1])

    def rests(self, session: Session) -> bool:
        """Whether it was paused so lately that it may not start again yet."""
        return session.draw.limit_amps == 0 and (
            (hold := self._pacing.hold(session, [1.0], self._clock())) is not None
            and hold.priority is None
        )

    def reserved(self) -> Reserved:
        return reserved_loads(
            self._guard, self._dispatcher, self._chargers, self._installed, self._clock()
        )

    def needs_cut(self) -> bool:
        """Whether the chargers hold more than some limit now allows."""
        now = self._clock()
        return any(
            account.total(name, now) > limit
            for account in (self._guard.imports, self._guard.exports)
            for name, limit in account.limits.items()
        )

    def awaits_plan(self, session: Session) -> bool:
        """Whether it could charge, but has had no power and no plan yet."""
        bay = session.charger, session.connector or 1
        return (
            session.id not in self._planned
            and self._sessions.by_bay.get(bay) is session
            and self._admitted.get(bay) is not session
            and session.draw.switched_at is None
            and bay not in self.forced
            and self.steerable(bay)
        )

    def admit(self, session: Session) -> None:
        """Begin the first charge of a car that `awaits_plan`, if no other has to pause for that."""
        bay, by_id = (session.charger, session.connector or 1), self._sessions.by_id
        demand, allotment = self._demand(bay, session, None, False), self._allocator.allotment
        charges = demand.floor_amps >= demand.claim.min_amps
        if charges or not demand.claim.priority or allotment.deadline <= self._clock():
            return
        bays = {session.id: bay}

        def may_give(key: int) -> bool:
            bays[key] = by_id[key].charger, by_id[key].connector or 1
            return self.steerable(bays[key])

        if schedules := allotment.admit(demand, by_id, may_give):
            self._admitted[bay] = session
            self._dispatcher.amend({bays[key]: Target(key, s) for key, s in schedules.items()})

    async def aim(self, plan_kw: Mapping[int, list[float]]) -> dict[Bay, Target]:
        limits, now = self._guard.imports.limits, self._clock()
        if self._slots.at(now) != self._slot:
            self._slot = self._slots.at(now)
            self._allocator.turns.next_slot()
            self._discharges.turns.next_slot()
        self.due_at = math.inf
        reserved = self.reserved()
        room = {name: max(0, limit - reserved.now[name]) for name, limit in limits.items()}
        lasting = {name: min(limit, self._headroom.lasting[name]) for name, limit in limits.items()}
        lasting_room = {name: max(0, most - reserved.now[name]) for name, most in lasting.items()}
        even_amps = {name: lasting[name] // w for name, w in reserved.all_connectors.items()}
        # Spare amps go to whoever leaves first.
        bays = {
            bay: session
            for bay, session in sorted(
                self._sessions.by_bay.items(), key=lambda item: _urgency(item[1])
            )
            if session.id in plan_kw and bay in reserved.steered
        }
        giving = self._discharges.schedules(bays, plan_kw, reserved, self.forced)
        giving = self._discharges.with_room_to_fail(giving, bays, room)
        demands: list[Demand] = []
        async for batch in in_batches(bays.items()):
            spoke = bool(demands)
            for bay, session in batch:
                if spoke and not (session.active and self.steerable(bay)):
                    del bays[bay]
                    giving.pop(session.id, None)
                else:
                    plan = plan_kw[session.id]
                    demands.append(self._demand(bay, session, plan, session.id in giving))
        await let_chargers_speak()  # Whatever changes meanwhile brings a new plan.
        self._planned = {s.id for s in bays.values() if s.report}
        if self._admitted:
            demands = self._with_admitted(demands, bays)
        schedules = self._allocator.schedules(demands, room, lasting_room, even_amps, now)
        if any(d.claim.firm and schedules[d.session].amps < d.claim.amps - 0.01 for d in demands):
            self._due(now + min(_CATCH_UP_SECONDS, self._slots.seconds))
        for key, schedule in giving.items():
            schedules[key] = replace(schedule, then_amps=schedules[key].amps)
        self.due_at = min(self.due_at, self._allocator.due_at)
        targets = {bay: Target(s.id, schedules[s.id]) for bay, s in bays.items() if s.active}
        self._dispatcher.aim(targets)

        self._due(self._overcommitment.check(reserved.now, reserved.setting_up, reserved.export))
        return targets

    def _with_admitted(self, demands: list[Demand], bays: dict[Bay, Session]) -> list[Demand]:
        """A plan that was made before a car came must leave it its first charge. Adds to `bays`."""
        for demand, (bay, session) in zip(demands, bays.items(), strict=True):
            demand.last = demand.last and self._dispatcher.aimed_at(
                bay, session.id
            )  # It may just have given way.
        self._admitted = {
            bay: session
            for bay, session in self._admitted.items()
            if self._sessions.by_bay.get(bay) is session and session.id not in self._planned
        }
        new = {bay: session for bay, session in self._admitted.items() if self.steerable(bay)}
        bays |= new
        keys = {session.id for session in new.values()}
        first = [self._demand(bay, session, None, False) for bay, session in new.items()]
        return first + [demand for demand in demands if demand.session not in keys]

    def _due(self, moment: float) -> None:
        if moment > self._clock():
            self.due_at = min(self.due_at, moment)

    def _demand(self, bay: Bay, session: Session, plan: list[float] | None, giving: bool) -> Demand:
        """A car with no `plan` yet is taken to want its first charge."""
        now, draw = self._clock(), session.draw
        sender = self._dispatcher.sender(bay[0])
        assert sender is not None and sender.variant is not None
        charger, outlet, car = (
            sender.charger,
            self._chargers.outlet(*bay, session),
            session.car,
        )
        remaining_kwh, room_kwh = self._market.left_kwh(session)
        plan_kw, wants_more = plan or [0.0], session.authorised and (remaining_kwh > 0 or not plan)
        most = max_amps(self._chargers, session)
        usable = draw.usable_amps(now, most)
        amps = max(0.0, plan_kw[0]) * 1000 / outlet.watts_per_amp if room_kwh else 0.0
        at_ev_limit = wants_more and usable < most and amps >= usable - 0.01
        if draw.ceiling_amps is not None:
            self._due(draw.probe_at)
        due_a_try = draw.ceiling_amps is None or now >= draw.probe_at
        if one_amp_more := at_ev_limit and usable > 0 and due_a_try:
            amps = usable = usable + 1  # To see whether it has come to take more.

        urgent = amps > 0 and session.promise is not None and session.promise.urgent
        priority, held_back = None, 0.0
        if bay in self.forced:
            amps, usable, at_ev_limit = self.forced[bay], most, False
            priority = _FORCED if amps else None
        elif giving:  # What it charges at once its discharge has ended.
            amps, priority = outlet.min_amps, 1.0
        elif (
            wants_more
            and usable
            and not urgent
            and (hold := self._pacing.hold(session, plan_kw, now))
        ):
            priority = hold.priority
            if hold.priority is None or amps < outlet.min_amps:
                self._due(hold.until)
            if hold.priority is None:
                amps, at_ev_limit, held_back = 0.0, False, amps

        # A car that is full may yet want to heat or cool, and its own timer may start it.
        full = not usable if wants_more else car is not None and car.amount_is_guess
        standby = full and session.authorised and not giving and bay not in self.forced
        trial_amps, min_amps = range(0), outlet.min_amps
        if draw.may_need_more and wants_more:
            trial_amps = range(draw.declined_amps + 1, min(most, FULL_MODULE_AMPS) + 1)
            limits = self._guard.imports.limits
            if all(
                (draw.declined_amps + 2) * w <= limits[name] for name, w in outlet.loads.items()
            ):
                min_amps = max(min_amps, min(most, draw.declined_amps + 2) if usable else 0)
        elif draw.is_yet_to_start and wants_more:  # When its timer goes off, it may need this much.
            enough = max(min_amps, min(most, FULL_MODULE_AMPS))
            trial_amps = range(enough, enough + 1)
        if draw.declines_since is not None and draw.ceiling_amps == 0 and now >= draw.probe_at:
            # Enough to see whether it still takes nothing.
            amps = min(amps, max(trial_amps, default=outlet.min_amps))

        exact = bay in self.forced or giving
        last_chance = car is not None and car.departure <= (self._slot or 0) + 2
        guessed = car is not None and car.departure_is_guess
        rise_band, band_ends = (
            (0, now) if exact or last_chance or urgent else self._pacing.rise_band(session, now)
        )
        if 1 < amps - draw.limit_amps <= rise_band + 1:
            self._due(band_ends)
        lasting = sender.variant.purpose != "session"
        all_loads = self._chargers.outlet(*bay).loads
        any_phases = lasting or draw.terminals is None
        loads = all_loads if any_phases else self._guard.outlet(charger, bay[1]).loads
        seen_amps = draw.terminals_up_to_amps if loads != all_loads else None
        seen = (loads, seen_amps) if seen_amps and seen_amps >= outlet.min_amps else None
        demand = Demand(
            session=session.id,
            claim=Claim(
                key=session.id,
                amps=amps,
                min_amps=min_amps,
                max_amps=usable,
                loads=all_loads if seen_amps else loads,
                priority=priority,
                firm=urgent and not self.forced,
                has_turn=draw.limit_amps > 0,
            ),
            wants_more=wants_more,
            one_period=giving or not takes_steps(charger, sender.variant),
            last=None if giving else self._dispatcher.aimed_at(bay, session.id),
            most_amps=most,
            watts_per_amp=outlet.watts_per_amp,
            floor_amps=floor_amps(self._guard, self._installed, charger),
            at_ev_limit=at_ev_limit and not giving,
            one_amp_more=one_amp_more,
            standby=standby,
            trial_amps=trial_amps,
            seen=seen,
            held_back=held_back,
            rise_band=rise_band,
            fall_band=0 if exact else 1,
            may_lag=not (urgent or at_ev_limit or (last_chance and not guessed)),
            urgent=urgent,
            planned_to_wait=not plan_kw[0] and self._can_wait(session, plan_kw, now),
            is_full=draw.stopped_itself,
        )
        raises = seen is not None and (min(amps, usable) >= seen[1] + 1 or (standby and trial_amps))
        return demand if raises else on_seen_phases(demand)

    def _can_wait(self, session: Session, plan_kw: list[float], now: float) -> bool:
        """A fallback that is put off begins within two leases, which must leave it a third."""
        lease, report = self._config.fallback_after, session.report
        stays = report is not None and report.due_at >= now + 3 * lease
        return stays and not any(plan_kw[: 1 + int(lease / self._slots.seconds)])


def _urgency(session: Session) -> tuple[int, int]:
    car = session.car
    return (car.departure if car else 0), session.id
