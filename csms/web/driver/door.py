"""What stands before the driver's routes: the cookie, the origin check and the throttles."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request, Response

from csms.site.sessions import Session
from csms.throttle import Throttle
from csms.web.context import Context
from csms.web.driver.cards import REMEMBER_SECONDS, Cards

COOKIE = "csms_driver"
HEADER = "X-Driver-Page"
_COOKIE_PATH = "/driver"


@dataclass(frozen=True, slots=True)
class DriverLooked:
    """Published when a driver looks at their running session. The demo paces its clock by it."""

    choosing: bool


class Door:
    def __init__(self, context: Context) -> None:
        clock = context.site.clock
        self.cards = Cards(context)
        self.guesses_by_phone = Throttle(clock, burst=5, seconds=60)
        """For one address at one card: many phones may share the car park's address."""
        self.guesses_by_card = Throttle(clock, burst=20, seconds=30)
        self.previews = Throttle(clock, burst=30, seconds=2)
        self.commands = Throttle(clock, burst=10, seconds=30)


@dataclass(frozen=True, slots=True)
class Phone:
    door: Door
    request: Request
    response: Response

    @property
    def cookie(self) -> str:
        return self.request.cookies.get(COOKIE, "")

    def opens(self, session: Session) -> bool:
        return self.door.cards.opens(self.cookie, session)

    def remember(self, card: str | None) -> None:
        context: Context = self.request.app.state.context
        public_url = context.site.config.server.public_url or ""
        behind_tls = public_url == f"https://{self.request.url.netloc}"
        self.response.set_cookie(
            COOKIE,
            self.door.cards.remember(self.cookie, card),
            max_age=REMEMBER_SECONDS,
            path=_COOKIE_PATH,
            secure=behind_tls or self.request.url.scheme == "https",
            httponly=True,
            samesite="strict",
        )

    def forget(self) -> None:
        self.response.delete_cookie(COOKIE, path=_COOKIE_PATH)


async def _phone(request: Request, response: Response) -> Phone:
    # A form cannot set a header, and another site's script may not, since no origin is allowed.
    ours = request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
    if request.method != "GET" and not (ours and HEADER in request.headers):
        raise HTTPException(403, "This can be done only from the driver's page.")
    door: Door = request.app.state.door
    await door.cards.load()
    return Phone(door, request, response)


ThisPhone = Annotated[Phone, Depends(_phone)]


def ration(throttle: Throttle, key: Hashable) -> None:
    if seconds := throttle.take(key):
        raise too_often(seconds)


def too_often(seconds: float) -> HTTPException:
    wait = f"{seconds:.0f} s" if seconds <= 90 else f"{seconds // 60 + 1:.0f} min"
    return HTTPException(
        429, f"Too many tries. Please wait {wait}.", {"Retry-After": f"{seconds:.0f}"}
    )
