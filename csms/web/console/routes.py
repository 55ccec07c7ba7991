"""The console's pages. Each is a frame, which its script fills from the API."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse

from csms.web.access.guard import Operator, Viewer
from csms.web.console import signs
from csms.web.context import Context, Ctx
from csms.web.pages import render

router = APIRouter()

STATEMENT_MONTHS = 36


def _page(
    request: Request, context: Context, viewer: Operator, name: str, **values: object
) -> Response:
    config = context.site.config
    return render(
        request,
        f"console/{name}.html",
        200,
        page=name,
        viewer=viewer,
        config=config,
        hostname=request.url.hostname or "",
        listens_locally=signs.is_loopback(config.server.host),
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
    "tags",
    "invoices",
    "history",
    "notices",
    "settings",
):
    router.add_api_route(f"/console/{_name}", _plain(_name))


@router.get("/")
async def home() -> Response:
    return RedirectResponse("/console", 303)


@router.get("/console/charger")
async def charger_page(
    request: Request, context: Ctx, viewer: Viewer, name: str = Query("", alias="id")
) -> Response:
    charger = context.site.chargers.get(name)
    if charger is None:
        raise HTTPException(404, f"no charger {name!r} has connected yet")
    return _page(request, context, viewer, "charger", charger=charger.id)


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
async def qr_page(request: Request, context: Ctx, viewer: Viewer, charger: str = "") -> Response:
    origin = context.site.config.server.public_url or str(request.base_url).rstrip("/")
    return _page(
        request,
        context,
        viewer,
        "qr",
        origin=origin,
        unreachable=signs.is_local_only(origin),
        signs=await signs.for_site(context.site, origin, only=charger),
    )
