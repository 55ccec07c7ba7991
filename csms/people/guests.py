"""Guests' codes: who pays, on what terms, until when, and how much has been used."""

import hashlib
import hmac
import math
import secrets
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Protocol

from csms.billing.groups import GroupTerms
from csms.billing.guests import drawn, new_guest_tag
from csms.people.directory import People

CODE_LENGTH = 15
KEPT_SECONDS = 90 * 86400
"""A code that has ended is listed for this long, and still knows sessions that are reported late."""
_SELECTOR_LENGTH = 4
_LOOKALIKES = str.maketrans("OILU", "011V")


@dataclass(frozen=True, slots=True, kw_only=True)
class GuestCode:
    tag: str
    selector: str
    """The code's first characters, by which wrong guesses at it are counted."""
    digest: str
    salt: str
    name: str = ""
    host: str | None = None
    """The driver who pays. `None` is the site."""
    by_host: bool = False
    """The host made it, so its terms follow theirs, and `group` is not used."""
    group: str | None = None
    energy_kwh: float | None = None
    made_at: float
    ends: float
    used_wh: dict[int, Decimal] = field(default_factory=dict)
    """By each session that has ended."""

    def matches(self, typed: str) -> bool:
        return hmac.compare_digest(_digest(self.salt, bare_code(typed)), self.digest)


class GuestJournal(Protocol):
    def save_guest_code(self, code: GuestCode) -> None: ...


def bare_code(typed: str) -> str:
    """Without case, spaces and dashes, and with each lookalike as the character that was meant."""
    plain = unicodedata.normalize("NFKC", typed).upper()
    return "".join(filter(str.isalnum, plain)).translate(_LOOKALIKES)


def _digest(salt: str, bare: str) -> str:
    return hashlib.sha256(f"{salt}{bare}".encode()).hexdigest()


class Guests:
    """Changes are queued in the journal."""

    def __init__(self, people: People, journal: GuestJournal, clock: Callable[[], float]) -> None:
        self._people = people
        self._journal = journal
        self._clock = clock
        self._by_tag: dict[str, GuestCode] = {}
        self._tags_by_selector: dict[str, str] = {}

    def load(self, codes: Iterable[GuestCode]) -> None:
        for code in codes:
            self._by_tag[code.tag] = code
            self._tags_by_selector[code.selector] = code.tag

    def get(self, tag: str | None) -> GuestCode | None:
        return self._by_tag.get((tag or "").strip().upper())

    def resembling(self, typed: str) -> GuestCode | None:
        """The only one that this could be. Ask it whether it `matches`."""
        return self.get(self._tags_by_selector.get(bare_code(typed)[:_SELECTOR_LENGTH]))

    def all(self) -> list[GuestCode]:
        since = self._clock() - KEPT_SECONDS
        return [code for code in self._by_tag.values() if code.ends > since]

    def make(
        self,
        *,
        ends: float,
        name: str = "",
        host: str | None = None,
        by_host: bool = False,
        group: str | None = None,
        energy_kwh: float | None = None,
    ) -> tuple[GuestCode, str]:
        """With the code itself, which is not kept."""
        bare, salt = drawn(CODE_LENGTH), secrets.token_hex(16)
        while self.resembling(bare):
            bare = drawn(CODE_LENGTH)
        code = GuestCode(
            tag=new_guest_tag(),
            selector=bare[:_SELECTOR_LENGTH],
            digest=_digest(salt, bare),
            salt=salt,
            name=name,
            host=host,
            by_host=by_host,
            group=group,
            energy_kwh=energy_kwh,
            made_at=self._clock(),
            ends=ends,
        )
        self._keep(code)
        return code, f"{bare[:5]}-{bare[5:10]}-{bare[10:]}"

    def ends(self, code: GuestCode) -> float:
        """Sooner than it was made for, if its host has left."""
        host = self._people.driver(code.host)
        return min(code.ends, host.left_at if host and host.left_at is not None else math.inf)

    def terms(self, code: GuestCode) -> GroupTerms | None:
        if code.by_host:
            return self.terms_to_give(code.host)
        group = self._people.group(code.group)
        return group.terms if group else None

    def terms_to_give(self, driver_id: str | None) -> GroupTerms | None:
        """A driver's own, so that a code dodges no fee. Free energy and priority stay theirs alone."""
        driver = self._people.driver(driver_id)
        group = self._people.group(driver.group) if driver else None
        if group is None:
            return None
        terms = group.terms
        return replace(terms, price=terms.price or None, priority=min(0, terms.priority))

    def end(self, code: GuestCode) -> None:
        self._keep(replace(code, ends=min(code.ends, self._clock())))

    def note_use(self, tag: str | None, session: int, wh: Decimal) -> None:
        if (code := self.get(tag)) and code.used_wh.get(session) != wh:
            self._keep(replace(code, used_wh=code.used_wh | {session: wh}))

    def forget_host(self, driver_id: str, stand_in: str) -> None:
        """End their codes, and forget who their guests were."""
        for code in [code for code in self._by_tag.values() if code.host == driver_id]:
            self._keep(replace(code, name="", host=stand_in, ends=min(code.ends, self._clock())))

    def _keep(self, code: GuestCode) -> None:
        self.load([code])
        self._journal.save_guest_code(code)
