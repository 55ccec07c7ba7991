"""The driver's pages, and the calls that they make. Only the pages' addresses are meant to last."""

from contextlib import suppress
from datetime import timedelta
from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse
from pydantic import Field

from csms.config.fields import Strict
from csms.control.cuts import NOTICEABLE_KWH
from csms.control.planning.process import PlanningError
from csms.language import Words, later
from csms.ocpp.operations import requests
from csms.ocpp.operations.operations import Operations
from csms.ocpp.operations.results import OperationError
from csms.people.pins import TooManyTries
from csms.services.signed_readings import has_file
from csms.site.sessions import Session
from csms.site.site import Site
from csms.store import queries
from csms.web.access.audit import address
from csms.web.context import Context, Ctx
from csms.web.driver import status, times
from csms.web.driver.crowding import crowding
from csms.web.driver.door import DriverLooked, Phone, ThisPhone, ration, too_often
from csms.web.driver.forecast import forecast
from csms.web.driver.language import Say
from csms.web.driver.offers import Offer, Seen, book_offer, offer_for
from csms.web.driver.prices import prices
from csms.web.driver.questions import Answers, preferences_of, request_of, suggested_loan
from csms.web.pages import render
from csms.web.sessions import SessionId
from csms.web.signed_readings import signed_file

router = APIRouter(include_in_schema=False)

GUEST_COOKIE = "csms_guest"
LATER = timedelta(hours=2)
_RECENT_SESSIONS = 50
_REFUSAL_SECONDS = 120
"""A bay says for this long that a card was turned away."""
_NO_PRICE = later("We cannot work out a price just now. Please try again.")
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
async def bay_page(request: Request, context: Ctx, say: Say, bay: str) -> HTMLResponse:
    """The page holds nothing of any session. It asks for that with the phone's cookie."""
    name, _, number = bay.rpartition("/")
    connector = int(number) if number.isdecimal() and len(number) < 4 else 0
    known = _known(context.site, name, connector)
    title = status.bay_name(context.site, known, connector, say) if known else say("Unknown bay")
    source = "/driver/bay?" + urlencode({"charger": known or "", "connector": connector})
    return _page(request, say, title, source, 200 if known else 404)


@router.get("/driver/receipts/{session_id}")
async def receipt_page(request: Request, say: Say, session_id: SessionId) -> HTMLResponse:
    return _page(request, say, say("Receipt"), f"/driver/sessions/{session_id}", 200)


@router.get("/driver/receipts/{session_id}/signed-readings.xml")
async def signed_readings(
    context: Ctx, phone: ThisPhone, say: Say, session_id: SessionId
) -> Response:
    """Another's session is answered as one that does not exist."""
    session = None
    if phone.known:
        session = await context.read(lambda db: queries.get_session(db, session_id))
    if session is None or not phone.opens(session) or not has_file(session):
        raise HTTPException(404, say("This phone has no signed readings for this session."))
    ration(phone.door.downloads, ("signed", session.id), say)
    return await signed_file(context, session)


def _page(request: Request, say: Words, title: str, source: str, code: int) -> HTMLResponse:
    demo = getattr(request.app.state, "demo", False)
    return render(request, "driver/page.html", code, say=say, title=title, source=source, demo=demo)


@router.get("/driver/bay")
async def bay_state(
    context: Ctx,
    phone: ThisPhone,
    say: Say,
    charger: Annotated[str, Query(max_length=256)],
    connector: int,
) -> Json:
    site = context.site
    name = _known(site, charger, connector)
    if name is None:
        return _state(site, phone, say, "unknown")
    session = site.sessions.by_bay.get((name, connector))
    if session is not None and phone.opens(session):
        return _session_state(context, phone, say, session, choosing=False)
    return _state(
        site,
        phone,
        say,
        _bay_word(site, phone, session, name, connector),
        where={"charger": name, "connector": connector},
        crowding=crowding(site, name, connector),
        **_own_prices(site, phone, say),
        last_receipt=await _last_receipt(context, phone, name, connector),
    )


def _bay_word(site: Site, phone: Phone, session: Session | None, name: str, connector: int) -> str:
    """What somebody is told who cannot open a session here."""
    if session is not None and (session.authorised or session.tag):
        return phone.door.cards.proof(session)
    vacancy = status.vacancy(site, name, connector)
    if vacancy != "free":
        return vacancy
    return "turned away" if _turned_away(site, name) else "plugged" if session else "free"


