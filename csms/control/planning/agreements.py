"""Hand a mechanism's prices and promises to billing."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from csms.billing.account import Confirmation
from csms.billing.money import rounded
from csms.billing.service import Billing
from csms.control.planning.process import Asked, PlanResult
from csms.control.slots import Slots
from csms.site.sessions import Report, Session
from mechanisms.protocol import Explanation, PriceList
from mechanisms.reasons import behind, reason
from mechanisms.settlement import exact

_LIMITED = ("rest_too_dear", "rest_above_limit")


class Agreements:
    def __init__(self, slots: Slots, billing: Billing, clock: Callable[[], float]) -> None:
        self._slots = slots
        self._billing = billing
        self._clock = clock

    def asked(self, sessions: Mapping[str, Session]) -> Asked:
        """The cars whose prices are wanted with the next plan.

        Terms that were carried over count from their own report, which a price list cannot continue.
        """
        return {
            car: "terms" if session.account.carried_over else "price list"
            for car, session in sessions.items()
            if session.report and session.report.takes_terms
        }

    def take(self, session: Session, planned: PlanResult) -> bool:
        """False if that changes nothing. The caller saves the session."""
        report = session.report
        assert report is not None
        prices, promise = planned.terms.get(report.car.id), planned.promises[report.car.id]
        priced, changed = report.takes_terms, False
        if isinstance(prices, PriceList):
            dated = [(self._slots.start(slot), terms) for slot, terms in prices.terms]
            session.account.fix_terms(dated, continues=prices.continues)
            report.takes_terms, changed = False, True
            if promise is not None and report.car.battery is None:
                report.promised_price = self._price_of(session, report, promise)
        elif priced:
            changed = session.account.state_terms(self._clock(), prices)
        if promise is not None:
            promise = self._as_billed(session, report, promise)
        if promise is not None and priced and session.account.carried_over is None:
            changed |= self._confirm(session, report, promise)
        changed |= promise != report.promise
        report.promise = promise
        return changed

    def _as_billed(self, session: Session, report: Report, promise: Explanation) -> Explanation:
        """A mechanism names the site's prices, whatever margin the driver's group has."""
        group, price = session.account.group, report.promised_price
        why = list(behind(promise.why_price, promise.price_reasons))
        request = session.request
        if request and request.confirmed and not request.values:  # Its driver gave no limit.
            why = [replace(r, kind="rest_not_guaranteed") if r.kind in _LIMITED else r for r in why]
        if group is not None and group.margin is not None:
            extra = float(self._billing.group_extra(session))
            if price is None:
                price = promise.price + extra * (promise.promised_kwh - session.earlier_kwh)
            if abs(extra) >= 0.0005:
                kind = "group_pays_more" if extra > 0 else "group_pays_less"
                why.append(reason(kind, price=abs(extra)))
        now = behind(promise.why_now, promise.now_reasons)
        # Wording them again is most of the work, and mostly changes nothing.
        if (tuple(why), now) != (promise.price_reasons, promise.now_reasons):
            promise = promise.because(why, now)
        return promise if price is None else replace(promise, price=price)

    def _price_of(self, session: Session, report: Report, promise: Explanation) -> float:
        """The session's whole bill, if the car gets what is promised and stays until it is due."""
        unmetered_kwh = session.draw.unmetered_kwh(report.opened_at)
        more_kwh = max(0.0, promise.promised_kwh - session.net_kwh - unmetered_kwh)
        ahead = (report.opened_at, unmetered_kwh), (report.due_at, more_kwh)
        return float(self._billing.estimate(session, ahead, report.due_at).payment)

    def _confirm(self, session: Session, report: Report, promise: Explanation) -> bool:
        """A wish's first promise is what its driver goes by. No later report can raise its price."""
        account, request = session.account, session.request
        if any(c.replaced_at is None and c.by > report.opened_at for c in account.confirmations):
            return False
        had_kwh = session.net_kwh + session.draw.unmetered_kwh(report.opened_at)
        account.confirmations.append(
            Confirmation(
                at=report.opened_at,
                kwh=round(exact(max(had_kwh, promise.promised_kwh)), 6),
                price=rounded(exact(promise.price), account.currency),
                by=report.due_at,
                had_kwh=had_kwh,
                is_ceiling=report.car.battery is None,
                covers_more=not (request and request.confirmed and not request.values),
            )
        )
        return True
