"""The cards that a site knows: those of site.toml, with what is stored laid over them."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self

from csms.config import TagConfig
from csms.config.tags import Preferences
from csms.people.card_numbers import card_number, spellings, tag_key
from csms.people.pins import Pins
from csms.people.records import Driver
from csms.people.tag_records import Card, StoredTag, preferences_of

__all__ = ["NewTag", "Refused", "Source", "Tags"]

MAX_REFUSED = 100
Source = Literal["site.toml", "stored", "guest"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Refused:
    id: str
    charger: str
    at: float
    count: int


@dataclass(frozen=True, slots=True)
class NewTag:
    """Made ahead, so that thousands can be added at one moment."""

    stored: StoredTag
    merged: TagConfig

    @classmethod
    def of(cls, card: Card, driver: Driver | None, ends: float | None) -> Self:
        stored = StoredTag(
            id=card.id.strip(),
            enrolled=True,
            name=driver.name if driver else card.name,
            blocked=card.blocked,
            preferences=preferences_of(card),
            driver=driver.id if driver else None,
            ends=ends,
        )
        return cls(stored, _laid_over(None, stored))


class TagJournal(Protocol):
    """The part of the site's journal that cards need."""

    def save_tag(self, key: str, tag: StoredTag | None) -> None: ...

    async def durable(self) -> None: ...