def _turned_away(site: Site, name: str) -> bool:
    """A charger that asks before it starts leaves no session behind a refusal, only the tap."""
    tap = next((tap for tap in site.access.taps.latest() if tap.charger == name), None)
    charger = site.chargers.get(name)
    if tap is None or charger is None or site.clock() - tap.at > _REFUSAL_SECONDS:
        return False
    return site.access.standing(charger, tap.id).status != "accepted"


def _own_prices(site: Site, phone: Phone, say: Words) -> Json:
    """For whoever holds the phone, and never for whoever is parked at the bay."""
    code = site.passes.guests.get(phone.request.cookies.get(GUEST_COOKIE))
    if code and phone.knows_guest(code.tag) and site.passes.is_valid(code, site.clock()):
        return prices(site, None, site.passes.guests.terms(code), say, card=code.tag, known=True)
    driver, card = phone.driver, phone.card
    if driver is None:
        return prices(site, None, site.people.terms_for(card), say, card=card, known=bool(card))
    group = site.people.group(driver.group)
    card = card if site.tags.driver(card) == driver.id else site.passes.card_of(driver)
    return prices(site, None, group.terms if group else None, say, card=card, known=True)


@router.get("/driver/sessions/{session_id}")
async def session_state(
    context: Ctx, phone: ThisPhone, say: Say, session_id: SessionId, choosing: bool = False
) -> Json:
    session = context.site.sessions.by_id.get(session_id)
    if session is None and phone.known:
        session = await context.read(lambda db: queries.get_session(db, session_id))
    if session is None or not phone.opens(session):
        return _state(context.site, phone, say, "hidden")
    return _session_state(context, phone, say, session, choosing=choosing)


@router.post("/driver/card")
async def prove_card(context: Ctx, phone: ThisPhone, say: Say, claim: Claim) -> Json:
    site, door = context.site, phone.door
    session = site.sessions.by_bay.get(
        (_known(site, claim.charger, claim.connector) or "", claim.connector)
    )
    if session is None:
        raise HTTPException(409, say("No car is charging here at the moment."))
    card = site.tags.key(session.tag)
    guesser = card, address(phone.request)
    ration(door.guesses_by_phone, guesser, say)
    ration(door.guesses_by_card, card, say)
    try:
        right = await door.cards.check(session, claim.secret)
    except TooManyTries as error:
        raise too_often(error.seconds, say) from None
    if not right:
        raise HTTPException(403, say("That does not match the card that started this session."))
    door.guesses_by_phone.refund(guesser)
    door.guesses_by_card.refund(card)
    phone.remember(session.tag)
    return {}


@router.post("/driver/sessions/{session_id}/offers")
async def offers(
    context: Ctx, phone: ThisPhone, say: Say, session_id: SessionId, answers: Answers
) -> dict[str, Offer]:
    """The offer for these answers, and those for leaving later, for lending and for no price limit."""
    session = _mine(context, phone, say, session_id)
    ration(phone.door.previews, session.id, say)
    context.site.events.publish(DriverLooked(choosing=True))
    found = {"offer": await _offer(context, say, session, answers)}
    changes: dict[str, Json] = {"later": {"departure": answers.departure + LATER}}
    if answers.loan is None and (loan := suggested_loan(context.site, session)):
        changes["lending"] = {"loan": loan}
    if answers.max_price is not None and found["offer"].kwh < answers.energy_kwh - NOTICEABLE_KWH:
        changes["unlimited"] = {"max_price": None}
    for name, change in changes.items():
        with suppress(HTTPException):
            found[name] = await _offer(context, say, session, answers.model_copy(update=change))
    if "lending" in found and not found["lending"].gives_back:
        del found["lending"]
    return found


