"""Keep each session's report to its mechanism in step with what its driver wants."""

import math
from dataclasses import replace

from csms.billing.service import Billing
from csms.config import Settings
from csms.control.discharge import lent_battery
from csms.control.planning.instances import MechanismInstances
from csms.control.planning.progress import DONE_KWH, exported_kwh, kept_kwh, usable_kw
from csms.control.planning.rewiring import as_wired
from csms.control.planning.standing import above_limit
from csms.control.slots import HORIZON_SLOTS, Slots
from csms.site.active_sessions import ActiveSessions
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Report, Session
from csms.site.wishes import Wish, Wishes, agrees_to_terms, makes_promises, reported
from mechanisms import registry
from mechanisms.market import Block, Car


class Reports:
    def __init__(
        self,
        slots: Slots,
        instances: MechanismInstances,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        sessions: ActiveSessions,
        wishes: Wishes,
        billing: Billing,
        journal: Journal,
    ) -> None:
        self._slots = slots
        self._instances = instances
        self._config = config
        self._chargers = chargers
        self._sessions = sessions
        self._wishes = wishes
        self._billing = billing
        self._journal = journal

    def renew_all(self, now: float) -> None:
        for session in self._sessions.by_bay.values():
            if session.authorised and self.renew(session, now):
                self._journal.save(session)

    def renew(self, session: Session, now: float) -> bool:
        """Make its report anew if the wish has changed or the last has run out. It is not saved."""
        car = self.standing(session, self._slots.at(now))
        if car is not None and not session.wish_changed:
            if self._outrun(session, now):
                session.horizon_ends = 0.0
            elif not self._guess_was_low(session, car, now):
                return False
        self._open(session, self._wishes.of(session), now)
        return True

    def standing(self, session: Session, slot: int) -> Car | None:
        report = session.report
        if report is None or report.mechanism != self._instances.of(session).key:
            return None
        return report.car if report.car.arrival <= slot < report.car.departure else None

    def _guess_was_low(self, session: Session, car: Car, now: float) -> bool:
        if car.need_kwh - kept_kwh(session, now) > DONE_KWH:
            return False
        wish = self._wishes.of(session)
        return wish.is_guess and wish.energy_kwh - session.draw.unmetered_kwh(now) > DONE_KWH

    def _outrun(self, session: Session, now: float) -> bool:
        """Whether the meter has leapt past what a report cut short by the horizon could be given."""
        report = session.report
        if report is None or report.due_at < session.horizon_ends:
            return False
        seconds = now - report.opened_at + 2 * self._config.server.meter_interval
        taken_wh = session.imported.trusted_wh - report.imported_wh
        return taken_wh > 1.25 * report.car.max_kw * seconds / 3.6

    def _open(self, session: Session, wish: Wish, now: float) -> None:
        instance, last = self._instances.of(session), session.report
        mechanism = registry.lookup(instance.name)
        # One that began before drivers were asked for consent keeps the terms that it had.
        agrees = agrees_to_terms(wish, mechanism) or session.account.carried_over is not None
        car = self._car(session, wish, now)
        wish, bids = self._for_group(session, wish), session.account.bids
        agrees &= bids
        car = reported(car, wish, mechanism, agrees=agrees)
        if last is not None and last.car.at_posted_price == car.at_posted_price:
            car = replace(car, driver=last.car.driver)  # The same driver meets the same prices.
        # Who asks for something is held to its promise too, unless the posted price is lower.
        promised = bids and session.request is not None and makes_promises(mechanism)
        if not self._same_loan(session, car, now):
            bill = self._billing.bill(session)
            if session.plans_changed:
                session.account.withdraw_confirmations(now)
            if last and last.takes_terms and makes_promises(mechanism):
                session.account.forget_unanswered()
            session.account.agree(now, at_most_posted=not agrees)
            session.report = Report(
                car=car,
                number=last.number + 1 if last else 1,
                mechanism=instance.key,
                opened_at=now,
                due_at=self._slots.start(car.departure),
                imported_wh=session.imported.trusted_wh,
                exported_wh=session.exported.trusted_wh,
                earlier_payment=float(bill.amount - bill.fee),
                takes_terms=agrees or car.battery is not None or promised,
            )
        session.wish_changed = session.plans_changed = False

    def _for_group(self, session: Session, wish: Wish) -> Wish:
        """A driver's limit is on the price that they pay, and a mechanism knows only the site's.

        A car that does not bid keeps values only as such a limit, and at a fixed price has none.
        """
        account, named = session.account, "values" in wish.named
        if not account.bids:
            limits = named and account.fixed_price is None
            wish = replace(wish, values=wish.values if limits else (), offered_kwh=0.0)
        if named and (extra := float(self._billing.group_extra(session))):
            values = (Block(block.kwh, max(0.0, block.price - extra)) for block in wish.values)
            wish = replace(wish, values=tuple(values))
        return wish

    def above_limit(self, session: Session, now: float) -> bool:
        return above_limit(session, self._billing, now)

    def _car(self, session: Session, wish: Wish, now: float) -> Car:
        slot, last = self._slots.at(now), session.report
        horizon = self._slots.at(session.horizon_ends + self._slots.seconds / 2)
        if not slot < horizon <= slot + HORIZON_SLOTS:
            horizon = slot + HORIZON_SLOTS
            session.horizon_ends = self._slots.start(horizon)
        name = f"{session.id}.{last.number + 1 if last else 1}"
        car = Car(
            id=name,
            driver=name if last else str(session.id),
            arrival=slot,
            departure=min(horizon, max(slot + 1, self._slots.at(wish.departure))),
            max_kw=0.0,
            battery=lent_battery(self._chargers, session) if session.account.bids else None,
        )
        return as_wired(car, session, self._chargers, self._config.site.voltage)

    def _same_loan(self, session: Session, new: Car, now: float) -> bool:
        """Whether a report under which the car has exported still says all that a new one would.

        A new report would price the export and the refill apart, and so lose what lending is worth.
        """
        report = session.report
        if report is None or report.mechanism != self._instances.of(session).key:
            return False
        old = report.car
        if not (exported_kwh(session) and old.battery and new.battery):
            return False
        goals_kwh = old.battery.kwh + old.need_kwh, new.battery.kwh + new.need_kwh
        return (
            (old.departure, old.shares) == (new.departure, new.shares)
            and old.battery == replace(new.battery, kwh=old.battery.kwh)
            and math.isclose(*goals_kwh, abs_tol=DONE_KWH)
            and usable_kw(self._chargers, session, old, now) <= new.max_kw
        )
