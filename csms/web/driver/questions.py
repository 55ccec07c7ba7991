"""The few questions that a driver is asked, and the request that the answers make."""

import math
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from fastapi import HTTPException
from pydantic import BaseModel, Field

from csms.config.fields import Amount, Strict, ValueBlock
from csms.config.tags import Preferences
from csms.control.discharge import can_end_by_itself, lent_battery
from csms.language import Words
from csms.language.words import KM_IN_A_MILE
from csms.services.sessions import LONGEST_STAY_DAYS
from csms.site.sessions import Request, Session
from csms.site.site import Site
from csms.web.driver import times
from mechanisms.market import Battery, Block

KM_PER_KWH = 5.5
FLOOR_PERCENT = 40
WEAR_SHARE = 0.2
"""The suggested wear for a kWh, as a share of the day's mean price. So it suits any currency."""
_QUARTER_HOUR = 900
_STAY_HOURS = (1, 2, 4, 8, 12)
_AMOUNTS_KWH = (5, 10, 20, 30, 40)


class Loan(Strict):
    floor_percent: float = Field(ge=5, le=95)
    wear: Amount
    capacity_kwh: float = Field(ge=5, le=1000)


class Answers(Strict):
    departure: datetime
    """Without an offset, it is the site's local time."""
    energy_kwh: float = Field(gt=0, le=1000)
    """Over the whole session."""
    max_price: Amount | None = None
    loan: Loan | None = None


class Choice(BaseModel):
    value: str | float
    label: str
    note: str


class Questions(BaseModel):
    """The choices, and the answers that are filled in already."""

    times: list[Choice]
    amounts: list[Choice]
    departure: str
    energy_kwh: float
    max_price: float | None
    loan: Loan | None
    """`None` where lending cannot work."""
    lends: bool
    fixed_price: bool
    """The driver's group has one, so there is no price to limit."""


def questions(site: Site, session: Session, say: Words | None = None) -> Questions:
    say = say or Words.of("en")
    wish, now, request = site.wishes.of(session), site.clock(), session.request or Request()
    departure = wish.departure if request.departure == wish.departure else _round_up(wish.departure)
    stays = [_round_up(now + 3600 * hours - _QUARTER_HOUR / 2) for hours in _STAY_HOURS]

    full_kwh = None
    if session.soc is not None:
        room_kwh = _capacity_kwh(site, session) * (1 - session.soc / 100)
        full_kwh = max(1, math.ceil(session.kept_kwh + room_kwh))
    energy_kwh = max(1.0, round(session.kept_kwh + wish.energy_kwh, 1))
    if wish.source == "default":
        energy_kwh = max(site.config.drivers.energy_kwh, math.ceil(session.kept_kwh))
    elif wish.source == "soc" and full_kwh:
        energy_kwh = full_kwh
    tag = site.tags.get(session.tag)
    if tag and tag.energy_kwh and wish.source == "soc":
        energy_kwh = min(energy_kwh, tag.energy_kwh)
    amounts = [kwh for kwh in _AMOUNTS_KWH if session.kept_kwh < kwh < (full_kwh or math.inf)]

    values = request.values if session.request else (tag.values if tag else None) or ()
    fixed_price = session.account.fixed_price is not None
    return Questions(
        times=[
            Choice(
                value=times.iso(site, at),
                label=say.time(times.local(site, at)),
                note=_stay_words(site, at, say),
            )
            for at in _among(departure, stays)
        ],
        amounts=[
            Choice(
                value=kwh,
                label=say.kwh(kwh),
                note=say("fill up")
                if kwh == full_kwh
                else say("about {distance}", distance=_range_words(kwh, say)),
            )
            for kwh in _among(energy_kwh, [*amounts[:4], full_kwh] if full_kwh else amounts)
        ],
        departure=times.iso(site, departure),
        energy_kwh=energy_kwh,
        max_price=values[0].price if len(values) == 1 and not fixed_price else None,
        loan=suggested_loan(site, session),
        lends=request.battery is not None,
        fixed_price=fixed_price,
    )


def _round_up(moment: float) -> float:
    return math.ceil(moment / _QUARTER_HOUR) * _QUARTER_HOUR


def _among(chosen: float, usual: list[float] | list[int]) -> list[float]:
    """The usual choices with this one among them: in place of the nearest, if there is no room."""
    nearest_first = sorted(usual, key=lambda value: abs(value - chosen))
    return sorted({chosen, *nearest_first[len(usual) >= len(_STAY_HOURS) :]})


def _stay_words(site: Site, departure: float, say: Words) -> str:
    hours = (departure - site.clock()) / 3600
    if hours >= 5 and times.local(site, departure).date() != times.local(site, site.clock()).date():
        return times.day(site, departure, say)
    if hours < 0.75:
        return say("in {minutes} min", minutes=say.number(hours * 60, 0))
    halves = round(hours * 2)
    return say("in {hours} h", hours=say.number(halves / 2, halves % 2))


