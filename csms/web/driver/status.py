"""What the page shows of a bay, a running session and an ended one."""

from itertools import groupby
from typing import Literal

from pydantic import BaseModel

from csms.billing.blocking import blocking
from csms.control.planning.standing import above_limit
from csms.site.sessions import Session
from csms.site.site import Site
from csms.web.context import Context
from csms.web.driver import times
from csms.web.driver.offers import NOTICEABLE_KWH, Offer, standing_offer
from csms.web.driver.questions import Questions, questions
from mechanisms.quote.explanation import short_words

Activity = Literal["charging", "giving", "waiting", "done", "trouble"]
Vacancy = Literal["free", "offline", "faulted", "unavailable", "reserved"]
_MOST_SPELLS = 4


class Plan(BaseModel):
    kw: list[float]
    middle: str
    until: str
    words: str


class Running(BaseModel):
    id: int
    asked: bool
    asked_kwh: float | None
    activity: Activity
    trouble: Literal["offline", "faulted"] | None
    why: str
    kwh: float
    kw: float | None
    soc: float | None
    payment: float
    held: bool
    outlook: Offer
    plan: Plan | None
    questions: Questions


class Receipt(BaseModel):
    id: int
    started: str
    ended: str
    card: str | None
    """`None` if no account stands behind it, as at a charger that takes any card."""
    kwh: float
    exported_kwh: float
    credit: float
    for_energy: float
    fee: float
    fee_minutes: int
    adjusted: float
    tax_percent: float | None
    payment: float
    held: bool
    """The operator has yet to check its energy, so its figures are not final."""
    currency: str


def bay_name(site: Site, name: str, connector: int | None) -> str:
    charger = site.chargers.get(name)
    several = connector and charger and len(charger.connectors) > 1
    return f"{name} · socket {connector}" if several else name


def vacancy(site: Site, name: str, connector: int | None) -> Vacancy:
    """Whether a car could charge here, if none did."""
    charger = site.chargers.get(name)
    if charger is None or charger.id not in site.chargers.online:
        return "offline"
    socket = charger.connectors.get(connector or 1)
    statuses = (charger.status, socket and socket.status)
    problems: tuple[Vacancy, ...] = ("faulted", "unavailable", "reserved")
    return next((problem for problem in problems if problem in statuses), "free")


def running(context: Context, session: Session) -> Running:
    site, draw = context.site, session.draw
    state = vacancy(site, session.charger, session.connector)
    trouble = state if state == "offline" or state == "faulted" else None
    outlook = standing_offer(context, session)
    activity, why = _activity(context, session, outlook)
    if trouble:
        activity, why = "trouble", "We cannot tell whether your car is charging."
    measured = draw.power_w is not None and (draw.measured_at or 0) > draw.limit_at
    watts = context.services.power.of(session) if measured else draw.expected_w
    return Running(
        id=session.id,
        asked=session.request is not None,
        asked_kwh=session.request.energy_kwh if session.request else None,
        activity=activity,
        trouble=trouble,
        why=why,
        kwh=round(float(session.imported.total_wh - session.exported.total_wh) / 1000, 2),
        kw=None if trouble or watts is None else round(watts / 1000, 1),
        soc=session.soc,
        payment=float(site.billing.bill(session).payment + session.account.adjusted),
        held=bool(session.doubt),
        outlook=outlook,
        plan=_plan(context, session),
        questions=questions(site, session),
    )


def _activity(context: Context, session: Session, outlook: Offer) -> tuple[Activity, str]:
    draw, promise = session.draw, session.promise
    kw = context.controller.plan_kw.get(session.id) or [0.0]
    if session.wish_changed:
        return "waiting", "Working out your plan."
    if draw.limit_amps < 0:
        return "giving", "Giving energy back while it is dear."
    if context.services.bays.charges_unsteered(session):
        return "charging", "You can close this page."
    if draw.ceiling_amps == 0:
        return "waiting", "Your car is taking no power. It may be full, or have a timer of its own."
    if draw.limit_amps > 0:
        short = promise and promise.short_kwh
        return "charging", promise.why_now if promise and short else "You can close this page."
    unmetered_kwh = draw.unmetered_kwh(context.site.clock())
    if not any(kw) and context.site.wishes.of(session).energy_kwh - unmetered_kwh < NOTICEABLE_KWH:
        return "done", "Your car has all that you asked for."
    if _promise_is_met(context, session):
        if outlook.kwh < NOTICEABLE_KWH:
            return "waiting", "Nothing is booked. Try a later time or a higher price limit."
        return "done", "Your car has all that was promised."
    if kw[0] > 0:
        return "waiting", "Waiting for its turn. Cars take turns when power is short."
    if why := _behind_others(context, session):
        return "waiting", why
    if promise:
        return "waiting", promise.why_now
    if any(kw):
        return "waiting", "Waiting for hours in which power is cheaper, or less in demand."
    if session.car is not None and session.car.at_posted_price:
        return "waiting", "Power is short, so your car gets none for now."
    return "waiting", "Power is short, or dearer than your limit, so your car gets none for now."


