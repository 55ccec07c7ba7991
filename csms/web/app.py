"""Put the routes together, each behind its door."""

import asyncio
from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from csms.ocpp.operations.results import OperationError
from csms.site.records import StoreError
from csms.web import (
    bills,
    charger_settings,
    chargers,
    dimming,
    doctor,
    guests,
    history,
    limits,
    live,
    mechanism,
    meters,
    money,
    notices,
    operations,
    people,
    reports,
    sessions,
    settings,
    signed_readings,
    static_files,
    tags,
)
from csms.web.access import accounts, login, rotation
from csms.web.access.attempts import Attempts
from csms.web.access.audit import AuditTrail
from csms.web.access.guard import api_operator, page_operator
from csms.web.access.headers import SecurityHeaders
from csms.web.console import errors
from csms.web.console import routes as console
from csms.web.context import Context, Ctx
from csms.web.driver import language, me, start
from csms.web.driver import routes as driver
from csms.web.driver.door import Door
from csms.web.metrics import SiteCollector
from csms.web.openapi import document

MAX_BODY_BYTES = 2**20

_API: list[APIRouter] = [
    signed_readings.router,
    sessions.router,
    bills.router,
    chargers.router,
    operations.router,
    doctor.router,
    rotation.router,
    accounts.router,
    tags.router,
    reports.router,
    limits.router,
    meters.router,
    live.router,
    mechanism.router,
    settings.router,
    people.router,
    money.router,
    notices.router,
    history.router,
    guests.router,
    dimming.router,
    charger_settings.router,
]
"""Under /api/v1, for a token or a login. The first route that matches is taken."""
_CONSOLE: list[APIRouter] = [console.router]
"""Pages that lead to /login without a login."""
_OPEN: list[APIRouter] = [
    static_files.router,
    login.router,
    driver.router,
    language.router,
    me.router,
    start.router,
]
"""Anyone reaches these, so they make their own checks."""


class _App(FastAPI):
    def build_middleware_stack(self) -> ASGIApp:
        """Outermost, so that the answer to a crash has the headers too."""
        return SecurityHeaders(super().build_middleware_stack())


def _bare_app() -> FastAPI:
    return _App(title="carpark-csms", version=version("carpark-csms"), openapi_url=None)


def create_app(context: Context) -> FastAPI:
    app = _bare_app()
    app.state.context = context
    app.state.live = live.Live(context)
    app.add_exception_handler(OperationError, operations.failed)
    errors.install(app)
    app.state.attempts = Attempts(context)
    app.state.door = Door(context)
    app.add_middleware(_LimitBody)
    app.add_middleware(AuditTrail, context=context)
    app.state.metrics = CollectorRegistry()
    app.state.metrics.register(SiteCollector(context))
    app.add_exception_handler(StoreError, _store_failed)
    app.add_exception_handler(RequestValidationError, _invalid)
    app.router.routes.extend(_routes())
    return app


@cache
def _routes() -> list[BaseRoute]:
    """Made once for all sites, since they take long to make. Each finds its site by the request."""
    app = FastAPI(openapi_url=None)
    app.get("/healthz", tags=["service"], responses={503: {"model": dict[str, str]}})(health)
    operator = APIRouter(dependencies=[Depends(api_operator)])
    operator.get("/metrics", tags=["service"], response_class=PlainTextResponse)(metrics)
    operator.get("/api/openapi.json", tags=["service"])(openapi)
    for router in _API:
        operator.include_router(router, prefix="/api/v1")
    app.include_router(operator)
    for router in _CONSOLE:
        app.include_router(router, dependencies=[Depends(page_operator)], include_in_schema=False)
    for router in _OPEN:
        app.include_router(router)
    return app.routes


async def health(context: Ctx, response: Response) -> dict[str, str]:
    """Open to all. 503 while the database takes no writes."""
    if context.journal.failure is not None:
        response.status_code = 503
        return {"status": "the database takes no writes"}
    return {"status": "ok"}


async def metrics(request: Request) -> Response:
    return Response(generate_latest(request.app.state.metrics), media_type=CONTENT_TYPE_LATEST)


async def openapi() -> dict[str, Any]:
    return await asyncio.to_thread(_document)


@cache
def _document() -> dict[str, Any]:
    """It is the same for all sites, and takes too long to make on the event loop."""
    app = _bare_app()
    app.router.routes.extend(_routes())
    return document(app)


async def _store_failed(request: Request, error: Exception) -> Response:
    return JSONResponse({"detail": f"the database failed: {error}"}, 503)


async def _invalid(request: Request, error: Exception) -> Response:
    """Without the input, which may hold NaN and so be no JSON."""
    assert isinstance(error, RequestValidationError)
    faults = [{key: fault[key] for key in ("loc", "msg", "type")} for fault in error.errors()[:20]]
    return JSONResponse({"detail": faults}, 422)


class _LimitBody:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size = 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > MAX_BODY_BYTES:
                raise HTTPException(413, f"the body is larger than {MAX_BODY_BYTES} bytes")
            return message

        await self._app(scope, counted, send)
