"""The two doors: one for the API, and one for the console's pages."""

import hmac
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlencode

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from csms.digests import digest
from csms.store import access as store
from csms.store.access import Role
from csms.web.access import audit
from csms.web.context import Context, Ctx

LOGIN_COOKIE = "csms_login"
CSRF_HEADER = "X-CSRF-Token"
ENVIRONMENT_TOKEN = "CSMS_ADMIN_TOKEN"
OWN_PASSWORD = "/api/v1/me/password"
"""The one thing that a read-only user may change."""

_SAFE_METHODS = ("GET", "HEAD")
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


@dataclass(frozen=True, slots=True, kw_only=True)
class Operator:
    name: str
    """A user's, or `token:` and a token's."""
    role: Role
    csrf: str = ""
    """What a page sends with each change. Empty for a token, which no browser sends unasked."""
    user: int | None = None

    @property
    def is_admin(self) -> bool:
        return self.role == "admin"


def same(given: str, expected: str) -> bool:
    return hmac.compare_digest(digest(given), digest(expected))


async def identify(context: Context, request: Request) -> Operator | None:
    """Who is asking. A wrong token is not made up for by a cookie."""
    header = request.headers.get("Authorization", "")
    scheme, _, token = header.strip().partition(" ")
    if scheme.lower() == "bearer":
        return await _by_token(context, token.strip())
    return await by_cookie(context, request)


async def _by_token(context: Context, secret: str) -> Operator | None:
    if not secret:
        return None
    if same(secret, context.admin_token):
        return Operator(name=f"token:{ENVIRONMENT_TOKEN}", role="admin")
    token = await context.database.run(lambda db: store.token(db, digest(secret)))
    return Operator(name=f"token:{token.name}", role=token.role) if token else None


async def by_cookie(context: Context, request: Request) -> Operator | None:
    secret, now = request.cookies.get(LOGIN_COOKIE), context.site.clock()
    if not secret:
        return None
    user = await context.database.run(
        lambda db: store.holder(db, digest(secret), now, "login", "link")
    )
    if user is None:
        return None
    return Operator(name=user.name, role=user.role, csrf=digest(f"csrf {secret}"), user=user.id)


async def api_operator(context: Ctx, request: Request, _documented: _Bearer) -> Operator:
    operator = await identify(context, request)
    if operator is None:
        raise HTTPException(
            401, "send Authorization: Bearer <token>, or log in", {"WWW-Authenticate": "Bearer"}
        )
    if request.method in _SAFE_METHODS:
        return operator
    if operator.csrf and not same(request.headers.get(CSRF_HEADER, ""), operator.csrf):
        raise HTTPException(403, f"{CSRF_HEADER} is missing or out of date; reload the page")
    audit.attribute(request, operator.name)
    await audit.note_body(request)
    if not operator.is_admin and request.scope["path"] != OWN_PASSWORD:
        raise HTTPException(403, "the read-only role changes nothing; ask an admin")
    return operator


Caller = Annotated[Operator, Depends(api_operator)]


async def admin_only(caller: Caller) -> None:
    if not caller.is_admin:
        raise HTTPException(403, "only an admin may see this")


async def page_operator(context: Ctx, request: Request) -> Operator:
    """Pages only show. They change things through the API, which checks the role and CSRF."""
    if operator := await by_cookie(context, request):
        return operator
    if not await context.database.run(store.admins):
        raise HTTPException(303, "no login exists yet", {"Location": "/setup"})
    back = request.scope["raw_path"].decode("latin-1")
    if query := request.scope["query_string"].decode("latin-1"):
        back += f"?{query}"
    place = "/login" if back == "/" else f"/login?{urlencode({'next': back})}"
    raise HTTPException(303, "log in first", {"Location": place})


Viewer = Annotated[Operator, Depends(page_operator)]