@router.put("/driver/sessions/{session_id}/plan")
async def book(
    context: Ctx, phone: ThisPhone, say: Say, session_id: SessionId, booking: Booking
) -> Json:
    """Book the answers, unless their offer has become worse than the one that the driver saw."""
    site, session = context.site, _mine(context, phone, say, session_id)
    ration(phone.door.previews, session.id, say)
    ration(phone.door.commands, ("book", session.id), say)
    request = request_of(site, session, booking.answers, say)
    try:
        booked, offer = await book_offer(context, session, request, booking.seen, say)
    except PlanningError:
        raise HTTPException(503, say(_NO_PRICE)) from None
    if not booked:
        phone.door.commands.refund(("book", session.id))
        _mine(context, phone, say, session_id)  # It may have ended meanwhile.
        return {"booked": False, "offer": offer}
    card = _card_to_save_on(site, session) if booking.save else None
    if card:
        site.tags.save_preferences(card, preferences_of(site, session, booking.answers))
    phone.remember(session.tag)
    await context.journal.durable()
    return {"booked": True, "offer": offer, "saved": bool(card)}


def _card_to_save_on(site: Site, session: Session) -> str | None:
    """After a start by phone, the driver's card. A driver without one has no usual wishes."""
    card = site.passes.card_for(session.tag)
    if not card or site.passes.owns(card):
        return None
    return card if site.people.still_holds(card, session.driver, session.started_at) else None


@router.post("/driver/sessions/{session_id}/stop")
async def stop(context: Ctx, phone: ThisPhone, say: Say, session_id: SessionId) -> Json:
    session = _mine(context, phone, say, session_id)
    ration(phone.door.commands, ("stop", session.id), say)
    if connection := context.listener.connections.get(session.charger):
        with suppress(OperationError):
            if (
                await Operations(connection).stop(requests.Stop(connector=session.connector))
            ).accepted:
                return {}
    raise HTTPException(
        502, say("The charger did not stop. Tap your card on it, or stop from the car.")
    )


def _known(site: Site, name: str, connector: int) -> str | None:
    """The charger's own spelling of its id, if drivers may use that connector."""
    if (charger := site.chargers.get(name)) is not None:
        usable = charger.registration == "accepted" and connector in (charger.connectors or (1,))
        return charger.id if usable else None
    listed = next((c for c in site.chargers.listed if c.id.casefold() == name.casefold()), None)
    return listed.id if listed and 1 <= connector <= listed.connectors else None


def _mine(context: Context, phone: Phone, say: Words, session_id: int) -> Session:
    session = context.site.sessions.by_id.get(session_id)
    if session is None or not phone.opens(session):
        raise HTTPException(
            404, say("This session has ended, or this phone does not know its card.")
        )
    return session


async def _offer(context: Context, say: Words, session: Session, answers: Answers) -> Offer:
    try:
        return await offer_for(
            context, session, request_of(context.site, session, answers, say), say
        )
    except PlanningError:
        raise HTTPException(503, say(_NO_PRICE)) from None


async def _last_receipt(context: Context, phone: Phone, name: str, connector: int) -> int | None:
    if not phone.known:
        return None
    ended = await context.read(
        lambda db: queries.list_sessions(
            db, charger=name, active=False, before=None, limit=_RECENT_SESSIONS
        )
    )
    return next((s.id for s in ended if s.connector == connector and phone.opens(s)), None)


def _guest(site: Site, session: Session, say: Words) -> Json | None:
    if not (session.guest and (code := site.passes.guests.get(session.tag))):
        return None
    ends = times.when(site, site.passes.guests.ends(code), say)
    return {"ends": ends, "left_kwh": site.passes.left_kwh(session)}


def _state(site: Site, phone: Phone, say: Words, state: str, **more: object) -> Json:
    return {
        "state": state,
        "now": say.time(times.local(site, site.clock())),
        "currency": site.config.site.currency,
        "contact": site.config.site.contact,
        "known": phone.known,
        "signed_in": phone.signed_in is not None,
        "operator_hears": site.alerts.manager_hears,
        **more,
    }


def _session_state(
    context: Context, phone: Phone, say: Words, session: Session, *, choosing: bool
) -> Json:
    site = context.site
    bay = status.bay_name(site, session.charger, session.connector, say)
    if not session.active:
        return _state(
            site, phone, say, "ended", bay=bay, receipt=status.receipt(site, session, say)
        )
    site.events.publish(DriverLooked(choosing))
    return _state(
        site,
        phone,
        say,
        "running",
        bay=bay,
        session=status.running(context, session, say),
        guest=_guest(site, session, say),
        may_save=_card_to_save_on(site, session) is not None,
        forecast=None if session.request else forecast(context, session, say),
        **prices(site, session, say=say),
    )
