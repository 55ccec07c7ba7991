"""The console's pages. Each is a frame, which its script fills from the API."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import datetime
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse

from csms.config.model import NO_LIMIT_AMPS
from csms.language import Words
from csms.web.access.guard import Operator, Viewer
from csms.web.console import addresses, signs
from csms.web.console.sign_prices import price_notice
from csms.web.context import Context, Ctx
from csms.web.pages import render

router = APIRouter()

STATEMENT_MONTHS = 120
SETTINGS_TABS = {
    "": "Power",
    "meters": "Meters",
    "grid": "Grid operator",
    "prices": "Prices",
    "sharing": "Sharing",
    "access": "Access",
    "users": "Users",
    "changes": "Changes",
}


def _page(
    request: Request, context: Context, viewer: Operator, name: str, **values: object
) -> Response:
    config = context.site.config
    return render(
        request,
        f"console/{name}.html",
        200,
        say=None,
        page=name,
        viewer=viewer,
        config=config,
        now=round(context.site.clock()),
        has_limit=config.site.limit_amps != NO_LIMIT_AMPS,
        demo=getattr(request.app.state, "demo", False),
        **values,
    )


def _plain(name: str) -> Callable[[Request, Context, Operator], Awaitable[Response]]:
    async def route(request: Request, context: Ctx, viewer: Viewer) -> Response:
        return _page(request, context, viewer, name)

    return route


router.add_api_route("/console", _plain("live"))
for _name in (
    "chargers",
    "sessions",
    "people",
    "guests",
    "tags",
    "invoices",
    "history",
    "notices",
    "start",
):
    router.add_api_route(f"/console/{_name}", _plain(_name))


@router.get("/")
async def home(context: Ctx) -> Response:
    is_new = context.site.config.site.limit_amps == NO_LIMIT_AMPS
    return RedirectResponse("/console/start" if is_new else "/console", 303)


@router.get("/console/settings")
@router.get("/console/settings/{tab}")
async def settings_page(request: Request, context: Ctx, viewer: Viewer, tab: str = "") -> Response:
    if tab not in SETTINGS_TABS:
        raise HTTPException(404)
    return _page(request, context, viewer, "settings", tab=tab, tabs=SETTINGS_TABS)


@router.get("/console/addresses")
async def charger_addresses(request: Request, context: Ctx, _: Viewer) -> Response:
    """For the pages' scripts. It depends on where the browser found the server."""
    config, listening = context.site.config, _listening(request)
    opened_at = request.url.hostname or ""
    return JSONResponse(
        {
            "network": await asyncio.to_thread(
                addresses.for_chargers, config, listening, opened_at
            ),
            "local": addresses.on_host(config, listening, config.server.host),
            "can_open": listening.can_open,
            "problem": listening.problem,
        }
    )


def _listening(request: Request) -> addresses.Listening:
    return getattr(request.app.state, "listening", None) or addresses.Listening(ports={})


@router.get("/console/charger")
async def charger_page(
    request: Request, context: Ctx, viewer: Viewer, name: str = Query("", alias="id")
) -> Response:
    charger = context.site.chargers.get(name)
    if charger is None and not context.site.chargers.is_listed(name):
        raise HTTPException(404, f"no charger {name!r} has connected yet")
    known_as = (charger or context.site.chargers.settings(name)).id
    return _page(request, context, viewer, "charger", charger=known_as, seen=charger is not None)


@router.get("/console/money")
async def money_page(request: Request, context: Ctx, viewer: Viewer) -> Response:
    zone = ZoneInfo(context.site.config.site.timezone)
    first = datetime.fromtimestamp(context.site.clock(), zone).replace(day=1)
    latest = first.year * 12 + first.month - 1
    months = [
        first.replace(year=month // 12, month=month % 12 + 1)
        for month in range(latest, latest - STATEMENT_MONTHS, -1)
    ]
    return _page(request, context, viewer, "money", months=months)


@router.get("/console/qr")
async def qr_page(
    request: Request, context: Ctx, viewer: Viewer, charger: str = "", language: str = ""
) -> Response:
    origin = context.site.config.server.public_url or str(request.base_url).rstrip("/")
    if signs.is_local_only(origin) and (opened := _listening(request).addresses):
        origin = str(request.base_url.replace(hostname=opened[0])).rstrip("/")
    own = context.site.config.site.language  # It may name a region, whose formats are kept.
    words = Words.of(own if own.partition("-")[0] == language else language, own)
    return _page(
        request,
        context,
        viewer,
        "qr",
        only=charger,
        sign_words=words,
        notice=price_notice(context.site, words),
        origin=origin,
        unreachable=signs.is_local_only(origin),
        signs=await signs.for_site(context.site, origin, only=charger),
    )
