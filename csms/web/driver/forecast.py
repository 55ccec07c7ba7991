"""What will probably happen to a car whose driver does nothing."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import BaseModel

from csms.billing.own_prices import own_price
from csms.control.cuts import NOTICEABLE_KWH
from csms.control.planning.course import Taker, course
from csms.language import Words
from csms.site.sessions import Session
from csms.site.site import Site
from csms.site.wishes import Wish
from csms.web.context import Context
from csms.web.driver import times
from csms.web.driver.crowding import USUAL_AMPS
from mechanisms.fair.habits import LEAST_STAYS
from mechanisms.market import Floats, Supply

Basis = Literal["car", "battery", "soc", "card", "habit", "unknown"]
"""Where the amount comes from. `battery` is a known state of charge of a known size."""
Outcome = Literal["done", "short", "nothing", "open", "idle"]
"""`open`: it is past the guessed amount, and goes on. `idle`: the car itself takes nothing."""

_LOOK_AHEAD_HOURS = 24
_USUAL_DC_KW = 50
_TAPER_FROM, _TAPER_SLOWDOWN = 0.8, 3.5
"""Above this share of its capacity, a battery takes this many times as long for each kWh."""
_SHARES_EQUALLY = ("fair", "equal-share", "uncontrolled")
"""Under any other mechanism the car is taken to be served last, so that its time is not too soon."""
_ROUND_SECONDS = 900
_KEPT_SECONDS = 30


class Forecast(BaseModel):
    """Amounts are for the whole session's energy."""

    outcome: Outcome
    basis: Basis
    kwh: float
    price: float
    at: float
    headline: str
    note: str


@dataclass(frozen=True, slots=True)
class _Need:
    """What a car will still take: most likely, and at the upper end of what is likely."""

    basis: Basis
    kwh: float
    upper_kwh: float


_last: WeakKeyDictionary[Session, tuple[object, float, Forecast | None]] = WeakKeyDictionary()


def forecast(context: Context, session: Session, say: Words) -> Forecast | None:
    """`None` until the car has been planned for, and while its charger is out of reach.

    It looks at every parked car, and the page asks often, so it is kept while little has changed.
    """
    site, draw, now = context.site, session.draw, context.site.clock()
    if session.car is None or session.charger not in site.chargers.online:
        return None
    planned = context.controller.plan_kw.get(session.id, [])
    basis = (say, session.car.id, session.net_kwh, draw.limit_amps, draw.ceiling_amps, len(planned))
    last_basis, made_at, found = _last.get(session, (None, 0.0, None))
    if found is None or basis != last_basis or not 0 <= now - made_at < _KEPT_SECONDS:
        _last[session] = basis, now, (found := _work_out(context, session, say))
    return found


def _work_out(context: Context, session: Session, say: Words) -> Forecast | None:
    site, view = context.site, context.controller.planning.last_view
    if view is None:
        return None
    now, slots = site.clock(), context.controller.slots
    wish, slot = site.wishes.of(session), slots.at(now)
    supply = view.supply.after(min(len(view.supply) - 1, max(0, slot - view.slot)))
    hours = np.full(len(supply), slots.hours)
    hours[0] = (slots.start(slot + 1) - now) / 3600

    need = _need(site, session, wish)
    own = _own(context, session, wish, need, supply)
    others = [
        _taker(context, other, site.wishes.of(other), supply)
        for other in site.sessions.by_bay.values()
        if other is not session and other.authorised and other.car is not None
    ]
    if context.services.bays.charges_unsteered(session):
        others, supply = [], replace(supply, limit_kw=np.full(len(supply), math.inf), circuits={})
    steps = [(now + 3600 * ahead, kwh) for ahead, kwh in course(own, others, supply, hours)]
    ahead = list(_first(steps, need.kwh))
    more_kwh = sum(kwh for _, kwh in ahead)
    outcome = _outcome(session, need, more_kwh)
    at = steps[-1][0] if steps else now
    if outcome == "done":
        at = min(math.ceil(at / _ROUND_SECONDS) * _ROUND_SECONDS, now + 3600 * own.hours)
    unmetered_kwh = session.draw.unmetered_kwh(now)
    bill = site.billing.estimate(session, [(now, unmetered_kwh), *ahead], at)
    found = Forecast(
        outcome=outcome,
        basis=need.basis,
        kwh=round(session.net_kwh + unmetered_kwh + more_kwh, 2),
        price=float(bill.payment),
        at=at,
        headline="",
        note="",
    )
    found.headline = _headline(site, session, found, more_kwh, say)
    found.note = " ".join(_notes(context, session, found, own, say))
    return found


