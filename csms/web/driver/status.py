"""What the page shows of a bay and of a running session."""

from itertools import groupby
from typing import Literal

from pydantic import BaseModel

from csms.control.verdict import Activity, Situation, verdict
from csms.language import Words
from csms.site.sessions import Session
from csms.site.site import Site
from csms.web.context import Context
from csms.web.driver import times
from csms.web.driver.offers import Offer, standing_offer
from csms.web.driver.questions import Questions, questions
from csms.web.driver.reasons import cut_words, words
from csms.web.driver.receipts import Receipt as Receipt
from csms.web.driver.receipts import receipt as receipt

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
    reason: str
    """The kind of the first reason in `why`."""
    cut: str | None
    """If what was confirmed can no longer be delivered: how much can, and why."""
    kwh: float
    kw: float | None
    unmeasured: bool
    """`kw` follows from the car's limit, since no reading has come under that limit yet."""
    soc: float | None
    payment: float
    held: bool
    outlook: Offer
    plan: Plan | None
    questions: Questions


def bay_name(site: Site, name: str, connector: int | None, say: Words | None = None) -> str:
    charger, say = site.chargers.get(name), say or Words.of()
    several = connector and charger and len(charger.connectors) > 1
    return say("{bay} · socket {number}", bay=name, number=connector) if several else name


def vacancy(site: Site, name: str, connector: int | None) -> Vacancy:
    """Whether a car could charge here, if none did."""
    charger = site.chargers.get(name)
    if charger is None or charger.id not in site.chargers.online:
        return "offline"
    socket = charger.connectors.get(connector or 1)
    statuses = (charger.status, socket and socket.status)
    problems: tuple[Vacancy, ...] = ("faulted", "unavailable", "reserved")
    return next((problem for problem in problems if problem in statuses), "free")


def running(context: Context, session: Session, say: Words | None = None) -> Running:
    site, situations, say = context.site, context.controller.situations, say or Words.of()
    state = vacancy(site, session.charger, session.connector)
    situation, cut = situations.of(session), situations.cut(session)
    doing = verdict(situation)
    watts, unmeasured = _watts(context, session, situation, doing.activity)
    return Running(
        id=session.id,
        asked=session.request is not None,
        asked_kwh=session.request.energy_kwh if session.request else None,
        activity=doing.activity,
        trouble=state if state == "offline" or state == "faulted" else None,
        why=words(site, doing.reasons, say, session.account.currency),
        reason=doing.reasons[0].kind,
        cut=cut_words(site, cut, say) if cut else None,
        kwh=round(float(session.imported.total_wh - session.exported.total_wh) / 1000, 2),
        kw=None if watts is None else round(watts / 1000, 1),
        unmeasured=unmeasured,
        soc=session.soc,
        payment=float(site.billing.bill(session).payment + session.account.adjusted),
        held=bool(session.doubt),
        outlook=standing_offer(context, session, say),
        plan=_plan(context, session, say) if situation.steered and not situation.had else None,
        questions=questions(site, session, say),
    )


def _watts(
    context: Context, session: Session, car: Situation, activity: Activity
) -> tuple[float | None, bool]:
    """With whether that is only what its limit lets one expect."""
    draw = session.draw
    if activity == "trouble":
        return None, False
    if not car.steered:
        return car.measured_w, False
    if activity in ("waiting", "done"):
        return 0.0, False
    if draw.power_w is not None and (draw.measured_at or 0) > draw.limit_at:
        return context.services.power.of(session), False
    return draw.expected_w, True


def _plan(context: Context, session: Session, say: Words) -> Plan | None:
    site, slots, car = context.site, context.controller.slots, session.car
    kw = [round(power, 1) for power in context.controller.plan_kw.get(session.id, ())]
    first = slots.at(site.clock())
    if car is None or len(kw) < 2 or not any(kw):
        return None
    kw += [0.0] * (car.departure - first - len(kw))

    def at(slot: int) -> str:
        return times.when(site, slots.start(first + slot), say)

    spells, slot = [], 0
    for sign, run in groupby(kw, lambda power: (power > 0) - (power < 0)):
        start, slot = slot, slot + len(list(run))
        if sign:
            spells.append(_spell(sign > 0, at(start) if start else None, at(slot), say))
    told = spells[:_MOST_SPELLS] + [say("More follows.")] * (len(spells) > _MOST_SPELLS)
    if session.promise and car.battery is None:
        told.append(
            say("That is at the latest: it charges sooner when there is room at a good price.")
        )
    return Plan(kw=kw, middle=at(len(kw) // 2), until=at(len(kw)), words=" ".join(told))


def _spell(charges: bool, start: str | None, end: str, say: Words) -> str:
    if charges and start:
        return say("Charges from {start} to {end}.", start=start, end=end)
    if charges:
        return say("Charges from now to {end}.", end=end)
    if start:
        return say("Gives back from {start} to {end}.", start=start, end=end)
    return say("Gives back from now to {end}.", end=end)
