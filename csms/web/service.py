"""Health, metrics and the OpenAPI file."""

import asyncio
from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from csms.web.access.guard import api_operator
from csms.web.context import Ctx
from csms.web.openapi import document
from csms.web.routing import every_route

router = APIRouter(tags=["service"])
_OPERATOR = [Depends(api_operator)]


@router.get("/healthz", responses={503: {"model": dict[str, str]}})
async def health(context: Ctx, response: Response) -> dict[str, str]:
    """Open to all. 503 while the database takes no writes."""
    if context.journal.failure is not None:
        response.status_code = 503
        return {"status": "the database takes no writes"}
    return {"status": "ok"}


@router.get("/metrics", dependencies=_OPERATOR, response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    return Response(generate_latest(request.app.state.metrics), media_type=CONTENT_TYPE_LATEST)


@router.get("/api/openapi.json", dependencies=_OPERATOR)
async def openapi() -> dict[str, Any]:
    return await asyncio.to_thread(_document)


@cache
def _document() -> dict[str, Any]:
    """It is the same for all sites, and takes too long to make on the event loop."""
    app = FastAPI(title="carpark-csms", version=version("carpark-csms"), openapi_url=None)
    app.router.routes.extend(every_route())
    return document(app)