def _range_words(kwh: float, say: Words) -> str:
    """To the nearest ten, of kilometres or of miles."""
    unit_km = KM_IN_A_MILE if say.miles else 1
    return say.distance(max(5, round(kwh * KM_PER_KWH / unit_km, -1)) * unit_km)


def _capacity_kwh(site: Site, session: Session) -> float:
    if session.needs and session.needs.capacity_wh:
        return session.needs.capacity_wh / 1000
    battery = session.request.battery if session.request else None
    return battery.max_kwh if battery else site.config.drivers.battery_kwh


def suggested_loan(site: Site, session: Session) -> Loan | None:
    """The present loan or a cautious one, if car, charger, tariff and the driver's group allow any."""
    if not session.account.bids:
        return None
    now, charger = site.clock(), site.chargers.get(session.charger)
    capacity_kwh = min(1000, max(5, _capacity_kwh(site, session)))
    mean_price = max(0.0, float(site.prices.mean(now, now + 86400)))
    loan = Loan(
        floor_percent=FLOOR_PERCENT,
        wear=round(WEAR_SHARE * mean_price, 2),
        capacity_kwh=capacity_kwh,
    )
    if session.request and (lent := session.request.battery):
        percent = min(95, max(5, round(100 * lent.min_kwh / capacity_kwh)))
        return loan.model_copy(update={"floor_percent": percent, "wear": lent.wear_cost})
    lending = replace(session, request=Request(battery=_battery(site, session, loan)))
    works = (
        charger is not None
        and (charger.variant is None or can_end_by_itself(charger, charger.variant))
        and site.config.site.export_limit_kw != 0
        and site.prices.tariff.sell(now, now + 86400) > 0
        and lent_battery(site.chargers, lending) is not None
    )
    return loan if works else None


def _battery(site: Site, session: Session, loan: Loan) -> Battery:
    size_kwh, lent = loan.capacity_kwh, session.request.battery if session.request else None
    at_start_kwh = size_kwh * (session.soc or 0) / 100 - session.kept_kwh
    if lent and lent.max_kwh == size_kwh:  # The same answers must make the same request.
        at_start_kwh = lent.kwh
    return Battery(
        kwh=min(size_kwh, max(0.0, at_start_kwh)),
        min_kwh=size_kwh * loan.floor_percent / 100,
        max_kwh=size_kwh,
        discharge_kw=site.chargers.outlet(session.charger, session.connector or 1).rating_w / 1000,
        wear_cost=loan.wear,
    )


def _leaves(site: Site, answers: Answers) -> datetime:
    leaves = answers.departure
    return leaves if leaves.tzinfo else leaves.replace(tzinfo=ZoneInfo(site.config.site.timezone))


def _departure(site: Site, answers: Answers, say: Words) -> float:
    leaves = _leaves(site, answers)
    ahead = leaves - times.local(site, site.clock())
    if ahead.days >= LONGEST_STAY_DAYS:
        raise HTTPException(422, say("Choose a time within {days} days.", days=LONGEST_STAY_DAYS))
    if ahead.days < 0 or leaves.timestamp() <= site.clock():
        now = times.when(site, site.clock(), say)
        raise HTTPException(
            422, say("That time has passed: it is {time} here. Choose a later one.", time=now)
        )
    return leaves.timestamp()


def request_of(site: Site, session: Session, answers: Answers, say: Words) -> Request:
    energy_kwh, battery = answers.energy_kwh, None
    if answers.loan is not None:
        if suggested_loan(site, session) is None:
            raise HTTPException(422, say("This car cannot lend its battery at this charger."))
        battery = _battery(site, session, answers.loan)
        energy_kwh = min(energy_kwh, battery.max_kwh - battery.kwh)
    limit = answers.max_price
    return Request(
        departure=_departure(site, answers, say),
        energy_kwh=energy_kwh,
        values=() if limit is None else (Block(answers.energy_kwh, limit),),
        battery=battery,
        confirmed=True,
    )


def preferences_of(site: Site, session: Session, answers: Answers) -> Preferences:
    """What the page does not ask about stays as it is."""
    tag = site.tags.get(session.tag)
    values = tag.values if tag and len(tag.values or ()) > 1 else None
    if answers.max_price is not None:
        values = [ValueBlock(kwh=answers.energy_kwh, price=answers.max_price)]
    return Preferences.model_construct(
        departure=times.local(site, _leaves(site, answers).timestamp()).time().replace(second=0),
        energy_kwh=answers.energy_kwh,
        values=values,
        delay_cost=tag.delay_cost if tag else None,
    )
