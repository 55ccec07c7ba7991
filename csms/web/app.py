"""Put the app together: its routes, what they share, and what every request passes."""

from functools import cached_property
from typing import TYPE_CHECKING

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.datastructures import State
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from csms.ocpp.operations.results import OperationError
from csms.site.records import StoreError
from csms.web.access.attempts import Attempts
from csms.web.access.audit import AuditTrail
from csms.web.access.headers import SecurityHeaders
from csms.web.console import errors
from csms.web.context import Context
from csms.web.driver.door import Door
from csms.web.routing import AllRoutes

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry

    from csms.web.live import Live

MAX_BODY_BYTES = 2**20


class _State(State):
    """These parts are loaded with the routes that use them."""

    @cached_property
    def live(self) -> "Live":
        from csms.web.live import Live

        return Live(self.context)

    @cached_property
    def metrics(self) -> "CollectorRegistry":
        from prometheus_client import CollectorRegistry

        from csms.web.metrics import SiteCollector

        registry = CollectorRegistry()
        registry.register(SiteCollector(self.context))
        return registry


class _App(FastAPI):
    def build_middleware_stack(self) -> ASGIApp:
        """Outermost, so that the answer to a crash has the headers too."""
        return SecurityHeaders(super().build_middleware_stack())


def create_app(context: Context) -> FastAPI:
    app = _App(openapi_url=None)
    app.state = _State()
    app.state.context = context
    app.add_exception_handler(OperationError, _operation_failed)
    errors.install(app)
    app.state.attempts = Attempts(context)
    app.state.door = Door(context)
    app.add_middleware(_LimitBody)
    app.add_middleware(AuditTrail, context=context)
    app.add_exception_handler(StoreError, _store_failed)
    app.add_exception_handler(RequestValidationError, _invalid)
    app.router.routes.append(AllRoutes())
    return app


def end_streams(app: FastAPI) -> None:
    if live := vars(app.state).get("live"):
        live.close()


async def _operation_failed(request: Request, error: Exception) -> Response:
    from csms.web.operations import failed

    return await failed(request, error)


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
