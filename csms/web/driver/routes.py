"""The driver's pages, and the calls that they make. Only the pages' addresses are meant to last."""

from contextlib import suppress
from datetime import timedelta
from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import HTMLResponse
from pydantic import Field

from csms.config.fields import Strict
from csms.control.planning.process import PlanningError
from csms.ocpp.operations import requests
from csms.ocpp.operations.operations import Operations
from csms.ocpp.operations.results import OperationError
from csms.people.pins import TooManyTries
from csms.site.sessions import Session
from csms.site.site import Site
from csms.store import queries
from csms.web.access.audit import address
from csms.web.context import Context, Ctx
from csms.web.driver import status, times
from csms.web.driver.door import DriverLooked, Phone, ThisPhone, ration, too_often
from csms.web.driver.offers import Offer, Seen, book_offer, offer_for
from csms.web.driver.prices import prices
from csms.web.driver.questions import Answers, preferences_of, request_of, suggested_loan
from csms.web.pages import render
from csms.web.sessions import SessionId

router = APIRouter(include_in_schema=False)

LATER = timedelta(hours=2)
_RECENT_SESSIONS = 50
_NO_PRICE = "We cannot work out a price just now. Please try again."
Json = dict[str, Any]


class Where(Strict):
    charger: str = Field(max_length=256)
    connector: int


class Claim(Where):
    secret: str = Field(max_length=128)


class Booking(Strict):
    answers: Answers
    seen: Seen
    save: bool = False


def bay_address(charger: str, connector: int) -> str:
    return f"/bay/{quote(charger, safe='')}/{connector}"


@router.get("/bay/{bay:path}")
async def bay_page(request: Request, context: Ctx, bay: str) -> HTMLResponse:
    """The page holds nothing of any session. It asks for that with the phone's cookie."""
    name, _, number = bay.rpartition("/")
    connector = int(number) if number.isdecimal() and len(number) < 4 else 0
    known = _known(context.site, name, connector)
    title = status.bay_name(context.site, known, connector) if known else "Unknown bay"
    source = "/driver/bay?" + urlencode({"charger": known or "", "connector": connector})
    return _page(request, title, source, 200 if known else 404)


@router.get("/driver/receipts/{session_id}")
async def receipt_page(request: Request, session_id: SessionId) -> HTMLResponse:
    return _page(request, "Receipt", f"/driver/sessions/{session_id}", 200)


def _page(request: Request, title: str, source: str, code: int) -> HTMLResponse:
    demo = getattr(request.app.state, "demo", False)
    return render(request, "driver/page.html", code, title=title, source=source, demo=demo)


@router.get("/driver/bay")
async def bay_state(
    context: Ctx, phone: ThisPhone, charger: Annotated[str, Query(max_length=256)], connector: int
) -> Json:
    site = context.site
    name = _known(site, charger, connector)
    if name is None:
        return _state(site, phone, "unknown")
    session = site.sessions.by_bay.get((name, connector))
    if session is not None and phone.opens(session):
        return _session_state(context, phone, session, choosing=False)
    return _state(
        site,
        phone,
        phone.door.cards.proof(session) if session else status.vacancy(site, name, connector),
        where={"charger": name, "connector": connector},
        **prices(site, None),
        last_receipt=await _last_receipt(context, phone, name, connector) if phone.cookie else None,
    )


@router.get("/driver/sessions/{session_id}")
async def session_state(
    context: Ctx, phone: ThisPhone, session_id: SessionId, choosing: bool = False
) -> Json:
    session = context.site.sessions.by_id.get(session_id)
    if session is None and phone.cookie:
        session = await context.read(lambda db: queries.get_session(db, session_id))
    if session is None or not phone.opens(session):
        return _state(context.site, phone, "hidden")
    return _session_state(context, phone, session, choosing=choosing)


@router.post("/driver/card")
async def prove_card(context: Ctx, phone: ThisPhone, claim: Claim) -> Json:
    site, door = context.site, phone.door
    session = site.sessions.by_bay.get(
        (_known(site, claim.charger, claim.connector) or "", claim.connector)
    )
    if session is None:
        raise HTTPException(409, "No car is charging here at the moment.")
    card = site.tags.key(session.tag)
    guesser = card, address(phone.request)
    ration(door.guesses_by_phone, guesser)
    ration(door.guesses_by_card, card)
    try:
        right = await door.cards.check(session, claim.secret)
    except TooManyTries as error:
        raise too_often(error.seconds) from None
    if not right:
        raise HTTPException(403, "That does not match the card that started this session.")
    door.guesses_by_phone.refund(guesser)
    door.guesses_by_card.refund(card)
    phone.remember(session.tag)
    return {}


