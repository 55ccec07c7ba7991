"""Start a bay from its page, as a signed-in driver or as a guest, and let drivers invite guests."""

from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Query
from pydantic import Field

from csms.config.fields import Strict
from csms.language import Words, later
from csms.people.guests import CODE_LENGTH, GuestCode, bare_code
from csms.services.guests import WrongCode
from csms.services.phone_starts import NotStarted, Obstacle, Progress
from csms.site.chargers import Bay
from csms.site.passes import START_SECONDS, phone_tag
from csms.site.site import Site
from csms.web.access.audit import address
from csms.web.context import Context, Ctx
from csms.web.driver import invitations, times
from csms.web.driver.door import Phone, ThisPhone, ration, too_often
from csms.web.driver.language import Say
from csms.web.driver.prices import prices
from csms.web.driver.routes import GUEST_COOKIE, Where, bay_address

router = APIRouter(include_in_schema=False)
router.include_router(invitations.router)

_GUEST_SECONDS = 180 * 86400
Json = dict[str, Any]

_OBSTACLES: dict[Obstacle, str] = {
    "offline": later("This charger is offline, so a phone cannot start it. Try another bay."),
    "out of order": later("This charger is out of order. Try another bay."),
    "in use": later("This bay is in use."),
    "being started": later("Somebody else is starting this bay. Wait a moment, or try another."),
}
_PROGRESS: dict[Progress, str] = {
    "plug in": later("Plug in your car now. This start waits until {time}."),
    "starting": later("Waiting for the charger. If your car is not plugged in, plug it in now."),
    "refused": later(
        "The charger refused to start. Unplug, plug in again and retry, or try another bay."
    ),
    "no car": later("No car was plugged in, so the start was cancelled. It costs nothing."),
    "no start": later(
        "The charger did not report a start. Unplug, plug in again and retry, or try another bay."
    ),
}


class Start(Where):
    who: Literal["driver", "guest"]
    """Whose price the page has shown."""


class Entry(Strict):
    code: str = Field(max_length=200)


@router.get("/driver/start")
async def start_state(
    context: Ctx,
    phone: ThisPhone,
    say: Say,
    charger: Annotated[str, Query(max_length=256)],
    connector: int,
) -> Json:
    site, bay = context.site, _bay(context.site, charger, connector, say)
    code, driver = _code(site, phone), phone.driver
    spent = code and _why_spent(site, code, say)
    state: Json = {"who": None, "signed_in": driver is not None, "notice": spent}
    state["sign_in"] = "/driver/me?" + urlencode({"next": bay_address(*bay)})
    tag = None
    if code and not spent:
        tag, terms = code.tag, site.passes.guests.terms(code)
        state |= {"who": "guest", "terms": _guest_terms(site, code, say)}
        state["prices"] = prices(site, None, terms, say, card=tag, known=True)
    elif driver and not site.passes.may_start(driver):
        state["notice"] = _shut_out(say)
    elif driver:
        tag, group = phone_tag(driver), site.people.group(driver.group)
        state |= {
            "who": "driver",
            "terms": [say("It goes on the account of {name}.", name=driver.name)],
        }
        terms, card = group.terms if group else None, site.passes.card_of(driver)
        state["prices"] = prices(site, None, terms, say, card=card, known=True)
    return state | _standing(context, bay, tag, say)


@router.post("/driver/start")
async def start(context: Ctx, phone: ThisPhone, say: Say, body: Start) -> Json:
    site, starts = context.site, context.services.guests.starts
    bay = _bay(site, body.charger, body.connector, say)
    if body.who == "guest":
        if (code := _code(site, phone)) is None:
            raise HTTPException(403, say("Enter your guest code first."))
        if spent := _why_spent(site, code, say):
            raise HTTPException(403, spent)
        tag, driver_id = code.tag, None
    elif (driver := phone.driver) is None:
        raise HTTPException(403, say("Sign in to start charging."))
    elif not site.passes.may_start(driver):
        raise HTTPException(403, _shut_out(say))
    else:
        tag, driver_id = phone_tag(driver), driver.id
    ration(phone.door.commands, ("start", tag), say)
    try:
        await starts.start(bay, tag, driver_id)
    except NotStarted as refusal:
        raise HTTPException(409, say(_OBSTACLES[refusal.obstacle])) from None
    return _standing(context, bay, tag, say)