def _outcome(session: Session, need: _Need, more_kwh: float) -> Outcome:
    if need.kwh < NOTICEABLE_KWH and need.basis in ("car", "card"):
        return "done"
    if session.draw.ceiling_amps == 0:
        return "idle"
    if need.kwh < NOTICEABLE_KWH:
        return "open"
    if more_kwh < NOTICEABLE_KWH:
        return "nothing"
    return "short" if more_kwh < need.kwh - NOTICEABLE_KWH else "done"


def _need(site: Site, session: Session, wish: Wish) -> _Need:
    unmetered_kwh = session.draw.unmetered_kwh(site.clock())
    had_kwh, kwh = session.kept_kwh + unmetered_kwh, max(0.0, wish.energy_kwh - unmetered_kwh)
    if wish.source == "soc":
        sized_wh = session.needs.capacity_wh if session.needs else None
        capacity_kwh = sized_wh / 1000 if sized_wh else site.config.drivers.battery_kwh
        slow_kwh = min(kwh, capacity_kwh * (1 - _TAPER_FROM))
        return _Need("battery" if sized_wh else "soc", kwh, kwh + slow_kwh * (_TAPER_SLOWDOWN - 1))
    if wish.source != "default":
        return _Need("card" if wish.source == "tag" else "car", kwh, kwh)
    past_kwh = [stay_kwh for _, _, stay_kwh in site.habits.of(session.tag, session.driver)]
    possible = [stay_kwh - had_kwh for stay_kwh in past_kwh if stay_kwh > had_kwh]
    if len(past_kwh) >= LEAST_STAYS and possible:
        return _Need("habit", *np.quantile(possible, [0.5, 0.85]).tolist())
    kwh = max(0.0, site.config.drivers.energy_kwh - had_kwh)
    return _Need("unknown", kwh, kwh)


def _taker(context: Context, session: Session, wish: Wish, supply: Supply) -> Taker:
    site, car, now = context.site, session.car, context.site.clock()
    assert car is not None
    plan_kw = context.controller.plan_kw.get(session.id, [])
    plan_kw = plan_kw if len(plan_kw) > 1 else []
    price = supply.price
    cheaper_later = any(
        kw > 0 and p < price[0] - 1e-6 for kw, p in zip(plan_kw, price, strict=False)
    )
    hours = _LOOK_AHEAD_HOURS if wish.departure_is_guess else (wish.departure - now) / 3600
    if session.guest and (code := site.passes.guests.get(session.tag)):
        hours = min(hours, (site.passes.guests.ends(code) - now) / 3600)
    need = _need(site, session, wish)
    # One that has outrun a guess is still there, and may want much more.
    kwh = max(need.kwh, wish.energy_kwh / 4) if wish.source == "default" else need.kwh
    taker = Taker(
        kwh=0.0 if session.draw.ceiling_amps == 0 else kwh,
        kw=_likely_kw(site, session),
        hours=hours,
        rank=session.account.priority,
        shares=car.shares,
        plan_kw=plan_kw,
        waits=cheaper_later or (bool(plan_kw) and plan_kw[0] <= 0),
    )
    if session.promise is None or car.battery is not None:
        return taker
    # A promise's plan is only the latest. The car charges in the cheapest hours that will do.
    cheapest_first = np.sort(price[: max(1, car.departure - context.controller.slots.at(now))])
    needed = math.ceil(kwh / max(taker.kw, 1e-3) / context.controller.slots.hours)
    dearest = cheapest_first[min(needed, len(cheapest_first) - 1)]
    return replace(taker, waits=False, barred=(price > dearest + 1e-6).tolist())


def _own(context: Context, session: Session, wish: Wish, need: _Need, supply: Supply) -> Taker:
    site = context.site
    own = _taker(context, session, wish, supply)
    if not own.rank and context.controller.mechanism_of(session) not in _SHARES_EQUALLY:
        own = replace(own, rank=-1)
    if (limit := _limit(site, session)) is not None:
        dear = _above(context, session, limit, len(supply))
        own = replace(own, barred=[a or b for a, b in zip_longest(dear, own.barred)])
    return replace(own, kwh=0.0 if session.draw.ceiling_amps == 0 else need.upper_kwh)


