"""What a request gets and costs: a promise where the mechanism makes one, and else an estimate."""

from decimal import Decimal

import numpy as np
from pydantic import BaseModel, Field

from csms.billing.money import rounded
from csms.config.fields import Strict
from csms.control.cuts import NOTICEABLE_KWH
from csms.control.planning.preview import Preview
from csms.language import Words
from csms.site.sessions import Request, Session
from csms.site.site import Site
from csms.web.context import Context
from csms.web.driver import holds, times
from csms.web.driver.reasons import why_price
from mechanisms.market import Car
from mechanisms.protocol import exact

_ANY_CAR_KW = 3.3
"""Hardly any car charges more slowly than this."""


class Seen(Strict):
    """The offer that the driver agrees to."""

    price: float = Field(allow_inf_nan=False)
    kwh: float = Field(allow_inf_nan=False)
    firm: bool


class Offer(BaseModel):
    """Amounts are for the whole session's energy. A fee for keeping the bay comes on top."""

    kwh: float
    price: float
    firm: bool
    departure: str
    by: str
    why: str
    caveat: str
    gives_back: bool
    fixed_price: bool
    nothing: bool
    """The driver asks for more than the car has had, and this brings none of it."""
    met: bool
    """The car has had all that is asked for."""

    def is_worse_than(self, seen: Seen) -> bool:
        return (
            self.price > seen.price
            or self.kwh < seen.kwh - NOTICEABLE_KWH
            or (seen.firm and not self.firm)
        )


async def offer_for(context: Context, session: Session, request: Request, say: Words) -> Offer:
    """Raises `PlanningError`."""
    assert request.departure is not None
    preview = await context.controller.preview(session, request)
    offer = offer_of(context.site, preview, request.departure, say)
    holds.note_shown(session, request, offer.price, context.site.clock())
    return offer


async def book_offer(
    context: Context, session: Session, request: Request, seen: Seen, say: Words
) -> tuple[bool, Offer]:
    """Book it unless it has become worse than what the driver saw. Raises `PlanningError`."""
    site = context.site
    offers: list[Offer] = []

    def acceptable(preview: Preview) -> bool:
        assert request.departure is not None
        offers.append(offer := offer_of(site, preview, request.departure, say))
        if not offer.is_worse_than(seen):
            return True
        as_seen = offer.model_copy(update={"price": seen.price})
        coin = 10.0 ** int(rounded(Decimal(0), session.account.currency).as_tuple().exponent)
        if (offer.nothing or offer.met) and not as_seen.is_worse_than(seen):
            return True  # Nothing is bought. The price is that of energy which the car has had.
        if as_seen.is_worse_than(seen) or not holds.is_held(
            session, request, seen.price, offer.price, coin=coin, now=site.clock()
        ):
            return False
        if not offer.firm:  # An estimate binds nobody.
            return True
        if held := holds.hold_to(preview.session, seen.price):
            offers[0] = as_seen
        return held

    booked, _ = await context.controller.confirm(session, request, acceptable)
    if not booked:
        holds.note_shown(session, request, offers[0].price, site.clock())
    return booked, offers[0]


def standing_offer(context: Context, session: Session, say: Words | None = None) -> Offer:
    """What the session's present plan comes to."""
    site, plan = context.site, context.controller.standing(session)
    return offer_of(site, plan, site.wishes.of(session).departure, say or Words.of("en"))


