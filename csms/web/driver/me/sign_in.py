"""Sign in and out."""

import re
from typing import Annotated

from fastapi import APIRouter, HTTPException
from pydantic import AfterValidator, Field, TypeAdapter, ValidationError

from csms.config.fields import Strict
from csms.language import Words
from csms.people.fields import Email
from csms.people.pins import TooManyTries
from csms.people.records import Driver
from csms.web.access.audit import address
from csms.web.context import Context, Ctx
from csms.web.driver.door import Phone, ThisPhone, ration, too_often
from csms.web.driver.language import Say
from csms.web.driver.me.who import Json, Me

router = APIRouter()

_OWN_PAGE = re.compile(
    r"/bay/(?!\.\.?/)[\w%.~-]{1,800}/[0-9]{1,3}|/driver/receipts/[0-9]{1,10}", re.ASCII
)
_EMAIL: TypeAdapter[str] = TypeAdapter(Email)


def own_page(path: str) -> str:
    """A sign-in goes on only to a bay or a receipt. Anything else is dropped."""
    return path if _OWN_PAGE.fullmatch(path) else ""


class LinkWish(Strict):
    email: str = Field(max_length=1000)
    next: Annotated[str, Field(max_length=1000), AfterValidator(own_page)] = ""


class Link(Strict):
    secret: str = Field(max_length=1000)


class CardAndPin(Strict):
    card: str = Field(max_length=128)
    pin: str = Field(max_length=128)


@router.post("/driver/me/links")
async def ask_for_link(context: Ctx, phone: ThisPhone, say: Say, wish: LinkWish) -> Json:
    entrance = context.services.my_charging.entrance
    if not entrance.sends_links:
        raise HTTPException(409, say("This car park sends no links. Ask its operator for one."))
    try:
        email = _EMAIL.validate_python(wish.email)
    except ValidationError:
        email = ""
    if not email:
        raise HTTPException(422, say("Enter your e-mail address, such as name@example.org."))
    ration(phone.door.sign_ins, ("mail", address(phone.request)), say)
    entrance.ask_for_link(email, say.tag, wish.next)
    return {}


@router.post("/driver/me/link/owner")
async def owner_of_link(context: Ctx, phone: ThisPhone, say: Say, link: Link) -> Json:
    """It does not use the link up, since some mail scanners run a page's scripts."""
    guesser = "link", address(phone.request)
    ration(phone.door.sign_ins, guesser, say)
    if (driver := await context.services.my_charging.sign_ins.owner_of_link(link.secret)) is None:
        raise _dead_link(say)
    phone.door.sign_ins.refund(guesser)
    return {"name": driver.name}


@router.post("/driver/me/link")
async def use_link(context: Ctx, phone: ThisPhone, say: Say, link: Link) -> Json:
    guesser = "link", address(phone.request)
    ration(phone.door.sign_ins, guesser, say)
    if (driver := await context.services.my_charging.entrance.use_link(link.secret)) is None:
        raise _dead_link(say)
    phone.door.sign_ins.refund(guesser)
    await admit(context, phone, driver, None)
    return {}


@router.post("/driver/me/card")
async def use_card(context: Ctx, phone: ThisPhone, say: Say, given: CardAndPin) -> Json:
    entrance, caller = context.services.my_charging.entrance, address(phone.request)
    ration(phone.door.sign_ins, ("card", caller), say)
    try:
        found = await entrance.by_card(given.card, given.pin.strip(), caller)
    except TooManyTries as error:
        raise too_often(error.seconds, say) from None
    if found is None:
        raise HTTPException(
            403,
            say(
                "That card and PIN do not sign in. Check both. The card must be registered to you,"
                " have a PIN, and not be blocked."
            ),
        )
    phone.door.sign_ins.refund(("card", caller))
    await admit(context, phone, *found)
    return {}


@router.delete("/driver/card")
@router.delete("/driver/me/phone")
async def sign_out(context: Ctx, phone: ThisPhone) -> Json:
    await context.services.my_charging.sign_ins.end(phone.secret)
    phone.forget()
    return {}


@router.delete("/driver/me/phones")
async def sign_out_everywhere(context: Ctx, phone: ThisPhone, me: Me) -> Json:
    await context.services.my_charging.accounts.sign_out_everywhere(me)
    phone.forget()
    return {}


async def admit(context: Context, phone: Phone, driver: Driver, card: str | None) -> None:
    """In place of whoever was signed in on it."""
    sign_ins = context.services.my_charging.sign_ins
    phone.sign_in(await sign_ins.admit_phone(driver, card))
    if phone.secret:
        await sign_ins.end(phone.secret)


def _dead_link(say: Words) -> HTTPException:
    return HTTPException(403, say("This link has been used, or is too old. Ask for a new one."))
