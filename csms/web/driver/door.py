"""What stands before the driver's routes: the cookie, the origin check and the throttles."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Request, Response

from csms.language import Words
from csms.people.records import Driver
from csms.services.my_charging.sign_ins import PHONE_SECONDS, SignedIn
from csms.site.sessions import Session
from csms.throttle import Throttle
from csms.web.context import Context, Ctx
from csms.web.driver.cards import REMEMBER_SECONDS, Cards
from csms.web.driver.language import words_for

COOKIE = "csms_driver"
SIGN_IN_COOKIE = "csms_me"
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
        self.sign_ins = Throttle(clock, burst=30, seconds=5)
        """For one network address, and each way of signing in."""
        self.changes = Throttle(clock, burst=30, seconds=5)
        self.downloads = Throttle(clock, burst=3, seconds=60)


@dataclass(frozen=True, slots=True)
class Phone:
    door: Door
    request: Request
    response: Response
    signed_in: SignedIn | None = None
    """Also a driver who has left, who may look but not charge."""

    @property
    def driver(self) -> Driver | None:
        """Who is signed in, unless they have left."""
        driver = self.signed_in.driver if self.signed_in else None
        return driver if driver and driver.left_at is None else None

    @property
    def cookie(self) -> str:
        """Its passes for cards."""
        return self.request.cookies.get(COOKIE, "")

    @property
    def card(self) -> str | None:
        """The listed card that it proved last, if that still holds."""
        return self.door.cards.latest(self.cookie)

    @property
    def secret(self) -> str:
        """Of its sign-in."""
        return self.request.cookies.get(SIGN_IN_COOKIE, "")

    @property
    def known(self) -> bool:
        """Whether it could open any session at all."""
        return bool(self.cookie or self.signed_in)

    def opens(self, session: Session) -> bool:
        if self.signed_in and (session.authorised or not session.active):
            people, driver = self._context.site.people, self.signed_in.driver
            if people.owns(driver.id, session.tag, session.driver, session.started_at):
                return True
        return self.door.cards.opens(self.cookie, session)

    def remember(self, card: str | None) -> None:
        """A signed-in driver's own card needs no pass, which would outlive the sign-in."""
        site = self._context.site
        own = self.driver and site.tags.driver(card) == self.driver.id
        if not (own or site.passes.owns(card)):
            self._set(COOKIE, self.door.cards.remember(self.cookie, card), REMEMBER_SECONDS)

    def admit_guest(self, tag: str) -> None:
        """From now on it opens that tag's sessions and receipts."""
        self._set(COOKIE, self.door.cards.admit_guest(self.cookie, tag), REMEMBER_SECONDS)

    def knows_guest(self, tag: str) -> bool:
        return self.door.cards.knows_guest(self.cookie, tag)

    def sign_in(self, secret: str) -> None:
        self._set(SIGN_IN_COOKIE, secret, PHONE_SECONDS)

    def forget(self) -> None:
        for name in (COOKIE, SIGN_IN_COOKIE):
            self.response.delete_cookie(name, path=_COOKIE_PATH)

    @property
    def _context(self) -> Context:
        context: Context = self.request.app.state.context
        return context

    def _set(self, name: str, value: str, seconds: int) -> None:
        public_url = self._context.site.config.server.public_url or ""
        behind_tls = public_url == f"https://{self.request.url.netloc}"
        self.response.set_cookie(
            name,
            value,
            max_age=seconds,
            path=_COOKIE_PATH,
            secure=behind_tls or self.request.url.scheme == "https",
            httponly=True,
            samesite="strict",
        )


async def _phone(context: Ctx, request: Request, response: Response) -> Phone:
    # A form cannot set a header, and another site's script may not, since no origin is allowed.
    ours = request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
    if request.method != "GET" and not (ours and HEADER in request.headers):
        say = words_for(request)
        raise HTTPException(403, say("This can be done only from the driver's page."))
    door: Door = request.app.state.door
    await door.cards.load()
    secret = request.cookies.get(SIGN_IN_COOKIE, "")
    signed_in = await context.services.my_charging.sign_ins.on_phone(secret)
    return Phone(door, request, response, signed_in)


ThisPhone = Annotated[Phone, Depends(_phone)]


def ration(throttle: Throttle, key: Hashable, say: Words | None = None) -> None:
    if seconds := throttle.take(key):
        raise too_often(seconds, say)


def too_often(seconds: float, say: Words | None = None) -> HTTPException:
    say = say or Words.of()
    if seconds <= 90:
        words = say("Too many tries. Please wait {seconds} s.", seconds=f"{seconds:.0f}")
    else:
        words = say("Too many tries. Please wait {minutes} min.", minutes=int(seconds // 60 + 1))
    return HTTPException(429, words, {"Retry-After": f"{seconds:.0f}"})