def _behind_others(context: Context, session: Session) -> str | None:
    """Why it waits, if that has to do with groups. What a mechanism says knows nothing of them."""
    account, planning = session.account, context.controller.planning
    if session.car is not None and session.car.id in planning.outranked:
        words = "Power is short, and a car with priority goes first."
        promise = session.promise
        if promise is None or promise.promised_kwh < session.net_kwh + NOTICEABLE_KWH:
            return words
        return words + (short_words(promise.short_kwh) or " There is still time for your promise.")
    if account.bids:
        return None
    if above_limit(session, context.site.billing, context.site.clock()):
        return "The price is above your limit at the moment."
    if any(other.promise for other in context.site.sessions.by_bay.values()):
        return "Power is short, and what was promised to other cars comes first."
    return "Power is short, so your car gets none for now."


def _promise_is_met(context: Context, session: Session) -> bool:
    car, promise = session.car, session.promise
    if promise is None or car is None or car.battery is not None:
        return False
    had_kwh = session.net_kwh + session.draw.unmetered_kwh(context.site.clock())
    return promise.promised_kwh + promise.extra_kwh < had_kwh + NOTICEABLE_KWH


def _plan(context: Context, session: Session) -> Plan | None:
    site, slots, car = context.site, context.controller.slots, session.car
    kw = [round(power, 1) for power in context.controller.plan_kw.get(session.id, ())]
    first = slots.at(site.clock())
    if car is None or len(kw) < 2 or not any(kw) or _promise_is_met(context, session):
        return None
    kw += [0.0] * (car.departure - first - len(kw))

    def at(slot: int) -> str:
        return times.when(site, slots.start(first + slot)) if slot else "now"

    spells, slot = [], 0
    for sign, run in groupby(kw, lambda power: (power > 0) - (power < 0)):
        start, slot = slot, slot + len(list(run))
        if sign:
            verb = "Charges" if sign > 0 else "Gives back"
            spells.append(f"{verb} from {at(start)} to {at(slot)}.")
    words = spells[:_MOST_SPELLS] + ["More follows."] * (len(spells) > _MOST_SPELLS)
    if session.promise and car.battery is None:
        words.append("That is at the latest: it charges sooner when there is room at a good price.")
    return Plan(kw=kw, middle=at(len(kw) // 2), until=at(len(kw)), words=" ".join(words))


def receipt(site: Site, session: Session) -> Receipt:
    bill, account = site.billing.bill(session), session.account
    blocked = blocking(account, session.usage(site.clock()))
    charger = site.chargers.settings(session.charger)
    has_account = session.driver or site.tags.get(session.tag) or not charger.free_vend
    return Receipt(
        id=session.id,
        started=times.in_full(site, session.started_at),
        ended=times.in_full(site, session.ended_at or site.clock()),
        card=f"ending in {session.tag[-3:]}" if session.tag and has_account else None,
        kwh=float(session.imported.total_wh) / 1000,
        exported_kwh=float(session.exported.total_wh) / 1000,
        credit=float(bill.export_credit),
        for_energy=float(bill.payment - bill.fee),
        fee=float(bill.fee),
        fee_minutes=blocked.minutes if blocked else 0,
        adjusted=float(account.adjusted),
        tax_percent=None if account.tax_percent is None else float(account.tax_percent),
        payment=float(bill.payment + account.adjusted),
        held=bool(session.doubt),
        currency=bill.currency,
    )
