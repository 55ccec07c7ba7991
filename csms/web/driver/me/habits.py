"""What the site has learned of a driver, and their corrections."""

from datetime import time
from statistics import median

from fastapi import APIRouter, HTTPException
from pydantic import Field

from csms.config.fields import Strict
from csms.language import Words
from csms.people.records import Driver
from csms.web.context import Context, Ctx
from csms.web.driver import times
from csms.web.driver.language import Say
from csms.web.driver.me.who import Json, Me
from mechanisms.fair.habits import LEAST_STAYS

router = APIRouter()


class Usual(Strict):
    departure: str | None = Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")
    energy_kwh: float | None


class Stay(Strict):
    started_at: float


def habits_of(context: Context, me: Driver, say: Words) -> Json:
    site, usual = context.site, context.services.my_charging.accounts.usual_cards(me)
    stays, learned = site.habits.learned(me.id), None
    if len(stays) >= LEAST_STAYS:
        learned = {
            "arrives": say.time(site.habits.usual_time([stay.started_at for stay in stays])),
            "leaves": say.time(site.habits.usual_time([stay.ended_at for stay in stays])),
            "takes": say.kwh(round(median(stay.kwh for stay in stays))),
        }
    cards = [c for c in usual if not site.tags.has_ended(c.id)]
    cards = [card for card in cards if not card.blocked] or cards
    departure = next((card.departure for card in cards if card.departure is not None), None)
    return {
        "learned": learned,
        "least_stays": LEAST_STAYS,
        "stays": [
            {
                "started_at": stay.started_at,
                "started": times.in_full(site, stay.started_at, say),
                "length": say.duration((stay.ended_at - stay.started_at) / 60),
                "energy": say.kwh(stay.kwh),
            }
            for stay in reversed(stays)
        ],
        "departure": None if departure is None else f"{departure:%H:%M}",
        "energy_kwh": next((card.energy_kwh for card in cards if card.energy_kwh), None),
        "cards_differ": len({(c.departure, c.stay, c.energy_kwh) for c in cards}) > 1,
        "stay": next((say.duration(card.stay / 60) for card in cards if card.stay), None),
    }


@router.put("/driver/me/habits")
async def correct(context: Ctx, me: Me, say: Say, usual: Usual) -> Json:
    if usual.energy_kwh is not None and not 1 <= usual.energy_kwh <= 1000:
        raise HTTPException(422, say("Enter an amount from 1 to 1000 kWh, or leave it empty."))
    if me.left_at is not None:
        raise HTTPException(409, say("You have no card to save this on."))
    departure = None if usual.departure is None else time.fromisoformat(usual.departure)
    await context.services.my_charging.accounts.set_usual(me, departure, usual.energy_kwh)
    return {}


@router.delete("/driver/me/habits")
async def reset(context: Ctx, me: Me) -> Json:
    await context.services.my_charging.accounts.reset_habits(me)
    return {}


@router.post("/driver/me/habits/unusual")
async def leave_out(context: Ctx, me: Me, stay: Stay) -> Json:
    if any(each.started_at == stay.started_at for each in context.site.habits.learned(me.id)):
        await context.services.my_charging.accounts.leave_out(me, stay.started_at)
    return {}
