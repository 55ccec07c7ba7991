"""The pages that need no login: the first run's, logging in, and logging out."""

import re
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from csms.digests import digest
from csms.store import access as store
from csms.web.access import audit, hashing
from csms.web.access.attempts import DEVICE_COOKIE, Attempts, TooManyError
from csms.web.access.guard import CSRF_HEADER, LOGIN_COOKIE, by_cookie, same
from csms.web.access.hashing import new_secret
from csms.web.context import Context, Ctx
from csms.web.pages import render

router = APIRouter(include_in_schema=False)

LOGIN_SECONDS = 7 * 86400
DEVICE_SECONDS = 365 * 86400
_FORM_COOKIE = "csms_form"
_STALE = "This form is out of date, or cookies are switched off. Please try again."

Text = Annotated[str, Form()]


@router.get("/login")
async def login_page(context: Ctx, request: Request, next: str = "/", code: str = "") -> Response:
    now = context.site.clock()
    user = await context.database.run(lambda db: store.holder(db, digest(code), now, "link"))
    if user:
        response = RedirectResponse(_local(next), 303)
        _set_cookie(request, response, LOGIN_COOKIE, code, LOGIN_SECONDS)
        return response
    if not await context.database.run(store.admins):
        return RedirectResponse("/setup", 303)
    error = "This link no longer works. Log in with your password." if code else ""
    return _form(request, "login.html", 200, error, name="", next=_local(next))


@router.post("/login")
async def log_in(
    context: Ctx,
    request: Request,
    name: Text = "",
    password: Text = "",
    next: Text = "/",
    csrf: Text = "",
) -> Response:
    def again(status: int, error: str) -> Response:
        shown = name[: hashing.MAX_NAME]
        return _form(request, "login.html", status, error, name=shown, next=_local(next))

    if not _from_our_form(request, csrf):
        return again(403, _STALE)
    attempts: Attempts = request.app.state.attempts
    try:
        user = await attempts.check(request, name, password)
    except TooManyError as error:
        response = again(429, f"Too many tries. Wait {error.seconds} seconds, then try again.")
        response.headers["Retry-After"] = str(error.seconds)
        return response
    if user is None:
        return again(401, "Wrong name or password.")
    return await _enter(context, request, user, _local(next))


@router.post("/logout")
async def log_out(context: Ctx, request: Request, csrf: Text = "") -> Response:
    response = RedirectResponse("/login", 303)
    if operator := await by_cookie(context, request):
        if not same(csrf or request.headers.get(CSRF_HEADER, ""), operator.csrf):
            raise HTTPException(403, "the CSRF token is missing or out of date; reload the page")
        login = digest(request.cookies[LOGIN_COOKIE])
        await context.database.run(lambda db: store.end_login(db, login))
        audit.attribute(request, operator.name)
        response.delete_cookie(LOGIN_COOKIE)
    return response


@router.get("/setup")
async def setup_page(context: Ctx, request: Request, code: str = "") -> Response:
    if await context.database.run(store.admins):
        return RedirectResponse("/login", 303)
    if code and not await _is_setup_code(context, code):
        return _void_link(request)
    return _form(request, "setup.html", 200, "", name="", code=code)


@router.post("/setup")
async def set_up(
    context: Ctx,
    request: Request,
    code: Text = "",
    name: Text = "",
    password: Text = "",
    repeat: Text = "",
) -> Response:
    """No other site knows the code, so it stands in for a CSRF token."""
    if await context.database.run(store.admins):
        return RedirectResponse("/login", 303)
    if not await _is_setup_code(context, code):
        return _void_link(request)

    def create(db: sa.Connection) -> store.User | None:
        now = context.site.clock()
        if store.admins(db) or not store.is_setup_code(db, digest(code), now):
            return None
        if store.user_named(db, name):
            raise ValueError("that name is taken")
        store.end_setup(db)
        return store.add_user(db, name, "admin", hashed, now)

    try:
        name = hashing.checked_name(name)
        if hashing.checked_password(password) != repeat:
            raise ValueError("the two passwords differ")
        hashed = await hashing.hash_password(password)
        user = await context.database.run(create)
    except ValueError as error:
        shown = name[: hashing.MAX_NAME]
        return _form(request, "setup.html", 422, f"Not saved: {error}.", name=shown, code=code)
    return await _enter(context, request, user, "/") if user else RedirectResponse("/login", 303)


async def _is_setup_code(context: Context, code: str) -> bool:
    now = context.site.clock()
    return await context.database.run(lambda db: store.is_setup_code(db, digest(code), now))


def _void_link(request: Request) -> Response:
    error = "This link does not work. Each start of the server prints a new one."
    return _form(request, "setup.html", 403, error, name="", code="")


async def _enter(context: Context, request: Request, user: store.User, place: str) -> Response:
    login, device, now = new_secret(), new_secret(), context.site.clock()

    def begin(db: sa.Connection) -> bool:
        if store.user_numbered(db, user.id) != user:  # Changed while its password was checked.
            return False
        for cookie in (LOGIN_COOKIE, DEVICE_COOKIE):
            store.end_login(db, digest(request.cookies.get(cookie, "")))
        store.add_login(db, digest(login), "login", user.id, now, LOGIN_SECONDS)
        store.add_login(db, digest(device), "device", user.id, now, DEVICE_SECONDS)
        return True

    if not await context.database.run(begin):
        return RedirectResponse("/login", 303)
    audit.attribute(request, user.name)
    response = RedirectResponse(place, 303)
    _set_cookie(request, response, LOGIN_COOKIE, login, LOGIN_SECONDS)
    _set_cookie(request, response, DEVICE_COOKIE, device, DEVICE_SECONDS)
    return response


def _form(request: Request, template: str, status: int, error: str, **values: str) -> Response:
    token = request.cookies.get(_FORM_COOKIE, "")
    token = token if re.fullmatch(r"[\w-]{43}", token, re.ASCII) else new_secret()
    response = render(
        request, template, status, error=error, csrf=token, shortest=hashing.MIN_PASSWORD, **values
    )
    _set_cookie(request, response, _FORM_COOKIE, token, None)
    return response


def _from_our_form(request: Request, token: str) -> bool:
    return bool(token) and same(token, request.cookies.get(_FORM_COOKIE, ""))


def _set_cookie(
    request: Request, response: Response, name: str, value: str, seconds: int | None
) -> None:
    secure = request.scope["scheme"] == "https"
    response.set_cookie(name, value, seconds, secure=secure, httponly=True, samesite="lax")


def _local(place: str) -> str:
    """Only a path on this server, or a link to our login could lead on to anywhere."""
    return place if re.fullmatch(r"/(?!/)[!-\[\]-~]{0,2000}", place) else "/"
