"""The control loop: plan at each slot and after each change, then aim the chargers."""

import asyncio
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import structlog

from csms.control.allocation import Allocator, Demand
from csms.control.dispatch import Dispatcher, wait_for_event
from csms.control.guard import Guard
from csms.control.market import LiveMarket, max_amps
from csms.control.planner import Planned, Planner, PlanningError
from csms.control.slots import Slots
from csms.control.steering import Target
from csms.site.chargers import Charger
from csms.site.records import Decision
from csms.site.sessions import Session
from csms.site.site import Bay, Site
from mechanisms.baselines import EqualShare
from mechanisms.fit import Claim
from mechanisms.protocol import View

log = structlog.get_logger()

GATHER_SECONDS = 0.02
"""Changes that come this close together share one plan."""
MECHANISM_RETRY_SECONDS = 60


@dataclass(frozen=True, slots=True)
class _Reserved:
    """The loads of connectors that cannot be steered."""

    now: Counter[str]
    for_good: Counter[str]
    all_connectors: Counter[str]
    """One amp at every connector, steerable or not."""


class Controller:
    def __init__(self, site: Site, planner: Planner, notes: Mapping[str, str]) -> None:
        settings = site.config.site
        self._site = site
        self._planner = planner
        self._changed = asyncio.Event()
        self.slots = Slots(settings.slot, settings.timezone)
        self.guard = Guard(site)
        self.dispatcher = Dispatcher(site, self.guard, self._changed.set)
        self._market = LiveMarket(site, self.slots)
        self._allocator = Allocator(settings.fallback_after)
        self._memory = notes.get(self._market.key, "{}")
        self._retry_at = -math.inf
        self._decision: Decision | None = None
        self._slot: int | None = None
        self.plan_kw: dict[int, list[float]] = {}
        """For each session, the last plan's power in each slot from the one that it was made in."""
        self.plans = 0
        site.on_change = self._on_change

    def _on_change(self, charger: Charger) -> None:
        self.dispatcher.changed(charger)
        self._changed.set()

    async def run(self) -> None:
        clock = self._site.clock
        while True:
            self._changed.clear()
            try:
                wake_at = await self._step()
                self._site.alerts.end("control", "site")
            except Exception:
                # The chargers keep what they hold, which is safe however long this lasts.
                log.exception("control step failed")
                self._site.alerts.begin(
                    "control", "site", "Limits are not being updated; see the log."
                )
                wake_at = clock() + 10
            await wait_for_event(self._changed, max(0.0, wake_at - clock()))
            await asyncio.sleep(GATHER_SECONDS)

    async def _step(self) -> float:
        """Plan and aim once. Returns the moment by which the next plan is due."""
        reserved = self._reserved()
        view, sessions = self._market.view(self._steerable, reserved.now, reserved.for_good)
        decided_by, kw = await self._plan(view, sessions)
        if view.slot != self._slot:
            self._allocator.turns.next_slot()
            self._slot = view.slot
        # A session that the mechanism was not shown needs nothing, unless it came meanwhile.
        self.plan_kw = {
            s.id: [0.0] for s in self._site.bays.values() if not (s.wish_changed and s.authorised)
        }
        self.plan_kw |= {session.id: kw.get(car) or [0.0] for car, session in sessions.items()}
        self.plans += 1
        targets = self._aim()
        self._record(view, decided_by, targets)
        return min(
            self.slots.start(view.slot + 1),
            self._allocator.renewal_at,
            self._first_done(view, targets),
        )

    async def _plan(
        self, view: View, sessions: Mapping[str, Session]
    ) -> tuple[str, dict[str, list[float]]]:
        site, name = self._site, self._site.config.site.mechanism
        if site.clock() >= self._retry_at:
            try:
                planned = await self._ask_mechanism(view)
            except PlanningError as error:
                self._retry_at = site.clock() + MECHANISM_RETRY_SECONDS
                site.alerts.begin(
                    "mechanism",
                    name,
                    f"Failed ({error}). Power is shared equally until it works again.",
                )
            else:
                site.alerts.end("mechanism", name)
                self._keep(planned, sessions)
                return name, planned.kw
        return "equal-share", {car: list(kw) for car, kw in EqualShare().plan(view, {}).items()}

    async def _ask_mechanism(self, view: View) -> Planned:
        """While a slow mechanism thinks, the last plan is still fitted to any change of room."""
        job = asyncio.ensure_future(self._planner.plan(view, self._memory))
        try:
            while not (await asyncio.wait([job], timeout=0.5))[0]:
                if self._changed.is_set():
                    self._aim()
            return job.result()
        finally:
            job.cancel()

    def _keep(self, planned: Planned, sessions: Mapping[str, Session]) -> None:
        """Prices and memory are stored together, so that a restart finds them in step."""
        journal = self._site.journal
        if planned.memory != self._memory:
            self._memory = planned.memory
            journal.note(self._market.key, planned.memory)
        for car, session in sessions.items():
            if session.active and session.bill.leg.terms != planned.terms[car]:
                session.bill.leg.terms = planned.terms[car]
                journal.save(session)

    def _steerable(self, bay: Bay) -> bool:
        steering = self.dispatcher.steering(bay[0])
        return steering is not None and steering.steerable(bay[1])

    def _reserved(self) -> _Reserved:
        site = self._site
        reserved = _Reserved(Counter(), Counter(), Counter())
        for charger in site.chargers:
            if charger.standing != "accepted":
                continue
            loads = site.loads(charger.id)
            steering = self.dispatcher.steering(charger.id)
            refuses = charger.default_amps is None and (steering is None or steering.form is None)
            for number, connector in charger.connectors.items():
                bay = charger.id, number
                amps = 0 if self._steerable(bay) else self.guard.peak_amps(bay)
                for name, weight in loads.items():
                    reserved.all_connectors[name] += weight
                    reserved.now[name] += amps * weight
                    if refuses and not connector.holding.covered:
                        reserved.for_good[name] += amps * weight
        return reserved

    def _aim(self) -> dict[Bay, Target]:
        site, limits = self._site, self._site.wiring.limits
        reserved = self._reserved()
        room = {name: max(0, limit - reserved.now[name]) for name, limit in limits.items()}
        even_amps = {
            name: limits[name] // weight for name, weight in reserved.all_connectors.items()
        }
        bays = {
            bay: s for bay, s in site.bays.items() if s.id in self.plan_kw and self._steerable(bay)
        }
        # Spare amps go to whoever leaves first.
        order = sorted(
            bays, key=lambda bay: (getattr(bays[bay].bill.leg.car, "departure", 0), bays[bay].id)
        )
        demands = [self._demand(bay, bays[bay]) for bay in order]
        schedules = self._allocator.schedules(demands, room, even_amps, site.clock())
        targets = {bay: Target(session.id, schedules[session.id]) for bay, session in bays.items()}
        self.dispatcher.aim(targets)

        for name, limit in limits.items():
            if reserved.now[name] > limit:
                message = (
                    "Chargers that are not under control could together draw more than this limit."
                )
                site.alerts.begin("overcommitted", name, message)
            else:
                site.alerts.end("overcommitted", name)
        return targets

    def _demand(self, bay: Bay, session: Session) -> Demand:
        site = self._site
        wants_more = session.authorised and self._market.remaining_kwh(session) > 0
        steering, last = self.dispatcher.steering(bay[0]), self.dispatcher.targets.get(bay)
        kw = self.plan_kw[session.id][0] if wants_more else 0.0
        return Demand(
            session=session.id,
            claim=Claim(
                key=session.id,
                amps=kw * 1000 / site.watts_per_amp(session.charger),
                min_amps=site.settings(session.charger).min_amps,
                max_amps=max_amps(site, session),
                loads=site.loads(session.charger),
            ),
            wants_more=wants_more,
            one_period=steering is None or steering.form is None or steering.form.periods == 1,
            last=last.schedule if last and last.session == session.id else None,
        )

    def _first_done(self, view: View, targets: Mapping[Bay, Target]) -> float:
        """When the first car will have had all that it asked for, or that is planned for it."""
        site, seconds = self._site, math.inf
        for bay, target in targets.items():
            session = site.bays[bay]
            watts = target.schedule.amps * site.watts_per_amp(session.charger)
            if watts == session.granted_w:
                watts = int(session.expected_w)
            if watts > 0:
                kwh, plan = self._market.remaining_kwh(session), self.plan_kw[session.id]
                if len(plan) > 1 and min(plan) >= 0:
                    kwh = min(kwh, float(view.hours(len(plan)) @ plan))
                seconds = min(seconds, kwh * 3.6e6 / watts)
        return site.clock() + max(1.0, seconds)

    def _record(self, view: View, decided_by: str, targets: Mapping[Bay, Target]) -> None:
        decision = Decision(
            at=self._site.clock(),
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
            self._site.journal.append(decision)
