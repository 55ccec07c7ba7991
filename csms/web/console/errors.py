"""Errors as pages for a browser. The API, and anything else, still gets JSON."""

from fastapi import FastAPI, Request, Response
from fastapi.exception_handlers import http_exception_handler
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from csms.services.refusals import Refusal
from csms.web.driver.language import words_for
from csms.web.pages import render

_TITLES = {403: "You may not do this", 404: "There is no such page"}


def install(app: FastAPI) -> None:
    app.add_exception_handler(HTTPException, _refused)
    app.add_exception_handler(Refusal, _refused_by_service)
    app.add_exception_handler(Exception, _crashed)


def _wants_a_page(request: Request) -> bool:
    is_api = request.scope["path"].startswith("/api/")
    return "text/html" in request.headers.get("Accept", "") and not is_api


def _page(request: Request, status: int, detail: str) -> Response:
    if request.scope["path"].startswith(("/bay/", "/driver/")):
        return render(request, "driver/error.html", status, say=words_for(request), code=status)
    title = _TITLES.get(status, "Something went wrong")
    return render(request, "console/error.html", status, code=status, title=title, detail=detail)


async def _refused(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    if error.status_code < 400 or not _wants_a_page(request):
        return await http_exception_handler(request, error)
    detail = "check the address" if error.detail == "Not Found" else str(error.detail)
    response = _page(request, error.status_code, detail)
    response.headers.update(error.headers or {})
    return response


async def _refused_by_service(request: Request, error: Exception) -> Response:
    assert isinstance(error, Refusal)
    if _wants_a_page(request):
        return _page(request, error.status, str(error.detail))
    return JSONResponse({"detail": error.detail}, error.status)


async def _crashed(request: Request, error: Exception) -> Response:
    """The error is raised again afterwards, which logs it."""
    detail = "the server failed; its log says why"
    if _wants_a_page(request):
        return _page(request, 500, detail)
    return JSONResponse({"detail": detail}, 500)