@router.delete("/driver/start")
async def cancel(context: Ctx, phone: ThisPhone, say: Say, where: Where) -> Json:
    bay = _bay(context.site, where.charger, where.connector, say)
    if code := _code(context.site, phone):
        await context.services.guests.starts.cancel(bay, code.tag)
    if driver := phone.driver:
        await context.services.guests.starts.cancel(bay, phone_tag(driver))
    return {}


@router.post("/driver/guest")
async def enter_code(context: Ctx, phone: ThisPhone, say: Say, entry: Entry) -> Json:
    if len(bare_code(entry.code)) != CODE_LENGTH:
        raise HTTPException(403, say("A guest code has {n} letters and digits.", n=CODE_LENGTH))
    try:
        code = context.services.guests.check(entry.code, address(phone.request))
    except WrongCode as wrong:
        if wrong.wait_seconds:
            raise too_often(wrong.wait_seconds, say) from None
        raise HTTPException(403, say("We do not know that code. Please check it.")) from None
    if spent := _why_spent(context.site, code, say):
        raise HTTPException(403, spent)
    phone.admit_guest(code.tag)
    phone.response.set_cookie(
        GUEST_COOKIE, code.tag, _GUEST_SECONDS, path="/driver", httponly=True, samesite="strict"
    )
    return {}


@router.delete("/driver/guest")
async def put_code_away(phone: ThisPhone) -> Json:
    """Its receipts still open on this phone."""
    phone.response.delete_cookie(GUEST_COOKIE, path="/driver")
    return {}


def _bay(site: Site, name: str, connector: int, say: Words) -> Bay:
    charger = site.chargers.get(name)
    if charger and charger.registration == "accepted" and connector in (charger.connectors or (1,)):
        return charger.id, connector
    raise HTTPException(404, say("A phone cannot start this bay."))


def _code(site: Site, phone: Phone) -> GuestCode | None:
    code = site.passes.guests.get(phone.request.cookies.get(GUEST_COOKIE))
    return code if code and phone.knows_guest(code.tag) else None


def _standing(context: Context, bay: Bay, tag: str | None, say: Words) -> Json:
    site, starts = context.site, context.services.guests.starts
    obstacle, asked = starts.obstacle(bay, tag), site.passes.start_at(bay)
    progress = starts.progress(bay, tag) if tag else None
    until = times.clock(site, asked.asked_at + START_SECONDS, say) if asked else ""
    return {
        "obstacle": obstacle and say(_OBSTACLES[obstacle]),
        "progress": progress,
        "progress_words": progress and say(_PROGRESS[progress], time=until),
    }


def _why_spent(site: Site, code: GuestCode, say: Words) -> str | None:
    if site.passes.has_ended(code, site.clock()):
        return say("This guest code has ended. Ask your host for a new one.")
    if not site.passes.is_valid(code, site.clock()):
        return say("The energy on this guest code is used up. Ask your host for a new one.")
    return None


def _guest_terms(site: Site, code: GuestCode, say: Words) -> list[str]:
    ends = times.when(site, site.passes.guests.ends(code), say)
    terms = [
        say("Your host pays for this.") if code.host else say("The car park pays for this."),
        say("Your code works until {time}. Charging stops then.", time=ends),
    ]
    if (left_kwh := site.passes.unused_kwh(code)) is not None:
        terms.append(say("It has {energy} left.", energy=say.kwh(left_kwh)))
    return terms


def _shut_out(say: Words) -> str:
    return say(
        "None of your cards may charge, so your phone may not either. Ask the car park's operator."
    )
