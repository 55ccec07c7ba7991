"""A signed-in driver's own guest codes."""

from typing import Any

from fastapi import APIRouter, HTTPException

from csms.language import Words
from csms.people.records import Driver
from csms.services.guest_models import GuestCodeOut, InvitationIn
from csms.services.guests import LONGEST_INVITATION_DAYS, MOST_ACTIVE_OF_A_HOST, NotInvited
from csms.site.site import Site
from csms.web.context import Ctx
from csms.web.driver import times
from csms.web.driver.door import Phone, ThisPhone
from csms.web.driver.language import Say
from csms.web.driver.prices import prices

router = APIRouter()

_LISTED = 20
Json = dict[str, Any]


@router.get("/driver/guest-codes")
async def own_codes(context: Ctx, phone: ThisPhone, say: Say) -> Json:
    """With those that the manager has made at this driver's expense."""
    site, guests, host = context.site, context.services.guests, _host(phone, say)
    codes = sorted(await guests.of_host(host.id), key=lambda code: code.state != "active")
    price = prices(site, None, site.passes.guests.terms_to_give(host.id), say, known=True)
    return {
        "may_invite": guests.may_invite(host),
        "today": times.local(site, site.clock()).date(),
        "longest_days": LONGEST_INVITATION_DAYS - 2,
        "prices": price | {"highest_price": None, "standing_bid": False},
        "items": [_shown(site, code, say) for code in codes[:_LISTED]],
    }


@router.post("/driver/guest-codes")
async def invite(context: Ctx, phone: ThisPhone, say: Say, body: InvitationIn) -> Json:
    try:
        made = await context.services.guests.invite(_host(phone, say), body)
    except NotInvited as refusal:
        words = {
            "not allowed": say("You cannot invite guests. Ask the car park's operator."),
            "past": say("Choose an end that is still to come."),
            "too long": say("A code can last at most {n} days.", n=LONGEST_INVITATION_DAYS),
            "too many": say(
                "You can have {n} codes at a time. End one first.", n=MOST_ACTIVE_OF_A_HOST
            ),
            "too many lately": say(
                "You have made too many codes lately. Ask the car park's operator."
            ),
        }
        status = 422 if refusal.reason in ("past", "too long") else 403
        raise HTTPException(status, words[refusal.reason]) from None
    return _shown(context.site, made, say) | {"code": made.code}


@router.delete("/driver/guest-codes/{tag}")
async def end(context: Ctx, phone: ThisPhone, say: Say, tag: str) -> Json:
    host, code = _host(phone, say), context.site.passes.guests.get(tag)
    if code is None or code.host != host.id:
        raise HTTPException(404, say("You have no such guest code."))
    await context.services.guests.end(code.tag)
    return {}


def _host(phone: Phone, say: Words) -> Driver:
    if (driver := phone.driver) is None:
        raise HTTPException(403, say("Sign in to see your guest codes."))
    return driver


def _shown(site: Site, code: GuestCodeOut, say: Words) -> Json:
    shown = {"tag", "name", "state", "energy_kwh", "used_kwh", "amount", "currency"}
    ends = times.in_full(site, code.ends.timestamp(), say)
    return code.model_dump(mode="json", include=shown) | {"ends": ends}