def offer_of(site: Site, plan: Preview, departure: float, say: Words) -> Offer:
    session = plan.session
    car = None if plan.kw is None else session.car
    promise = session.promise if car else None
    if car is not None:  # A stay of less than a slot is planned to the end of that slot.
        departure = max(departure, plan.starts_at + plan.slot_seconds)
    if promise is not None:
        kwh, price, why = promise.promised_kwh, exact(promise.price), why_price(site, session, say)
    elif car is None:
        bill = site.billing.bill(session)
        kwh, price = session.net_kwh, bill.payment - bill.fee
        why = say("Your car has had that much already, so it gets no more.")
    else:
        kwh, price, why = _estimate(site, plan, car, departure, say)
    gives_back = min(plan.kw or [0]) < 0
    had_kwh = session.net_kwh + session.draw.unmetered_kwh(site.clock())
    asked_kwh = session.request.energy_kwh if session.request else None
    met = car is None or (asked_kwh is not None and asked_kwh < had_kwh + NOTICEABLE_KWH)
    falls_short = asked_kwh is None or kwh < asked_kwh - NOTICEABLE_KWH
    return Offer(
        kwh=round(kwh, 2),
        price=float(rounded(price, session.account.currency)),
        firm=promise is not None or car is None,
        departure=times.iso(site, departure),
        by=times.when(site, departure, say),
        why=why,
        caveat=_caveat(site, session, kwh, departure, say) if promise else "",
        gives_back=gives_back,
        nothing=not (met or gives_back) and falls_short and kwh < had_kwh + NOTICEABLE_KWH,
        met=met and not gives_back,
        fixed_price=session.account.fixed_price is not None,
    )


def _caveat(site: Site, session: Session, kwh: float, departure: float, say: Words) -> str:
    """Until a car is measured, its promise takes it to be as fast as its charger."""
    report = session.report
    if report is not None and report.due_at < departure - site.config.site.slot:
        return say(
            "This site plans only until {time}, so it promises no more.",
            time=times.when(site, report.due_at, say),
        )
    draw, outlet = (
        session.draw,
        site.chargers.outlet(session.charger, session.connector or 1, session),
    )
    needed_kw = (kwh - session.net_kwh) * 3600 / max(1.0, departure - site.clock())
    shown_kw = draw.most_amps * outlet.watts_per_amp / 1000 if draw.terminals else 0.0
    if draw.top_amps is not None or needed_kw <= max(_ANY_CAR_KW, shown_kw):
        return ""
    return say(
        "This needs your car to take about {power} kW."
        " If it proves slower, you get less, and pay less.",
        power=say.number(needed_kw, 0),
    )


def _within_limits(site: Site, plan: Preview, kw: float, slots: int) -> list[float]:
    """This power in each slot, but no more than the site's limits would leave to the car alone."""
    session, seconds = plan.session, plan.slot_seconds
    outlet = site.chargers.outlet(session.charger, session.connector or 1, session)
    limits = site.headroom.outlook(plan.starts_at + np.arange(slots) * seconds, seconds)
    amps = np.full(slots, float(outlet.max_amps))
    for name, load in outlet.loads.items():
        amps = np.minimum(amps, limits[name] // load)
    most_kw = np.where(amps < outlet.min_amps, 0.0, amps * outlet.watts_per_amp / 1000)
    return [min(kw, float(most)) for most in most_kw]


def _estimate(
    site: Site, plan: Preview, car: Car, departure: float, say: Words
) -> tuple[float, Decimal, str]:
    session, seconds, now = plan.session, plan.slot_seconds, site.clock()
    kw = planned_kw = plan.kw or [0.0]
    why = say("From the plan as it stands. Cars that come later can change it.")
    if session.account.priority:
        why = say("Your car goes first, after what is already promised to others.")
    if len(planned_kw) == 1:  # The mechanism decides as it goes.
        kw = _within_limits(
            site, plan, kw[0] if kw[0] > 0 else car.min_kw, car.departure - car.arrival
        )
        why = (
            say("If power stays as it is now. Cars that come and go change your share.")
            if planned_kw[0] > 0
            else say(
                "A rough guess at the lowest charging speed, since your car's turn is not known."
            )
        )
    ahead = [(now, session.draw.unmetered_kwh(now))]
    net_kwh = session.net_kwh + ahead[0][1]
    for slot, power in enumerate(kw):
        start = max(now, plan.starts_at + slot * seconds)
        end = min(departure, plan.starts_at + (slot + 1) * seconds)
        kwh = power * max(0.0, end - start) / 3600
        if car.battery is None or len(planned_kw) == 1:
            kwh = min(kwh, max(0.0, session.earlier_kwh + car.need_kwh - net_kwh))
        ahead.append((end, kwh))
        net_kwh += kwh
    return net_kwh, site.billing.estimate(session, ahead, departure).payment, why