class Tags:
    """Changes are queued in the journal; `durable` waits for them.

    A card is found by any spelling of its number. Cards that were listed or stored under different
    spellings of one number may be different people's, so each of those is found by its own alone.
    """

    def __init__(
        self,
        listed: Iterable[TagConfig],
        stored: Iterable[StoredTag],
        journal: TagJournal,
        clock: Callable[[], float],
    ) -> None:
        self._journal = journal
        self._clock = clock
        self._pins = Pins(clock)
        self._stored = {tag_key(tag.id): tag for tag in stored}
        self._keys_by_driver: dict[str | None, set[str]] = {}
        for key, tag in self._stored.items():
            self._keys_by_driver.setdefault(tag.driver, set()).add(key)
        self.changes = 0
        """It counts them, so that what was worked out meanwhile is known to be out of date."""
        self.changed = asyncio.Event()
        """Set by each change, for whoever tells the chargers."""
        self.relist(listed)
        self.refused: dict[str, Refused] = {}
        """Unknown cards that were turned away since the start, oldest first."""

    def relist(self, listed: Iterable[TagConfig]) -> None:
        """Take the cards of the settings now in force."""
        self._listed = {tag_key(tag.id): tag for tag in listed}
        self._merged = self._listed | {key: self._merge(key) for key in self._stored}
        self._keys_by_number: dict[str, set[str]] = {}
        for key in self._merged:
            self._keys_by_number.setdefault(card_number(key), set()).add(key)
        self._note_change()

    def key(self, tag: str | None) -> str:
        """Equal for two tags just if they are the same card, known or not."""
        number = card_number(tag)
        keys = self._keys_by_number.get(number) or {number}
        return next(iter(keys)) if len(keys) == 1 else tag_key(tag)

    def spellings(self, tag: str) -> frozenset[str]:
        """Each `tag_key` under which this card's sessions may be stored."""
        return frozenset(key for key in spellings(tag) if self.key(key) == self.key(tag))

    def lookalikes(self) -> dict[str, list[TagConfig]]:
        """The cards that share a number, by that number."""
        return {
            number: [self._merged[key] for key in sorted(keys)]
            for number, keys in self._keys_by_number.items()
            if len(keys) > 1
        }

    def has_lookalike(self, tag: str) -> bool:
        return len(self._keys_by_number.get(card_number(tag), ())) > 1

    def is_blocked(self, tag: str | None) -> bool:
        """A blocked number is blocked in every spelling that is no other member's."""
        keys = self._keys_by_number.get(card_number(tag), set())
        deciding = {self.key(tag)} if self.is_member(tag) else keys
        return any(self._merged[key].blocked for key in deciding)

    def get(self, tag: str | None) -> TagConfig | None:
        return self._merged.get(self.key(tag))

    def all(self) -> list[TagConfig]:
        return [self._merged[key] for key in sorted(self._merged)]

    def members(self) -> list[TagConfig]:
        return [tag for tag in self.all() if self.is_member(tag.id)]

    def is_member(self, tag: str | None) -> bool:
        """Whether site.toml or the operator has named it."""
        return self.source(tag) != "guest"

    def source(self, tag: str | None) -> Source:
        if (key := self.key(tag)) in self._listed:
            return "site.toml"
        return "stored" if key in self._stored and self._stored[key].enrolled else "guest"

    def driver(self, tag: str | None) -> str | None:
        stored = self._stored.get(self.key(tag))
        return stored.driver if stored else None

    def of_driver(self, driver: str) -> list[TagConfig]:
        return [self._merged[key] for key in sorted(self._keys_by_driver.get(driver, ()))]

    def ends(self, tag: str | None) -> float | None:
        stored = self._stored.get(self.key(tag))
        return stored.ends if stored else None

    def has_ended(self, tag: str | None, at: float | None = None) -> bool:
        ends = self.ends(tag)
        return ends is not None and ends <= (self._clock() if at is None else at)

    def was_taken_back(self, tag: str) -> bool:
        """It ended because it lost its holder, and has had none since."""
        stored = self._stored.get(self.key(tag))
        if stored is None or stored.ends is None or stored.changed_hands is None:
            return False
        return int(stored.ends) == int(stored.changed_hands)  # A file holds whole seconds.

    def blocked_by_file(self, tag: str) -> bool:
        listed = self._listed.get(self.key(tag))
        return listed is not None and listed.blocked

    def put(self, card: Card, *, enrol: bool = True) -> None:
        """The operator's word on a card. Of one in site.toml, only what differs is stored."""
        listed, preferences = self._listed.get(self.key(card.id)), preferences_of(card)
        as_listed = listed is not None and preferences_of(listed) == preferences
        if card.blocked and self.driver(card.id) and not self.is_blocked(card.id):
            self.sign_out(card.id)  # Or whoever found it would be back in once it is unblocked.
        self._keep(
            replace(
                self._record(card.id),
                enrolled=enrol and listed is None,
                name=None if listed and listed.name == card.name else card.name,
                blocked=card.blocked and not self.blocked_by_file(card.id),
                lost=self._record(card.id).lost if card.blocked else None,
                preferences=None if as_listed else preferences,
            )
        )
        if enrol:
            self.refused.pop(card_number(card.id), None)

    def add(self, card: NewTag) -> None:
        """One that is not known under any spelling."""
        self._keep(card.stored, card.merged)
        self.refused.pop(card_number(card.stored.id), None)

    def enrol(self, tag: str) -> None:
        if not self.is_member(tag):
            self._keep(replace(self._record(tag), enrolled=True))
        self.refused.pop(card_number(tag), None)

    def set_end(self, tag: str, ends: float | None) -> None:
        if ends != self.ends(tag):
            self._keep(replace(self._record(tag), ends=ends))

    def set_holder(self, tag: str, driver: str, name: str) -> None:
        self._keep(replace(self._record(tag), driver=driver, name=name))

    def forget_holder(self, tag: str, now: float) -> None:
        """All that was one person's, also what site.toml says of them. A block is the card's."""
        before = self._record(tag)
        self._keep(
            StoredTag(
                id=before.id,
                enrolled=before.enrolled,
                blocked=before.blocked,
                name="",
                preferences=Preferences(),
                changed_hands=now,
            )
        )
        self._pins.forgive(self.key(tag))

    def copy_holder(self, old: str, new: str) -> None:
        card, stored = self._merged[self.key(old)], self._record(old)
        self._keep(
            replace(
                self._record(new),
                name=card.name,
                preferences=preferences_of(card),
                pin_hash=stored.pin_hash,
                driver=stored.driver,
                ends=stored.ends,
            )
        )
        self.enrol(new)

    def save_preferences(self, tag: str, preferences: Preferences) -> None:
        self._keep(replace(self._record(tag), preferences=preferences_of(preferences)))

    def delete(self, tag: str) -> None:
        """Forget all that is stored of it."""
        key = self.key(tag)
        if before := self._stored.pop(key, None):
            self._keys_by_driver[before.driver].discard(key)
        self._merged.pop(key, None)
        if key in self._listed:
            self._merged[key] = self._listed[key]
        else:
            self._keys_by_number.get(card_number(key), set()).discard(key)
        self._pins.forgive(key)
        self._journal.save_tag(key, None)
        self._note_change()

    def has_pin(self, tag: str | None) -> bool:
        stored = self._stored.get(self.key(tag))
        return stored is not None and stored.pin_hash is not None

    def pin_stamp(self, tag: str | None) -> str:
        """It changes whenever the card's PIN is set, it changes hands, or phones are signed out."""
        if (stored := self._stored.get(self.key(tag))) is None:
            return ""
        sign_outs = f" {stored.sign_outs}" if stored.sign_outs else ""
        return f"{stored.pin_hash or ''}{stored.changed_hands or ''}{sign_outs}"

    def report_lost(self, tag: str) -> None:
        """Its holder blocks it."""
        self.sign_out(tag)
        self._keep(replace(self._record(tag), blocked=True, lost=True))

    def is_lost(self, tag: str) -> bool:
        stored = self._stored.get(self.key(tag))
        return bool(stored and stored.lost)

    def reported_lost(self, tag: str) -> bool:
        """It would work, had its holder not blocked it. So nobody has shut them out."""
        return self.is_lost(tag) and not (self.has_ended(tag) or self.blocked_by_file(tag))

    def sign_out(self, tag: str) -> None:
        """No phone knows the card any more."""
        stored = self._record(tag)
        self._keep(replace(stored, sign_outs=(stored.sign_outs or 0) + 1))

    async def set_pin(self, tag: str, pin: str | None, *, holder: str | None = None) -> None:
        """Returns once it is durable. Raises `ValueError` for what is no PIN.

        With a `holder`, a card that passes on while its PIN is hashed is left alone.
        """
        hashed = None if pin is None else await self._pins.hash(pin)
        if holder not in (None, self.driver(tag)):
            return
        self._keep(replace(self._record(tag), pin_hash=hashed))
        self._pins.forgive(self.key(tag))
        await self._journal.durable()

    async def check_pin(self, tag: str | None, pin: str) -> bool:
        """False for a card without one. Raises `TooManyTries`."""
        stored = self._stored.get(self.key(tag))
        if stored is None or stored.pin_hash is None:
            return False
        return await self._pins.check(self.key(tag), stored.pin_hash, pin)

    async def pin_matches(self, tag: str, pin: str) -> bool:
        """For a caller that rations guesses itself. It takes as long for any card, known or not."""
        stored = self._stored.get(self.key(tag))
        return await self._pins.matches(stored.pin_hash if stored else None, pin)

    def note_refusal(self, tag: str | None, charger: str) -> None:
        name = (tag or "").strip()
        if not 0 < len(name) <= 128:
            return
        before = self.refused.pop(card_number(name), None)
        count = before.count + 1 if before else 1
        self.refused[card_number(name)] = Refused(
            id=name, charger=charger, at=self._clock(), count=count
        )
        if len(self.refused) > MAX_REFUSED:
            del self.refused[next(iter(self.refused))]

    def _record(self, tag: str) -> StoredTag:
        if not tag_key(tag):
            raise ValueError("a card needs an id")
        known = self.get(tag)  # Under another spelling, a listed card would become two.
        return self._stored.get(self.key(tag)) or StoredTag(id=(known.id if known else tag).strip())

    def _keep(self, stored: StoredTag, merged: TagConfig | None = None) -> None:
        key = tag_key(stored.id)
        if before := self._stored.get(key):
            self._keys_by_driver[before.driver].discard(key)
        self._keys_by_driver.setdefault(stored.driver, set()).add(key)
        self._stored[key] = stored
        self._merged[key] = merged or self._merge(key)
        self._keys_by_number.setdefault(card_number(key), set()).add(key)
        self._journal.save_tag(key, stored)
        self._note_change()

    def _note_change(self) -> None:
        self.changes += 1
        self.changed.set()

    def _merge(self, key: str) -> TagConfig:
        return _laid_over(self._listed.get(key), self._stored[key])


def _laid_over(listed: TagConfig | None, stored: StoredTag) -> TagConfig:
    base = listed or TagConfig.model_construct(id=stored.id)
    return base.model_copy(
        update={
            "name": base.name if stored.name is None else stored.name,
            "blocked": base.blocked or stored.blocked,
            **dict(stored.preferences or {}),
        }
    )
