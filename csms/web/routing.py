"""Which module has which routes, and behind which door. Each is loaded when it is first asked for.

All of them take most of a second to load, and a site may never use some.
"""

from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Literal, NoReturn

from fastapi import Depends, FastAPI
from starlette.routing import BaseRoute, Match, NoMatchFound
from starlette.types import Receive, Scope, Send

from csms.web.access.guard import api_operator, page_operator

Door = Literal["service", "api", "console", "open"]

API = "/api/v1"
MODULES: dict[Door, dict[str, tuple[str, ...]]] = {
    # For programs, outside the API. They name their own guards.
    "service": {"service": ("healthz", "metrics", "api")},
    # Under /api/v1, for a token or a login.
    "api": {
        "signed_readings": ("sessions",),
        "sessions": ("sessions", "ledger"),
        "bills": ("sessions", "prices"),
        "chargers": ("chargers", "alerts"),
        "operations": ("chargers",),
        "doctor": ("chargers", "checkups"),
        "access.rotation": ("chargers",),
        "access.accounts": ("audit", "me", "tokens", "users"),
        "tags": ("refused-tags", "tags", "taps"),
        "reports": ("reports", "statements"),
        "limits": ("limits",),
        "meters": ("meter-models", "meter-trials", "meters"),
        "live": ("events", "site"),
        "mechanism": ("site",),
        "settings": ("settings",),
        "people": ("drivers", "groups"),
        "money": ("invoices", "sessions", "webhook"),
        "notices": ("notices",),
        "history": ("history",),
        "guests": ("guest-codes",),
        "dimming": ("dimming", "dimmings"),
        "charger_settings": ("chargers",),
    },
    # Pages that lead to /login without a login.
    "console": {"console.routes": ("", "console")},
    # Anyone reaches these, so they make their own checks.
    "open": {
        "static_files": ("static",),
        "access.login": ("login", "logout", "setup"),
        "driver.routes": ("bay", "driver"),
        "driver.language": ("driver",),
        "driver.me": ("driver",),
        "driver.start": ("driver",),
    },
}
"""Those of `csms.web` with a `router`, and the first words of its paths. The first match is taken."""

_CHOSEN = "csms.route"


class AllRoutes(BaseRoute):
    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        found: tuple[Match, Scope] = Match.NONE, {}
        for route in routes_for(scope["path"]):
            match, more = route.matches(scope)
            if match is Match.FULL:
                return match, {**more, _CHOSEN: route}
            if match is Match.PARTIAL and found[0] is Match.NONE:
                found = match, {**more, _CHOSEN: route}
        return found

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        await scope.pop(_CHOSEN).handle(scope, receive, send)

    def url_path_for(self, name: str, /, **path_params: object) -> NoReturn:
        raise NoMatchFound(name, path_params)


def routes_for(path: str) -> Iterator[BaseRoute]:
    """Those that may match."""
    in_api = path.startswith(f"{API}/")
    word = path.removeprefix(API if in_api else "")[1:].partition("/")[0].partition(".")[0]
    for door, modules in MODULES.items():
        if in_api == (door == "api"):
            for name, words in modules.items():
                if word in words:
                    yield from routes_of(door, name)


def every_route() -> list[BaseRoute]:
    return [route for door, names in MODULES.items() for n in names for route in routes_of(door, n)]


@cache
def routes_of(door: Door, module: str) -> list[BaseRoute]:
    """Made once for all sites. Each finds its site by the request."""
    app, router = FastAPI(openapi_url=None), import_module(f"csms.web.{module}").router
    if door == "api":
        app.include_router(router, prefix=API, dependencies=[Depends(api_operator)])
    elif door == "console":
        app.include_router(router, dependencies=[Depends(page_operator)], include_in_schema=False)
    else:
        app.include_router(router)
    return app.routes
