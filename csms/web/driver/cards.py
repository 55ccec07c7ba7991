"""Which card a phone has proved. The QR code is public, so only the card opens a session."""

import asyncio
import hmac
import json
import re
import secrets
from collections.abc import Sequence
from typing import Literal

import sqlalchemy as sa

from csms.people.card_numbers import card_number, is_car, spellings, tag_key
from csms.people.records import DriverErased
from csms.site.sessions import Session
from csms.store.people import CARDS_NOTE
from csms.store.schema import notes
from csms.web.context import Context

REMEMBER_SECONDS = 180 * 86400
MOST_CARDS = 4
Proof = Literal["pin", "number", "private", "refused"]
"""What opens a session: the card's PIN, its number, nothing, or nothing while it is turned away."""

_LEAST_LENGTH = 8
_LEAST_VARIETY = 4
_PASS = re.compile(r"([0-9]{1,12})-[0-9a-f]{64}(?:_([0-9a-f]{12}))?")
_HINTS_SECONDS = 60
_COUNTING = "01234567890abcdef0123456789abcdef"


def bare(number: str) -> str:
    """A card's number without the case, spaces and punctuation in which it may be printed."""
    return "".join(filter(str.isalnum, card_number(number)))


def is_guessable(number: str, charger: str) -> bool:
    """Words, the charger's name, padding and counting hide nothing, so they are not counted."""
    rest = bare(number)
    if len(name := bare(charger)) >= 4:
        rest = rest.replace(name, "")
    rest = re.sub(r"[a-z]{4,}", lambda run: "" if run[0].strip("abcdef") else run[0], rest)
    rest = re.sub(r"(.)\1{4,}", r"\1", rest)
    counts = rest in _COUNTING or rest in _COUNTING[::-1]
    return len(rest) < _LEAST_LENGTH or len(set(rest)) < _LEAST_VARIETY or counts


