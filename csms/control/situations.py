"""Read from the live site all that explains one car. Nothing here changes anything."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from csms.billing.account import Confirmation
from csms.billing.service import Billing
from csms.config import Settings
from csms.control.allocation.allocator import LimitAllocator
from csms.control.cuts import NOTICEABLE_KWH, Cut, guarantee_of, loss_of
from csms.control.planning.instances import MechanismInstances
from csms.control.planning.progress import left_kwh, max_amps
from csms.control.planning.runner import MechanismRunner
from csms.control.profiles.dispatch import Dispatcher
from csms.control.profiles.guard import Guard
from csms.control.slots import Slots
from csms.control.steps import ControlSteps
from csms.control.verdict import Bottleneck, Had, Rival, Situation, Verdict, verdict
from csms.site.active_sessions import ActiveSessions
from csms.site.chargers import Bay
from csms.site.headroom import Headroom
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.site.wishes import Wish, Wishes
from mechanisms import registry
from mechanisms.protocol import Mechanism
from mechanisms.quote.tiers import Tiers
from mechanisms.reasons import Reason, behind, reason

FRESH_SECONDS, FRESH_INTERVALS = 300, 3


class Situations:
    def __init__(
        self,
        slots: Slots,
        steps: ControlSteps,
        planning: MechanismRunner,
        instances: MechanismInstances,
        allocator: LimitAllocator,
        dispatcher: Dispatcher,
        guard: Guard,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        wishes: Wishes,
        billing: Billing,
        headroom: Headroom,
        clock: Callable[[], float],
    ) -> None:
        self._slots = slots
        self._steps = steps
        self._planning = planning
        self._instances = instances
        self._allocator = allocator
        self._dispatcher = dispatcher
        self._guard = guard
        self._config = config
        self._chargers = chargers
        self._sessions = sessions
        self._wishes = wishes
        self._billing = billing
        self._headroom = headroom
        self._clock = clock

    def verdict(self, session: Session) -> Verdict:
        return verdict(self.of(session))

    def of(self, session: Session) -> Situation:
        bay, draw, wish = _bay(session), session.draw, self._wishes.of(session)
        steered, target = self._allocator.steerable(bay), self._dispatcher.targets.get(bay)
        kw, told = self._steps.plan_kw.get(session.id), self._told(session)
        view = self._planning.last_view
        first = view.slot if view else self._slots.at(self._clock())
        later = [slot for slot, power in enumerate(kw or ()) if slot and power > 0]
        cheaper = self._cheaper_slots(session, told)
        return Situation(
            reachable=self._reachable(session),
            authorised=session.authorised,
            steered=steered,
            tested=bay in self._allocator.forced,
            measured_w=None if steered else self._measured_w(session),
            limit_amps=draw.limit_amps,
            aimed_amps=target.schedule.amps if target and target.session == session.id else 0,
            declines=_declines(session),
            planned=kw is not None and not session.wish_changed,
            planned_now=bool(kw and kw[0] > 0),
            planned_from=self._slots.start(first + later[0]) if later else None,
            rests=self._allocator.rests(session),
            had=self._had(session, wish, any(kw or ())),
            priority=session.account.priority,
            owed=self._owed(session),
            on_course=_on_course(session),
            guessed_departure=_guessed_departure(session),
            limit_price=self._limit_price(session, wish),
            price=float(self._billing.posted_price(session)),
            cheaper_from=self._slots.start(first + cheaper[0]) if cheaper else None,
            cheaper_planned=bool(later) and later[0] in cheaper,
            told=told,
            bottlenecks=self._bottlenecks(session) if steered and not draw.limit_amps else (),
        )

    def cut(self, session: Session) -> Cut | None:
        """If what its driver confirmed can no longer be delivered: how much can, and why."""
        loss = loss_of(session) if session.active else None
        if loss is None or (confirmed := guarantee_of(session)) is None:
            return None
        cause = self._cause(session, confirmed)
        stated = session.request.departure if session.request else None
        if stated and 0 < stated - loss.by < self._slots.seconds:  # The time that was shown.
            loss = replace(loss, by=stated)
        return Cut(**asdict(loss), cause=cause)

    def _cause(self, session: Session, confirmed: Confirmation) -> Reason:
        bay, draw = _bay(session), session.draw
        if not self._reachable(session):
            return reason("charger_down")
        if not self._allocator.steerable(bay):
            return reason("unsteered")
        if _declines(session):
            return reason("declines")
        whole, own = self._chargers.outlet(*bay), self._chargers.outlet(*bay, session)
        amps = min(
            filter(None, (max_amps(self._chargers, session), draw.top_amps, draw.ceiling_amps))
        )
        kw = amps * own.watts_per_amp / 1000
        is_slower = kw < 0.95 * whole.max_amps * whole.watts_per_amp / 1000
        kwh, by = float(confirmed.kwh), confirmed.by
        # Over all the time that it was given: the time that is left shrinks whoever is at fault.
        if is_slower and kw * (by - confirmed.at) / 3600 < kwh - confirmed.had_kwh:
            return reason("slower_car", kw=kw)
        narrowed = (self._narrowed_by(name, w, until=by) for name, w in own.loads.items())
        if cause := next(filter(None, narrowed), None):
            return cause
        promise = session.promise
        requoted = promise is not None and promise.promised_kwh < kwh - NOTICEABLE_KWH
        if is_slower and requoted and draw.limit_amps >= amps:
            return reason("slower_car", kw=kw)
        return reason("less_than_planned")

    def _reachable(self, session: Session) -> bool:
        charger = self._chargers.get(session.charger)
        if charger is None or charger.id not in self._chargers.online:
            return False
        connector = charger.connectors.get(session.connector or 1)
        return "faulted" not in (charger.status, connector and connector.status)

    def _measured_w(self, session: Session) -> float | None:
        """Not needed of a steered charger: one that is measured over its limit stops being so."""
        draw, interval = session.draw, self._config.server.meter_interval
        at = draw.measured_at
        if at is None or self._clock() - at > max(FRESH_SECONDS, FRESH_INTERVALS * interval):
            return None
        if draw.declines_since is not None and draw.declines_since >= at:
            return 0.0
        return draw.power_w

    def _told(self, session: Session) -> Reason | None:
        if (promise := session.promise) is not None:
            return next(iter(behind(promise.why_now, promise.now_reasons)), None)
        return self._planning.waiting.get(session.car.id) if session.car else None

    def _cheaper_slots(self, session: Session, told: Reason | None) -> list[int]:
        """Counted from the last plan's. A habit may know of a longer stay than the site's guess."""
        view, car = self._planning.last_view, session.car
        if view is None or car is None:
            return []
        by_habit = told is not None and told.kind == "habit_cheaper"
        slots = len(view.supply) if by_habit else max(1, car.departure - view.slot)
        tiers = Tiers.of(view, slots)
        price = float(tiers.top[0])
        cheaper = (tiers.top < price - 1e-9) | (tiers.under(price, slots) > 0)
        return [int(slot) for slot in np.flatnonzero(cheaper) if slot]

    def _had_kwh(self, session: Session) -> float:
        return session.net_kwh + session.draw.unmetered_kwh(self._clock())

    def _owed(self, session: Session) -> bool:
        promise = session.promise
        return promise is not None and promise.promised_kwh > self._had_kwh(session) + 0.005

    def _had(self, session: Session, wish: Wish, planned: bool) -> Had | None:
        now, car, promise = self._clock(), session.car, session.promise
        if not planned and wish.energy_kwh - session.draw.unmetered_kwh(now) < NOTICEABLE_KWH:
            if wish.source == "request":
                return "has_asked"
            if session.guest and wish.source == "tag":
                return "has_code"
            return "has_enough" if wish.source in ("car", "soc") else "has_ration"
        if promise is None or car is None or car.battery is not None:
            return None
        if left_kwh(session, now)[0] >= NOTICEABLE_KWH:
            return None
        if loss_of(session):
            return "has_rest"
        booked_kwh = promise.promised_kwh + promise.extra_kwh
        return "has_promised" if booked_kwh >= NOTICEABLE_KWH else "nothing_booked"

    def _limit_price(self, session: Session, wish: Wish) -> float | None:
        account, car = session.account, session.car
        if "values" not in wish.named or account.fixed_price is not None:
            return None
        if account.bids:
            mechanism = registry.lookup(self._instances.of(session).name)
            prices = getattr(mechanism, "terms", Mechanism.terms) is not Mechanism.terms
            if not prices or car is None or car.at_posted_price or car.battery is not None:
                return None
        skip_kwh = session.draw.unmetered_kwh(self._clock()) + NOTICEABLE_KWH
        for block in wish.values:
            if (skip_kwh := skip_kwh - block.kwh) < 0:
                return block.price
        return None

    def _bottlenecks(self, session: Session) -> list[Bottleneck]:
        bay, guard, now = _bay(session), self._guard, self._clock()
        outlet, found = self._chargers.outlet(*bay, session), []
        # Until its phases are known at this current, room is needed on all that it might use.
        own_loads, _ = guard.imports.counted.get(bay, (outlet.loads, ()))
        for name, weight in own_loads.items():
            needed = outlet.min_amps * weight
            others = guard.could_draw(name, now) - guard.imports.amps_at(bay, now) * weight
            if self._headroom.limits[name] - others >= needed:
                continue
            rivals = [
                Rival(priority=other.account.priority, owed=self._owed(other))
                for there, other in self._sessions.by_bay.items()
                if other.draw.limit_amps > 0
                and self._allocator.steerable(there)
                and name in guard.imports.counted.get(there, ({}, ()))[0]
            ]
            missing = needed - (self._headroom.limits[name] - others)
            found.append(Bottleneck(rivals=rivals, narrowed_by=self._narrowed_by(name, missing)))
        return found

    def _narrowed_by(self, name: str, least: int, until: float = 0.0) -> Reason | None:
        """What takes most of a limit away from the steered cars, if all such take `least`."""
        guard, now, taken = self._guard, self._clock(), Counter[str]()
        for bay, (loads, _) in guard.imports.counted.items():
            if name in loads and not self._allocator.steerable(bay):
                kind = "held_unsteered" if bay[0] in self._chargers.online else "held_offline"
                taken[kind] += guard.imports.peak_amps(bay, now) * loads[name]
        lowered = self._headroom.lowered_by(name, until)
        if lowered:
            less = self._chargers.wiring.limits[name] - self._headroom.limits[name]
            taken[lowered[0]] = less or least  # It may be yet to begin.
        if not taken or taken.total() < least:
            return None
        why = reason(taken.most_common(1)[0][0])
        if lowered and lowered[0] == why.kind and lowered[1] is not None:
            return replace(why, figures={"until": lowered[1]})
        return why


def _bay(session: Session) -> Bay:
    return session.charger, session.connector or 1


def _guessed_departure(session: Session) -> float | None:
    """Not of a guest, whose page has no way to correct it."""
    report = None if session.guest else session.report
    return report.due_at if report and report.car.departure_is_guess else None


def _on_course(session: Session) -> bool:
    promise = session.promise
    keeps = promise is not None and not promise.short_kwh and loss_of(session) is None
    return keeps and guarantee_of(session) is not None


def _declines(session: Session) -> bool:
    draw = session.draw
    return draw.ceiling_amps == 0 or (draw.declines_since is not None and draw.limit_amps > 0)
