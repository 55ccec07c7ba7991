"""The page, and what it shows: sessions, invoices, cards and choices."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from pydantic import Field

from csms.billing.invoices import rendering
from csms.billing.invoices.document import Invoice
from csms.config import TagConfig
from csms.config.fields import Strict
from csms.language import Words, languages
from csms.people.card_numbers import is_car
from csms.people.records import Driver, Message
from csms.services.my_charging.sign_ins import PAGE
from csms.site.sessions import Session
from csms.site.site import Site
from csms.web.context import Context, Ctx
from csms.web.driver import language, status, times
from csms.web.driver.door import ThisPhone
from csms.web.driver.language import Say
from csms.web.driver.me.habits import habits_of
from csms.web.driver.me.sign_in import admit, own_page
from csms.web.driver.me.who import Json, Me
from csms.web.driver.receipts import signed_address
from csms.web.pages import render

router = APIRouter()

PAGE_SIZE = 10
Before = Annotated[int | None, Query(ge=0, lt=2**31)]


class OwnCard(Strict):
    card: str = Field(max_length=256)


class NewPin(OwnCard):
    pin: str = Field(max_length=128)


class Choices(Strict):
    language: str | None = Field(max_length=16)
    messages: list[Message] = Field(max_length=16)


@router.get(PAGE)
async def page(request: Request, context: Ctx, say: Say) -> HTMLResponse:
    """It holds nothing of any driver. It asks for that with the phone's cookie."""
    return render(
        request,
        "driver/me.html",
        say=say,
        then=own_page(request.query_params.get("next", "")),
        sends_links=context.services.my_charging.entrance.sends_links,
        contact=context.site.config.site.contact,
    )


@router.get("/driver/me/state")
async def state(context: Ctx, phone: ThisPhone, say: Say) -> Json:
    if phone.signed_in is None:
        return {"signed_in": False}
    site, (me, card) = context.site, phone.signed_in
    hosts = me.left_at is None and any(code.host == me.id for code in site.passes.guests.all())
    return {
        "signed_in": True,
        "name": me.name,
        "email": me.email,
        "address": me.address,
        "left": me.left_at is not None,
        "cards": [_card(site, each, card, say) for each in site.people.cards_of(me.id)],
        "habits": habits_of(context, me, say),
        "language": me.language and Words.of(me.language).language,
        "messages": me.messages,
        "gets_mail": bool(me.email and site.config.mail),
        "guests": hosts or context.services.guests.may_invite(me),
    }


@router.get("/driver/me/sessions")
async def sessions(context: Ctx, me: Me, say: Say, before: Before = None) -> Json:
    found = await context.services.my_charging.accounts.sessions(me, before, PAGE_SIZE + 1)
    return {
        "items": [_session(context.site, session, say) for session in found[:PAGE_SIZE]],
        "next": found[PAGE_SIZE - 1].id if found[PAGE_SIZE:] else None,
    }


@router.get("/driver/me/invoices")
async def invoices(context: Ctx, me: Me, say: Say, before: Before = None) -> Json:
    found = await context.services.my_charging.accounts.invoices(me, before, PAGE_SIZE + 1)
    return {
        "items": [_invoice(invoice, say) for invoice in found[:PAGE_SIZE]],
        "next": found[PAGE_SIZE - 1].serial if found[PAGE_SIZE:] else None,
    }


@router.get("/driver/me/invoice.css")
async def invoice_style() -> Response:
    return Response(rendering.STYLE, media_type="text/css")


@router.get("/driver/me/invoices/{serial}")
async def invoice_page(
    context: Ctx, phone: ThisPhone, serial: Annotated[int, Path(ge=0, lt=2**31)]
) -> Response:
    """Another's invoice is answered as one that does not exist."""
    accounts = context.services.my_charging.accounts
    invoice = phone.signed_in and await accounts.invoice(phone.signed_in.driver, serial)
    if not invoice:
        return RedirectResponse(f"{PAGE}#invoices", 303)
    sheet, script = "/driver/me/invoice.css", "/static/driver/me/print.js"
    return HTMLResponse(rendering.as_page(invoice, stylesheet=sheet, script=script))


@router.put("/driver/me/pin")
async def set_pin(context: Ctx, phone: ThisPhone, me: Me, say: Say, new: NewPin) -> Json:
    """Other phones that knew the card are out. This one stays in."""
    tags, card = context.site.tags, _own(context, me, new.card, say)
    try:
        await tags.set_pin(card.id, new.pin.strip(), holder=me.id)
    except ValueError:
        raise HTTPException(422, say("A PIN is 4 to 12 digits.")) from None
    if phone.signed_in and phone.signed_in.card == tags.key(card.id):
        await admit(context, phone, *phone.signed_in)
    return {}


@router.post("/driver/me/block")
async def block(context: Ctx, me: Me, say: Say, lost: OwnCard) -> Json:
    await context.services.my_charging.accounts.block(_own(context, me, lost.card, say))
    return {}


@router.put("/driver/me/choices")
async def choose(context: Ctx, phone: ThisPhone, me: Me, say: Say, choices: Choices) -> Json:
    tag = choices.language
    if tag is not None:
        if tag not in languages():
            raise HTTPException(422, say("Choose one of the languages in the list."))
        language.remember(phone.request, phone.response, tag)
        if me.language and Words.of(me.language).language == tag:
            tag = me.language
        elif say.language == tag:
            tag = say.tag  # With the phone's region, for dates and numbers.
    await context.services.my_charging.accounts.choose(me, tag, choices.messages)
    return {}


def _own(context: Context, me: Driver, tag: str, say: Words) -> TagConfig:
    if (card := context.services.my_charging.accounts.card(me, tag)) is None:
        raise HTTPException(404, say("That is not one of your cards."))
    return card


def _card(site: Site, card: TagConfig, signed_in_by: str | None, say: Words) -> Json:
    ends, ended = site.tags.ends(card.id), site.tags.has_ended(card.id)
    return {
        "id": card.id,
        "is_car": is_car(card.id),
        "state": "blocked" if card.blocked else "ended" if ended else "works",
        "until": None if ends is None else times.in_full(site, ends, say),
        "has_pin": site.tags.has_pin(card.id),
        "signed_in_here": site.tags.key(card.id) == signed_in_by,
    }


def _session(site: Site, session: Session, say: Words) -> Json:
    account = session.account
    if session.active:
        outcome = say("Running") if session.authorised else say("Refused")
    elif session.doubt:
        outcome = say("Being checked")
    else:
        outcome = say.money((account.booked or 0) + account.adjusted, account.currency)
    opens = session.authorised or not session.active
    return {
        "id": session.id,
        "page": f"/driver/receipts/{session.id}" if opens else None,
        "running": session.active and session.authorised,
        "started": times.in_full(site, session.started_at, say),
        "bay": status.bay_name(site, session.charger, session.connector, say),
        "energy": None if session.doubt else say.kwh(session.imported.total_wh / 1000),
        "outcome": outcome,
        "signed_file": signed_address(session),
    }


def _invoice(invoice: Invoice, say: Words) -> Json:
    if invoice.kind == "invoice":
        title = say("Invoice {number}", number=invoice.number)
    else:
        title = say("Credit note {number}", number=invoice.number)
    return {
        "page": f"/driver/me/invoices/{invoice.serial}",
        "title": title,
        "month": say.month(date.fromisoformat(f"{invoice.month}-01")),
        "total": say.money(invoice.gross, invoice.currency),
    }
