"""Ask each mechanism for its own sessions' plan, keep its prices, and stand in if it fails."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace

import numpy as np

from csms.control.planning.agreements import Agreements
from csms.control.planning.claims import Claim, claims_of, with_share_now, without
from csms.control.planning.instances import MechanismInstance, MechanismInstances
from csms.control.planning.market import driver_of
from csms.control.planning.precedence import Precedence, precedence
from csms.control.planning.process import PlanningError, PlanResult
from csms.control.planning.standing import standing_of
from csms.control.slots import HORIZON_SLOTS
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.records import Journal
from csms.site.sessions import Session
from mechanisms.baselines import EqualShare
from mechanisms.market import Floats
from mechanisms.protocol import View
from mechanisms.reasons import Reason

MECHANISM_RETRY_SECONDS = 60
_ALERT_KWH, _ALERT_SHARE = 0.3, 0.02


class MechanismRunner:
    def __init__(
        self,
        instances: MechanismInstances,
        agreements: Agreements,
        meanwhile: Callable[[], Awaitable[None]],
        *,
        sessions: ActiveSessions,
        alerts: Alerts,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        """`meanwhile` is called twice a second while a slow mechanism thinks."""
        self._sessions = sessions
        self._alerts = alerts
        self._journal = journal
        self._clock = clock
        self._instances = instances
        self._agreements = agreements
        self._meanwhile = meanwhile
        self.last_view: View | None = None
        """The whole market, as of the last plan."""
        self._last_plans: list[tuple[View, PlanResult]] = []
        self._last_beside: dict[str, list[float]] = {}
        """The plans of the cars that do not bid."""
        self.waiting: dict[str, Reason] = {}
        """Why the last plan holds back cars without a promise, where their mechanism says."""

    def outlook_kw(self) -> Floats:
        """The site's net power in each slot of `last_view`, if all goes as planned."""
        claims = [c for view, p in self._last_plans for c in claims_of(view, p.kw, p.promises)]
        if self._last_beside and self.last_view is not None:
            cars = [p for p in self.last_view.cars if p.car.id in self._last_beside]
            left = replace(without(self.last_view, claims), cars=cars)
            claims += claims_of(left, self._last_beside, {})
        return sum((claim.kw for claim in claims), np.zeros(HORIZON_SLOTS))

    def divide(self, view: View, sessions: Mapping[str, Session]) -> Precedence:
        """Between the cars that do not bid, and the mechanisms. It changes nothing."""
        loans = {
            parked.car.id: Claim(
                driver=parked.car.driver,
                slot=last.slot,
                kw=np.array(planned.kw[parked.car.id]),
                shares=parked.car.shares,
                promised=True,
            )
            for last, planned in self._last_plans
            for parked in last.cars
            if parked.car.battery is not None and planned.promises.get(parked.car.id)
        }
        return precedence(view, standing_of(view, sessions, loans, self._clock()))

    async def plan(
        self, view: View, sessions: Mapping[str, Session]
    ) -> tuple[str, dict[str, list[float]]]:
        """Each mechanism plans its own sessions, the oldest first."""
        instances, names, plans = list(self._instances.all), [], []
        divided = self.divide(view, sessions)
        for instance in instances:
            own = self.view_for(instance, divided.market, sessions)
            name, planned = await self._plan_under(instance, own, sessions)
            names.append(name)
            plans.append((own, planned))
        self.last_view, self._last_plans = view, plans
        kw = {car: powers for _, planned in plans for car, powers in planned.kw.items()}
        kw = divided.with_plans(kw)
        self._last_beside = {car: kw[car] for car in divided.kw}
        self.waiting = {car: why for _, planned in plans for car, why in planned.waiting.items()}
        return "+".join(dict.fromkeys(names)), kw

    def view_for(
        self, instance: MechanismInstance, view: View, sessions: Mapping[str, Session]
    ) -> View:
        """Its own cars, in the room left by earlier mechanisms and by later ones' promises."""
        instances = self._instances
        if len(instances.all) == 1:
            return view
        place = instances.all.index(instance)
        claims = [
            claim
            for other_place, other in enumerate(instances.all)
            for claim in other.claims
            if claim.driver in view.drivers
            and (other_place < place or (other_place > place and claim.promised))
        ]
        others = {
            driver_of(s) for s in self._sessions.by_bay.values() if instances.of(s) is not instance
        }
        own = [p for p in view.cars if instances.of(sessions[p.car.id]) is instance]
        left = with_share_now(without(view, claims), view, own) if place else without(view, claims)
        return replace(left, cars=own, drivers=view.drivers - others)

    async def _plan_under(
        self, instance: MechanismInstance, view: View, sessions: Mapping[str, Session]
    ) -> tuple[str, PlanResult]:
        if self._clock() >= instance.retry_at:
            try:
                planned = await self.ask(instance, view, sessions)
            except PlanningError as error:
                instance.retry_at = self._clock() + MECHANISM_RETRY_SECONDS
                self._alerts.begin(
                    "mechanism",
                    instance.name,
                    f"Failed ({error}). Power is shared equally until it works again.",
                )
            else:
                instance.retry_at = -math.inf
                if all(
                    r.retry_at == -math.inf for r in self._instances.all if r.name == instance.name
                ):
                    self._alerts.end("mechanism", instance.name)
                self.keep(instance, view, planned, sessions)
                return instance.name, planned
        shares = EqualShare().plan(view, {})
        kw = {p.car.id: list(shares.get(p.car.id, ())) or [0.0] for p in view.cars}
        planned = PlanResult(kw, {}, {}, instance.memory)
        self._claim(instance, view, planned)
        return "equal-share", planned

    async def ask(
        self, instance: MechanismInstance, view: View, sessions: Mapping[str, Session]
    ) -> PlanResult:
        """Nothing comes of the answer unless it is kept. Raises `PlanningError`."""
        asked = self._agreements.asked(sessions)
        job = asyncio.ensure_future(instance.planner.plan(view, instance.memory, asked))
        try:
            while not (await asyncio.wait([job], timeout=0.5))[0]:
                await self._meanwhile()
            return job.result()
        finally:
            job.cancel()

    def keep(
        self,
        instance: MechanismInstance,
        view: View,
        planned: PlanResult,
        sessions: Mapping[str, Session],
    ) -> None:
        """Prices and memory are stored together, so that a restart finds them in step."""
        if planned.memory != instance.memory:
            instance.memory = planned.memory
            self._journal.note(instance.key, planned.memory)
        self._claim(instance, view, planned)
        for parked in view.cars:
            session = sessions.get(parked.car.id)
            if session is not None and session.active:
                if self._agreements.take(session, planned):
                    self._journal.save(session)
                self._watch_promise(session, view)

    def _claim(self, instance: MechanismInstance, view: View, planned: PlanResult) -> None:
        if len(self._instances.all) > 1:
            instance.claims = claims_of(view, planned.kw, planned.promises)

    def _watch_promise(self, session: Session, view: View) -> None:
        subject, promise = f"{session.charger}/{session.connector}", session.promise
        # A car that is full, or slows by itself, is nothing for the operator to act on.
        # Nor is a small shortfall, which comes and goes as plans are rounded to whole amps.
        # A share below the car's minimum is put off, and made up while there are slots left.
        car = session.car
        put_off_kwh = car.min_kw * view.slot_hours if car and car.departure > view.slot + 2 else 0
        spare_kwh = max(_ALERT_KWH, put_off_kwh)
        short = promise and promise.short_kwh > _ALERT_SHARE * promise.promised_kwh + spare_kwh
        if short and session.draw.ceiling_amps is None:
            message = (
                f"Session {session.id} will get less than it was promised, and pay less. Tell its"
                " driver, or make room: see the other alerts and any temporary limit."
            )
            self._alerts.begin("promise at risk", subject, message)
        else:
            self._alerts.end("promise at risk", subject)
