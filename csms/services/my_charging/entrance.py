"""The two ways to sign in: a link by e-mail, and a card with its PIN."""

import asyncio
import secrets
from collections.abc import Callable, Sequence
from typing import NamedTuple
from uuid import uuid4

import structlog

from csms.config import Settings
from csms.language import Words
from csms.notify.outbox import Mail, Outbox
from csms.people.card_numbers import card_number
from csms.people.directory import People
from csms.people.pins import TooManyTries
from csms.people.records import Driver
from csms.people.tags import Tags
from csms.services.my_charging.sign_ins import LINK_SECONDS, PAGE, SignedIn, SignIns
from csms.services.refusals import Conflict
from csms.throttle import Throttle

log = structlog.get_logger()

MAILS_AT_ONCE, MAIL_SECONDS = 3, 6 * 3600
HANDED_SECONDS = 86400
"""For a link that the manager sends or passes on, which nobody is waiting for."""
_MOST_WAITING = 1000
_MOST_LINKS = 50


class _Asked(NamedTuple):
    language: str
    then: str


class Entrance:
    def __init__(
        self,
        sign_ins: SignIns,
        *,
        config: Settings,
        people: People,
        tags: Tags,
        outbox: Outbox,
        clock: Callable[[], float],
    ) -> None:
        self._sign_ins = sign_ins
        self._config = config
        self._people = people
        self._tags = tags
        self._outbox = outbox
        self._clock = clock
        self._asked: dict[str, _Asked] = {}
        self._has_work = asyncio.Event()
        self._mails = Throttle(clock, burst=MAILS_AT_ONCE, seconds=MAIL_SECONDS)
        # One caller earns tries more slowly than the card does, and so cannot use them all up.
        self._by_caller = Throttle(clock, burst=5, seconds=900)
        self._by_card, self._by_other = (Throttle(clock, burst=20, seconds=180) for _ in range(2))
        """Alike, but apart, so that a flood of made-up numbers cannot push a real card's count out."""

    @property
    def sends_links(self) -> bool:
        return self._outbox.can_mail and bool(self._config.server.public_url)

    def ask_for_link(self, address: str, language: str, then: str) -> None:
        """It only takes note, so neither its answer nor its time depends on whose address that is."""
        if len(self._asked) < _MOST_WAITING:
            self._asked[address.casefold()] = _Asked(language, then)
            self._has_work.set()

    async def run(self) -> None:
        while True:
            await self._has_work.wait()
            await asyncio.sleep(0.5 + secrets.randbelow(1000) / 1000)  # Away from the request.
            self._has_work.clear()
            asked, self._asked = self._asked, {}
            owners = self._by_address()
            for address in asked.keys() & owners.keys():
                try:
                    await self._answer(owners[address], asked[address])
                except Exception as error:  # Its text could hold the address.
                    log.error("sign-in link not mailed", error=type(error).__name__)

    async def use_link(self, secret: str) -> Driver | None:
        if driver := await self._sign_ins.use_link(secret):
            self._mails.refund(_inbox(self._by_address().get(driver.email.casefold(), ())))
        return driver

    async def hand_link(self, driver: Driver, *, send: bool) -> str | None:
        """For the manager: the link, unless it is mailed. Raises `Conflict`."""
        if not send:
            return await self._sign_ins.link(driver, HANDED_SECONDS)
        if not self._outbox.can_mail:
            raise Conflict("no mail server is set. Set one under Notices, or copy the link")
        if not self._config.server.public_url:
            raise Conflict("no public address is set. Set it under Settings, or copy the link")
        if not driver.email:
            raise Conflict("this driver has no e-mail address. Enter one, or copy the link")
        await self._mail([driver], HANDED_SECONDS, _Asked("", ""))
        return None

    async def by_card(self, card: str, pin: str, caller: str) -> SignedIn | None:
        """Any number is answered and rationed alike, known or not. Raises `TooManyTries`."""
        number = card_number(card)
        by_card = self._by_card if self._tags.get(card) else self._by_other
        if seconds := self._by_caller.take((number, caller)) or by_card.take(number):
            raise TooManyTries(seconds)
        stamp = self._tags.pin_stamp(card)
        right = await self._tags.pin_matches(card, pin)
        driver = self._people.driver_of(card)
        if not (right and driver and stamp == self._tags.pin_stamp(card)):
            return None
        if not self._sign_ins.card_signs_in(card, driver.id):
            return None
        self._by_caller.refund((number, caller))
        by_card.refund(number)
        return SignedIn(driver, self._tags.key(card))

    def _by_address(self) -> dict[str, list[Driver]]:
        """Also those who have left, who may want their last invoice."""
        found: dict[str, list[Driver]] = {}
        for driver in (*self._people.drivers(), *self._people.drivers(left=True)):
            if driver.email:
                found.setdefault(driver.email.casefold(), []).append(driver)
        return found

    async def _answer(self, drivers: Sequence[Driver], asked: _Asked) -> None:
        """The last link of a ration lasts until the next may be sent, so nobody is locked out."""
        inbox = _inbox(drivers)
        if self.sends_links and not self._mails.take(inbox):
            seconds = MAIL_SECONDS if self._mails.wait(inbox) > LINK_SECONDS else LINK_SECONDS
            await self._mail(drivers[:_MOST_LINKS], seconds, asked)

    async def _mail(self, drivers: Sequence[Driver], seconds: float, asked: _Asked) -> None:
        site, expires_at = self._config.site, self._clock() + seconds
        say = Words.of(drivers[0].language, asked.language or None, site.language)
        parts = []
        for driver in drivers:
            link = await self._sign_ins.link(driver, seconds, asked.then)
            words = say("Open this link to sign in as {name}:", name=driver.name)
            parts.append(f"{words}\n{link}")
        parts += [
            say(
                "A link works once, and for {duration}. You can ask for a new one at {address}",
                duration=say.duration(seconds / 60),
                address=f"{self._config.server.public_url}{PAGE}",
            ),
            say("If you did not expect this e-mail, you need do nothing. Do not pass it on."),
        ]
        await self._outbox.send(
            Mail(
                key=f"sign-in {uuid4()}",
                to=drivers[0].email,
                subject=say("Sign in to My charging at {site}", site=site.name),
                text="\n\n".join(parts) + "\n",
                expires_at=expires_at,
            )
        )


def _inbox(drivers: Sequence[Driver]) -> tuple[tuple[str, int], ...]:
    """Whatever voids the links that were sent also begins a new ration."""
    return tuple((driver.parent_id, driver.sign_outs) for driver in drivers)