def _above(context: Context, session: Session, limit: float, count: int) -> list[bool]:
    """For each slot from this one, whether its price is above the limit."""
    site, slots, now = context.site, context.controller.slots, context.site.clock()
    moments = (max(now, slots.start(slots.at(now) + n)) for n in range(count))
    posted = (own_price(session.account, site.prices.between(at, at)[0]) for at in moments)
    return [float(price) > limit + 1e-9 for price in posted]


def _limit(site: Site, session: Session) -> float | None:
    fixed = session.account.fixed_price is not None
    return None if fixed else site.wishes.highest_price(session.tag)


def _likely_kw(site: Site, session: Session) -> float:
    """Few cars are as fast as their charger, so only the meter is believed about that."""
    assert session.car is not None
    draw, outlet = (
        session.draw,
        site.chargers.outlet(session.charger, session.connector or 1, session),
    )
    kw_per_amp = outlet.watts_per_amp / 1000
    usual_kw = _USUAL_DC_KW if outlet.dc else USUAL_AMPS * kw_per_amp
    kw = min(session.car.max_kw, max(usual_kw, draw.most_amps * kw_per_amp))
    return min(kw, draw.ceiling_amps * kw_per_amp) if draw.ceiling_amps else kw


def _first(steps: Sequence[tuple[float, float]], kwh: float) -> Iterable[tuple[float, float]]:
    """The steps that bring the first so many kWh."""
    totals: Floats = np.minimum(kwh, np.cumsum([step_kwh for _, step_kwh in steps]))
    return zip((at for at, _ in steps), np.diff(totals, prepend=0.0).tolist(), strict=True)


def _headline(site: Site, session: Session, found: Forecast, more_kwh: float, say: Words) -> str:
    price, energy = say.money(found.price, session.account.currency), say.kwh(round(found.kwh, 1))
    time = times.when(site, found.at, say)
    if found.outcome == "idle":
        return say("Your car is taking no power. So far it comes to about {price}.", price=price)
    if found.outcome == "open":
        return say(
            "Charging goes on until your car is full. So far it comes to about {price}.",
            price=price,
        )
    if found.outcome == "nothing":
        return say("Your car will probably get no energy by {time}.", time=time)
    if found.outcome == "short":
        return say(
            "Probably only {energy} by {time}, about {price}", energy=energy, time=time, price=price
        )
    if more_kwh < NOTICEABLE_KWH:
        return say("Your car has had its {energy}, for about {price}.", energy=energy, price=price)
    if found.basis == "unknown":
        return say(
            "If it needs {energy}: probably full by {time}, about {price}",
            energy=energy,
            time=time,
            price=price,
        )
    if found.basis in ("battery", "soc", "habit"):
        return say("Probably full by {time}, about {price}", time=time, price=price)
    return say("Probably {energy} by {time}, about {price}", energy=energy, time=time, price=price)


def _notes(
    context: Context, session: Session, found: Forecast, own: Taker, say: Words
) -> Iterable[str]:
    site = context.site
    if found.outcome in ("idle", "open"):
        return
    if found.outcome == "done" and found.basis in ("car", "card") and own.kwh < NOTICEABLE_KWH:
        return  # It has had all of it.
    if found.outcome != "done":
        limit, currency = _limit(site, session), session.account.currency
        slots = math.ceil(own.hours / context.controller.slots.hours)
        if limit is not None and any(_above(context, session, limit, slots)):
            yield say(
                "It waits while a kWh costs more than the limit of {price} that is set for you.",
                price=say.price(limit, currency),
            )
        else:
            yield say("There is not enough time or power for more.")
    if found.outcome == "nothing":
        return
    if session.guest and found.basis != "car":  # The others say that the reader pays.
        yield say("Charging stops sooner if your car is full.")
    elif found.basis == "unknown":
        yield say(
            "We cannot tell how much your car needs."
            " It charges until it is full, and you pay for what it takes."
        )
    elif found.basis == "habit":
        yield say("That goes by what your car usually takes here. You pay for what it takes today.")
    elif found.basis == "soc":
        size = say.kwh(site.config.drivers.battery_kwh)
        yield say(
            "That takes your battery to hold {energy}. You pay for what it takes.", energy=size
        )
    elif found.basis == "card":
        yield say("Charging stops at the amount that is saved for your card.")
    elif found.basis == "car":
        yield say("Charging stops at the amount that your car has asked for.")
    if not session.draw.most_amps:
        yield say(
            "It takes longer if your car is slower than {power} kW, or more cars come.",
            power=say.number(own.kw, 0),
        )
    else:
        yield say("It can take longer if more cars come.")