@router.delete("/driver/card")
async def forget_card(phone: ThisPhone) -> Json:
    phone.forget()
    return {}


@router.post("/driver/sessions/{session_id}/offers")
async def offers(
    context: Ctx, phone: ThisPhone, session_id: SessionId, answers: Answers
) -> dict[str, Offer]:
    """The offer for these answers, and those for leaving later and for lending, if they exist."""
    session = _mine(context, phone, session_id)
    ration(phone.door.previews, session.id)
    context.site.events.publish(DriverLooked(choosing=True))
    found = {"offer": await _offer(context, session, answers)}
    changes: dict[str, Json] = {"later": {"departure": answers.departure + LATER}}
    if answers.loan is None and (loan := suggested_loan(context.site, session)):
        changes["lending"] = {"loan": loan}
    for name, change in changes.items():
        with suppress(HTTPException):
            found[name] = await _offer(context, session, answers.model_copy(update=change))
    if "lending" in found and not found["lending"].gives_back:
        del found["lending"]
    return found


@router.put("/driver/sessions/{session_id}/plan")
async def book(context: Ctx, phone: ThisPhone, session_id: SessionId, booking: Booking) -> Json:
    """Book the answers, unless their offer has become worse than the one that the driver saw."""
    site, session = context.site, _mine(context, phone, session_id)
    ration(phone.door.previews, session.id)
    ration(phone.door.commands, ("book", session.id))
    request = request_of(site, session, booking.answers)
    try:
        booked, offer = await book_offer(context, session, request, booking.seen)
    except PlanningError:
        raise HTTPException(503, _NO_PRICE) from None
    if not booked:
        phone.door.commands.refund(("book", session.id))
        _mine(context, phone, session_id)  # It may have ended meanwhile.
        return {"booked": False, "offer": offer}
    if booking.save and session.tag:
        site.tags.save_preferences(session.tag, preferences_of(site, session, booking.answers))
    phone.remember(session.tag)
    await context.journal.durable()
    return {"booked": True, "offer": offer}


@router.post("/driver/sessions/{session_id}/stop")
async def stop(context: Ctx, phone: ThisPhone, session_id: SessionId) -> Json:
    session = _mine(context, phone, session_id)
    ration(phone.door.commands, ("stop", session.id))
    if connection := context.listener.connections.get(session.charger):
        with suppress(OperationError):
            if (
                await Operations(connection).stop(requests.Stop(connector=session.connector))
            ).accepted:
                return {}
    raise HTTPException(502, "The charger did not stop. Tap your card on it, or stop from the car.")


def _known(site: Site, name: str, connector: int) -> str | None:
    """The charger's own spelling of its id, if drivers may use that connector."""
    if (charger := site.chargers.get(name)) is not None:
        usable = charger.registration == "accepted" and connector in (charger.connectors or (1,))
        return charger.id if usable else None
    listed = next((c for c in site.chargers.listed if c.id.casefold() == name.casefold()), None)
    return listed.id if listed and 1 <= connector <= listed.connectors else None


def _mine(context: Context, phone: Phone, session_id: int) -> Session:
    session = context.site.sessions.by_id.get(session_id)
    if session is None or not phone.opens(session):
        raise HTTPException(404, "This session has ended, or this phone does not know its card.")
    return session


async def _offer(context: Context, session: Session, answers: Answers) -> Offer:
    try:
        return await offer_for(context, session, request_of(context.site, session, answers))
    except PlanningError:
        raise HTTPException(503, _NO_PRICE) from None


async def _last_receipt(context: Context, phone: Phone, name: str, connector: int) -> int | None:
    ended = await context.read(
        lambda db: queries.list_sessions(
            db, charger=name, active=False, before=None, limit=_RECENT_SESSIONS
        )
    )
    return next((s.id for s in ended if s.connector == connector and phone.opens(s)), None)


def _state(site: Site, phone: Phone, state: str, **more: object) -> Json:
    return {
        "state": state,
        "now": f"{times.local(site, site.clock()):%a %H:%M}",
        "currency": site.config.site.currency,
        "known": bool(phone.cookie),
        "operator_hears": site.alerts.manager_hears,
        **more,
    }


def _session_state(context: Context, phone: Phone, session: Session, *, choosing: bool) -> Json:
    site = context.site
    bay = status.bay_name(site, session.charger, session.connector)
    if not session.active:
        return _state(site, phone, "ended", bay=bay, receipt=status.receipt(site, session))
    site.events.publish(DriverLooked(choosing))
    return _state(
        site,
        phone,
        "running",
        bay=bay,
        session=status.running(context, session),
        **prices(site, session),
    )