class Cards:
    """A cookie holds passes. Each is an expiry and a signature over it, the card and its PIN's hash.

    So a pass does not show its card, and a new PIN voids it. So does a new holder of the card.
    It ends in a hint, by which only this server can look its card up.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._key = b""
        self._shared: set[str] = set()
        self._by_hint: dict[str, str] = {}
        self._hinted_at = 0.0
        self._loading = asyncio.Lock()
        context.site.events.subscribe(DriverErased, self._erased)

    async def load(self) -> None:
        async with self._loading:
            if self._key:
                return
            query = sa.select(notes.c.state).where(notes.c.id == CARDS_NOTE)
            if text := await self._context.read(lambda db: db.scalar(query)):
                stored = json.loads(text)
                self._key, self._shared = bytes.fromhex(stored["key"]), set(stored["shared"])
            else:
                self._key = secrets.token_bytes(32)
                self._store()

    def proof(self, session: Session) -> Proof:
        site, card = self._context.site, session.tag or ""
        if site.tags.is_blocked(card) or (card and not session.authorised):
            return "refused"
        if site.passes.owns(card):  # Only the phone that started it opens it.
            return "private"
        if site.tags.has_pin(card):
            return "pin"
        listed = site.tags.get(card)
        if is_car(card) or (
            listed and is_car(listed.id)
        ):  # A car tells its address to any charger.
            return "private"
        if is_guessable(card, session.charger) or self._is_shared(card):
            return "private"
        return "number"

    async def check(self, session: Session, secret: str) -> bool:
        """Raises `TooManyTries`."""
        proof = self.proof(session)
        if proof == "pin":
            return await self._context.site.tags.check_pin(session.tag, secret.strip())
        given, right = self._sign(bare(secret)), self._sign(bare(session.tag or ""))
        return hmac.compare_digest(given, right) and proof == "number"

    def opens(self, cookie: str, session: Session) -> bool:
        passes = self._passes(cookie)
        if session.tag and any(self._fits_guest(one, session.tag) for one in passes):
            return session.authorised or not session.active
        held = any(self._fits(one, session.tag) for one in passes)
        people = self._context.site.people
        theirs = people.still_holds(session.tag, session.driver, session.started_at)
        return held and theirs and self.proof(session) in ("pin", "number")

    def remember(self, cookie: str, card: str | None) -> str:
        """The cookie with a fresh pass for this card, in front of those for others."""
        others = [one for one in self._passes(cookie) if not self._fits(one, card)]
        expiry = int(self._context.site.clock()) + REMEMBER_SECONDS
        hint = self._hint(card)
        if listed := self._context.site.tags.get(card):
            self._by_hint[hint] = listed.id
        return ".".join([f"{self._pass(card, expiry)}_{hint}", *others][:MOST_CARDS])

    def latest(self, cookie: str) -> str | None:
        site = self._context.site
        for one in self._passes(cookie):
            hint = one.partition("_")[2]
            stale = abs(site.clock() - self._hinted_at) > _HINTS_SECONDS
            if hint and hint not in self._by_hint and stale:
                self._by_hint = {self._hint(card.id): card.id for card in site.tags.all()}
                self._hinted_at = site.clock()
            card = self._by_hint.get(hint)
            usable = site.tags.get(card) and not (
                site.tags.is_blocked(card) or site.tags.has_ended(card)
            )
            if usable and self._fits(one, card):
                return card
        return None

    def _hint(self, card: str | None) -> str:
        return self._sign("hint", self._context.site.tags.key(card))[:12]

    def admit_guest(self, cookie: str, tag: str) -> str:
        """As `remember`, for a tag that was made for a guest's code, and is nobody else's."""
        others = [one for one in self._passes(cookie) if not self._fits_guest(one, tag)]
        expiry = int(self._context.site.clock()) + REMEMBER_SECONDS
        return ".".join([self._guest_pass(tag, expiry), *others][:MOST_CARDS])

    def knows_guest(self, cookie: str, tag: str) -> bool:
        return any(self._fits_guest(one, tag) for one in self._passes(cookie))

    def _fits_guest(self, one: str, tag: str) -> bool:
        return hmac.compare_digest(one, self._guest_pass(tag, int(one.partition("-")[0])))

    def _guest_pass(self, tag: str, expiry: int) -> str:
        return f"{expiry}-{self._sign('guest', tag_key(tag), '', expiry)}"

    def _erased(self, event: DriverErased) -> None:
        self._shared -= event.card_numbers
        self._by_hint, self._hinted_at = {}, 0.0

    def _passes(self, cookie: str) -> Sequence[str]:
        found = (_PASS.fullmatch(one) for one in cookie.split(".")[:MOST_CARDS])
        return [one[0] for one in found if one and int(one[1]) > self._context.site.clock()]

    def _fits(self, one: str, card: str | None) -> bool:
        expiry, keys = int(one.partition("-")[0]), self._context.site.tags.spellings(card or "")
        signed = one.partition("_")[0]
        return any(hmac.compare_digest(signed, self._pass(key, expiry)) for key in keys)

    def _pass(self, card: str | None, expiry: int) -> str:
        pin = self._context.site.tags.pin_stamp(card)
        return f"{expiry}-{self._sign(tag_key(card), pin, expiry)}"

    def _sign(self, *parts: str | int) -> str:
        return hmac.new(self._key, json.dumps(parts).encode(), "sha256").hexdigest()

    def _is_shared(self, card: str) -> bool:
        """A card that was once seen at two bays at a time is not one driver's."""
        keys = spellings(card)
        if keys.isdisjoint(self._shared):
            if sum(tag_key(s.tag) in keys for s in self._context.site.sessions.by_bay.values()) < 2:
                return False
            self._shared.add(card_number(card))
            self._store()
        return True

    def _store(self) -> None:
        stored = {"key": self._key.hex(), "shared": sorted(self._shared)}
        self._context.journal.note(CARDS_NOTE, json.dumps(stored))
