"""What a request gets and costs: a promise where the mechanism makes one, and else an estimate."""

from decimal import Decimal

from pydantic import BaseModel, Field

from csms.config.fields import Strict
from csms.control.planning.preview import Preview
from csms.site.billing import rounded
from csms.site.sessions import Request, Session
from csms.site.site import Site
from csms.web.context import Context
from csms.web.driver import times
from mechanisms.protocol import exact

NOTICEABLE_KWH = 0.1
_ANY_CAR_KW = 3.3
"""Hardly any car charges more slowly than this."""


class Seen(Strict):
    """The offer that the driver agrees to."""

    price: float = Field(allow_inf_nan=False)
    kwh: float = Field(allow_inf_nan=False)
    firm: bool


class Offer(BaseModel):
    """Amounts are for the whole session."""

    kwh: float
    price: float
    firm: bool
    departure: str
    by: str
    why: str
    caveat: str
    gives_back: bool

    def is_worse_than(self, seen: Seen) -> bool:
        return (
            self.price > seen.price
            or self.kwh < seen.kwh - NOTICEABLE_KWH
            or (seen.firm and not self.firm)
        )


async def offer_for(context: Context, session: Session, request: Request) -> Offer:
    """Raises `PlanningError`."""
    assert request.departure is not None
    preview = await context.controller.preview(session, request)
    return offer_of(context.site, session, preview, request.departure)


def standing_offer(context: Context, session: Session) -> Offer:
    """What the session's present plan comes to."""
    site, slots, leg = context.site, context.controller.slots, session.bill.leg
    now = site.clock()
    starts_at = slots.start(slots.at(now))
    plan = Preview(
        mechanism=leg.mechanism or "",
        car=leg.car,
        starts_at=starts_at,
        slot_seconds=slots.seconds,
        elapsed=(now - starts_at) / slots.seconds,
        kw=context.controller.plan_kw.get(session.id) or [0.0],
        terms=leg.terms,
        explanation=leg.promise,
        earlier_kwh=session.earlier_kwh,
        earlier_payment=session.bill.earlier_amount,
    )
    return offer_of(site, session, plan, site.wishes.of(session).departure)


def offer_of(site: Site, session: Session, plan: Preview, departure: float) -> Offer:
    car, promise = plan.car, plan.explanation
    if car is not None:  # A stay of less than a slot is planned to the end of that slot.
        departure = max(departure, plan.starts_at + plan.slot_seconds)
    if promise is not None:
        kwh, price, why = promise.promised_kwh, exact(promise.price), promise.why_price
    elif car is None:
        kwh, price = session.net_kwh, session.bill.payment
        why = "Your car has had that much already, so it gets no more."
    else:
        kwh, price, why = _estimate(site, session, plan, departure)
    return Offer(
        kwh=round(kwh, 2),
        price=float(rounded(price, session.bill.currency)),
        firm=promise is not None or car is None,
        departure=times.iso(site, departure),
        by=times.when(site, departure),
        why=why,
        caveat=_caveat(site, session, kwh, departure) if promise else "",
        gives_back=min(plan.kw) < 0,
    )


def _caveat(site: Site, session: Session, kwh: float, departure: float) -> str:
    """Until a car is measured, its promise takes it to be as fast as its charger."""
    draw, outlet = (
        session.draw,
        site.chargers.outlet(session.charger, session.connector or 1, session),
    )
    needed_kw = (kwh - session.net_kwh) * 3600 / max(1.0, departure - site.clock())
    shown_kw = draw.most_amps * outlet.watts_per_amp / 1000 if draw.terminals else 0.0
    if draw.top_amps is not None or needed_kw <= max(_ANY_CAR_KW, shown_kw):
        return ""
    return (
        f"This needs your car to take about {needed_kw:.0f} kW."
        " If it proves slower, you get less, and pay less."
    )


def _estimate(
    site: Site, session: Session, plan: Preview, departure: float
) -> tuple[float, Decimal, str]:
    assert plan.car is not None
    car, seconds, now = plan.car, plan.slot_seconds, site.clock()
    had_kwh = session.net_kwh - plan.earlier_kwh
    kw, why = plan.kw, "From the plan as it stands. Cars that come later can change it."
    if len(kw) == 1:  # The mechanism decides as it goes.
        kw = [kw[0] if kw[0] > 0 else car.min_kw] * (car.departure - car.arrival)
        why = (
            "If power stays as it is now. Cars that come and go change your share."
            if plan.kw[0] > 0
            else "A rough guess at the lowest charging speed, since your car's turn is not known."
        )
    net_kwh, cost, imported_kwh, exported_kwh = had_kwh, 0.0, 0.0, 0.0
    for slot, power in enumerate(kw):
        start = max(now, plan.starts_at + slot * seconds)
        end = min(departure, plan.starts_at + (slot + 1) * seconds)
        kwh = power * max(0.0, end - start) / 3600
        if car.battery is None or len(plan.kw) == 1:
            kwh = min(kwh, max(0.0, car.need_kwh - net_kwh))
        if kwh:
            rate = site.tariff.buy(start, end) if kwh > 0 else site.tariff.sell(start, end)
            net_kwh, cost = net_kwh + kwh, cost + kwh * float(rate)
            imported_kwh, exported_kwh = imported_kwh + max(0, kwh), exported_kwh + max(0, -kwh)
    if plan.terms is None:
        return plan.earlier_kwh + net_kwh, session.bill.payment + exact(cost), why
    if car == session.bill.leg.car:
        exported_kwh += float(session.bill.leg.exported_wh) / 1000
    tariff = site.tariff.buy(now, max(departure, now + 1))
    if imported_kwh and not exported_kwh:
        tariff = exact(cost / imported_kwh)
    owed = plan.terms.payment(exact(net_kwh + exported_kwh), exact(exported_kwh), tariff)
    return plan.earlier_kwh + net_kwh, plan.earlier_payment + owed, why
