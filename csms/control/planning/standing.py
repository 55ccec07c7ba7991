"""Read from the sessions which cars do not bid, and what the others have been promised."""

from collections.abc import Mapping

import numpy as np

from csms.billing.service import Billing
from csms.control.planning.claims import Claim
from csms.control.planning.precedence import Standing
from csms.control.planning.progress import DONE_KWH, kept_kwh
from csms.site.sessions import Session
from mechanisms.protocol import Parked, View


def standing_of(
    view: View, sessions: Mapping[str, Session], loans: Mapping[str, Claim], now: float
) -> Standing:
    """`loans` are the last plan's schedules for lent batteries, which are firm if promised."""
    priorities = {car: s.account.priority for car, s in sessions.items() if not s.account.bids}
    owed_kwh, firm = {}, {}
    for parked in view.cars if priorities else ():
        car, session = parked.car, sessions[parked.car.id]
        if car.id in priorities:
            continue
        if car.battery is not None and session.promise is not None:
            firm[car.id] = loans.get(car.id) or _all_it_can_take(view, parked)
        elif (kwh := _owed_kwh(parked, session, now)) > DONE_KWH:
            owed_kwh[car.id] = kwh
    return Standing(priorities=priorities, owed_kwh=owed_kwh, firm=firm)


def above_limit(session: Session, billing: Billing, now: float) -> bool:
    """For a car that does not bid: whether its next kWh costs more than its driver allows."""
    car = session.car
    if session.account.bids or car is None or not car.values:
        return False
    price = float(billing.posted_price(session) - billing.group_extra(session))
    dear_kwh = sum(block.kwh for block in car.values if block.price < price - 1e-9)
    return dear_kwh > 0 and car.need_kwh - dear_kwh - kept_kwh(session, now) <= DONE_KWH


def _owed_kwh(parked: Parked, session: Session, now: float) -> float:
    if session.promise is not None:
        promised_kwh = session.promise.promised_kwh
    else:  # What was confirmed must still be there when a new report is quoted.
        open_ = (c for c in session.account.confirmations if c.replaced_at is None and c.by > now)
        promised_kwh = float(max((confirmation.kwh for confirmation in open_), default=0))
    # A battery that was lent without a promise is still owed what was taken out of it.
    refill_kwh = parked.exported_kwh if parked.car.battery else 0.0
    lacks_kwh = promised_kwh - parked.earlier_kwh - parked.received_kwh
    return min(parked.remaining_kwh, max(lacks_kwh, refill_kwh))


def _all_it_can_take(view: View, parked: Parked) -> Claim:
    car = parked.car
    kw = np.full(car.departure - view.slot, car.max_kw)
    return Claim(driver=car.driver, slot=view.slot, kw=kw, shares=car.shares, promised=True)
