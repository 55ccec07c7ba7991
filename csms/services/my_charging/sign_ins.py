"""Links that sign a driver in, and the phones that are signed in."""

import secrets
from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import urlencode

from csms.config import Settings
from csms.digests import digest
from csms.people.directory import People
from csms.people.records import Driver
from csms.people.tags import Tags
from csms.store import sign_ins as store
from csms.store.database import Database
from csms.store.sign_ins import Kind, SignIn

PAGE = "/driver/me"
LINK_SECONDS = 1800
PHONE_SECONDS = 180 * 86400


class SignedIn(NamedTuple):
    driver: Driver
    card: str | None
    """The one whose PIN was given, unless it was by a link."""


class SignIns:
    """It holds no state, so each part that needs one may make its own."""

    def __init__(
        self,
        *,
        config: Settings,
        people: People,
        tags: Tags,
        database: Database,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._people = people
        self._tags = tags
        self._database = database
        self._clock = clock

    async def link(self, driver: Driver, seconds: float = LINK_SECONDS, then: str = "") -> str:
        """A whole address if `public_url` is set, and otherwise its path. `then` is a page to go on to.

        The secret is in the fragment, which no browser sends, so no log holds it and a mail scanner
        that fetches the address does not use it up.
        """
        secret = await self._add("link", driver, None, seconds)
        query = f"?{urlencode({'next': then})}" if then else ""
        return f"{self._config.server.public_url or ''}{PAGE}{query}#link={secret}"

    async def owner_of_link(self, secret: str) -> Driver | None:
        found = await self._find("link", secret)
        return found.driver if found else None

    async def use_link(self, secret: str) -> Driver | None:
        """Only the first call gives its owner."""
        driver = await self.owner_of_link(secret)
        return driver if driver and await self.end(secret) else None

    async def admit_phone(self, driver: Driver, card: str | None = None) -> str:
        """The secret for its cookie."""
        return await self._add("phone", driver, card, PHONE_SECONDS)

    async def on_phone(self, secret: str) -> SignedIn | None:
        return await self._find("phone", secret)

    async def end(self, secret: str) -> bool:
        return await self._database.run(lambda db: store.remove(db, digest(secret)))

    def card_signs_in(self, card: str, driver_id: str) -> bool:
        tags = self._tags
        usable = not (tags.is_blocked(card) or tags.has_ended(card))
        return usable and tags.driver(card) == driver_id

    async def _add(self, kind: Kind, driver: Driver, card: str | None, seconds: float) -> str:
        secret, now = secrets.token_urlsafe(32), self._clock()
        new = SignIn(
            digest=digest(secret),
            kind=kind,
            driver=driver.id,
            stamp=self._stamp(driver, card),
            card=card,
            expires_at=now + seconds,
        )
        await self._database.run(lambda db: store.add(db, new, now))
        return secret

    async def _find(self, kind: Kind, secret: str) -> SignedIn | None:
        if not secret:
            return None
        found = await self._database.run(lambda db: store.find(db, digest(secret), kind))
        if found is None or found.expires_at <= self._clock():
            return None
        driver = self._people.driver(found.driver)
        if driver is None or driver.erased or found.stamp != self._stamp(driver, found.card):
            return None
        if found.card is not None and not self.card_signs_in(found.card, driver.id):
            return None
        return SignedIn(driver, found.card)

    def _stamp(self, driver: Driver, card: str | None) -> str:
        pin = self._tags.pin_stamp(card) if card else ""
        return digest(f"{driver.parent_id} {driver.sign_outs} {pin}")
