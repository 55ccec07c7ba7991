"""Drivers and their groups, and who holds each card, now and before."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

from csms.billing.groups import GroupTerms
from csms.config import TagConfig
from csms.digests import digest
from csms.people.card_numbers import card_number, tag_key
from csms.people.fields import same_name
from csms.people.records import CardHistory, Driver, Group, Holding, PeopleRecord, Tenure
from csms.people.tag_records import Card
from csms.people.tags import Tags

T = TypeVar("T")

ERASED_NAME = "Erased driver"
_MOST_EMAILS = 20
_LATE_SECONDS = 366 * 86400
"""Earlier terms are kept this long, for sessions that are reported late."""


class Holder(NamedTuple):
    driver: str | None
    name: str
    terms: GroupTerms | None


class PeopleJournal(Protocol):
    def save_people(self, record: PeopleRecord) -> None: ...


class People:
    """Changes are queued in the journal. Whatever changes a card's name or driver goes through here."""

    def __init__(
        self,
        tags: Tags,
        stored: Iterable[PeopleRecord],
        journal: PeopleJournal,
        clock: Callable[[], float],
    ) -> None:
        self._tags = tags
        self._journal = journal
        self._clock = clock
        self._drivers: dict[str, Driver] = {}
        self._reserved_ids: set[str] = set()
        self._erasing: set[str] = set()
        self._groups: dict[str, Group] = {}
        self._histories: dict[str, dict[str, CardHistory]] = {}
        """By card number, and then by spelling."""
        for record in stored:
            self._index(record)
        self._changes = 0

    @property
    def changes(self) -> int:
        """It rises with each change of a driver, a group or a card."""
        return self._changes + self._tags.changes

    def driver(self, driver_id: str | None) -> Driver | None:
        """Also one who has left."""
        return self._drivers.get(driver_id or "")

    def drivers(self, *, left: bool = False) -> list[Driver]:
        """The present ones, or else those who have left. None that is erased."""
        kept = (driver for driver in self._drivers.values() if not driver.erased)
        return [driver for driver in kept if (driver.left_at is not None) == left]

    def is_taken(self, driver_id: str) -> bool:
        return driver_id in self._drivers or self.was_erased(driver_id)

    def was_erased(self, driver_id: str) -> bool:
        """Whether sessions or invoices of an erased driver are kept under this id."""
        if driver := self._drivers.get(driver_id):
            return driver.erased
        return driver_id in self._erasing or digest(driver_id) in self._reserved_ids

    def driver_of(self, tag: str | None) -> Driver | None:
        return self.driver(self._tags.driver(tag))

    def cards_of(self, driver_id: str) -> list[TagConfig]:
        return self._tags.of_driver(driver_id)

    def group(self, group_id: str | None) -> Group | None:
        group = self._groups.get(group_id or "")
        return None if group is None or group.deleted else group

    def groups(self) -> list[Group]:
        return [group for group in self._groups.values() if not group.deleted]

    def terms_for(self, tag: str | None) -> GroupTerms | None:
        driver = self.driver_of(tag)
        group = self.group(driver.group) if driver else None
        return group.terms if group else None

    def holder_at(self, tag: str | None, at: float) -> Holder:
        """Who had the card then, and on what terms."""
        card = self._tags.get(tag)
        driver_id, name = self._tags.driver(tag), card.name if card else ""
        for holding in reversed(self.holdings(tag)):
            if holding.until <= at:
                break
            name = holding.name
            driver_id = holding.driver or (None if holding.passed_on else driver_id)
        if (driver := self.driver(driver_id)) is None:
            return Holder(None, name, None)
        group = self._groups.get(_as_of(at, driver.earlier_groups, driver.group) or "")
        terms = _as_of(at, group.earlier_terms, group.terms) if group else None
        return Holder(driver.id, driver.name, terms)

    def holdings(self, tag: str | None) -> tuple[Holding, ...]:
        """The card's earlier ones, oldest first."""
        key = self._tags.key(tag)
        histories = self._histories.get(card_number(tag), {}).values()
        # A card that was removed may have come back under another spelling.
        own = [history.holdings for history in histories if self._tags.key(history.id) == key]
        return max(own, key=lambda holdings: holdings[-1].until, default=())

    def held_since(self, tag: str | None) -> float:
        """When the card last changed hands, or 0."""
        return max((h.until for h in self.holdings(tag) if h.passed_on), default=0.0)

    def still_holds(self, tag: str | None, driver_id: str | None, started_at: float) -> bool:
        """Whether a session is that of the card's present holder, who may therefore see it."""
        if driver_id is not None:
            return driver_id == self._tags.driver(tag)
        return started_at >= int(self.held_since(tag))  # Chargers stamp whole seconds.

    def tenures(self, driver_id: str) -> list[Tenure]:
        """Of the cards that they have, and those that they had."""
        cards = [card.id for card in self.cards_of(driver_id)]
        for history in self._all_histories():
            if any(holding.driver == driver_id for holding in history.holdings):
                cards.append(card.id if (card := self._tags.get(history.id)) else history.id)
        return [each for card in dict.fromkeys(cards) for each in self._tenures(driver_id, card)]

    def owns(self, driver_id: str, tag: str | None, whose: str | None, started_at: float) -> bool:
        """Whether a session, with that card and that driver, is this driver's."""
        if whose is not None:
            return whose == driver_id
        tenures = self._tenures(driver_id, tag or "")
        return any(each.covers(tag_key(tag), started_at) for each in tenures)

    def own_addresses(self, driver: Driver) -> list[str]:
        """Their e-mail addresses, now and before, that are no other driver's."""
        others = {d.email.casefold() for d in self._drivers.values() if d.id != driver.id}
        theirs = dict.fromkeys((driver.email, *driver.earlier_emails))
        return [address for address in theirs if address and address.casefold() not in others]

    def put_group(self, name: str, terms: GroupTerms) -> None:
        before = self._groups.get(terms.group)
        earlier = self._past(before.earlier_terms, before.terms, terms) if before else ()
        self._keep(Group(id=terms.group, name=name, terms=terms, earlier_terms=earlier))

    def delete_group(self, group: Group) -> None:
        self._keep(replace(group, deleted=True))

    def put_driver(self, driver: Driver) -> None:
        """Its name, addresses and group are taken. One who had left is back, without cards."""
        before = self._drivers.get(driver.id) or with_parent_id(driver)
        if before.email.casefold() != driver.email.casefold():
            emails = (*before.earlier_emails, before.email)[-_MOST_EMAILS:]
            before = replace(before, earlier_emails=emails, sign_outs=before.sign_outs + 1)
        self._keep(
            replace(
                before,
                name=driver.name,
                email=driver.email,
                address=driver.address,
                group=driver.group,
                left_at=None,
                earlier_groups=self._past(before.earlier_groups, before.group, driver.group),
            )
        )
        for card in self.cards_of(driver.id):
            if card.name != driver.name:
                self._tags.set_holder(card.id, driver.id, driver.name)

    def add_driver(self, driver: Driver) -> None:
        """A new one, made `with_parent_id`, whose cards have their name already."""
        self._keep(driver)

    def delete_driver(self, driver: Driver) -> None:
        for card in self.cards_of(driver.id):
            self.take_back(card.id)
        self._keep(replace(driver, left_at=self._clock(), sign_outs=driver.sign_outs + 1))

    def keep_choices(self, driver: Driver) -> None:
        """Their language, their messages and what may be learned of them are taken."""
        self._keep(
            replace(
                self._drivers[driver.id],
                language=driver.language,
                messages=driver.messages,
                habits_since=driver.habits_since,
                unusual_stays=driver.unusual_stays,
            )
        )

    def sign_out(self, driver_id: str) -> None:
        """No link works any more, and no phone knows them or their cards."""
        driver = self._drivers[driver_id]
        self._keep(replace(driver, sign_outs=driver.sign_outs + 1))
        for card in self.cards_of(driver_id):
            self._tags.sign_out(card.id)

    def erase(self, driver_id: str, stand_in: str, *, reserve_id: bool) -> list[str]:
        """Returns the card histories whose rows must be deleted, as must the driver's.

        A card of site.toml cannot be removed, so it is taken back.
        """
        for card in self.cards_of(driver_id):
            self.take_back(card.id)
            if self._tags.source(card.id) != "site.toml":
                self._tags.delete(card.id)
        dropped = []
        for history in list(self._all_histories()):
            holdings = _without(history.holdings, driver_id)
            if holdings == history.holdings:
                continue
            self._keep(replace(history, holdings=holdings))
            if self._tags.get(history.id) is None and not any(h.driver or h.name for h in holdings):
                del self._histories[card_number(history.id)][history.id]
                dropped.append(history.id)
        self._drivers.pop(driver_id, None)
        self._erasing.add(driver_id)
        self._keep(
            Driver(
                id=stand_in,
                name=ERASED_NAME,
                left_at=self._clock(),
                erased=True,
                reserved_id=digest(driver_id) if reserve_id else "",
            )
        )
        return dropped

    def put_card(self, card: Card, *, enrol: bool = True) -> None:
        if (before := self._tags.get(card.id)) and before.name != card.name:
            self._end_holding(card.id, passed_on=False)
        self._tags.put(card, enrol=enrol)

    def delete_card(self, tag: str) -> None:
        # One of several spellings is removed to join it to the rest, so nobody gives a card up.
        if not self._tags.has_lookalike(tag):
            self._end_holding(tag, passed_on=True)
        self._tags.delete(tag)

    def would_pass_on(self, tag: str, driver: Driver) -> bool:
        """Whether the card is somebody else's. One with no name, or this name, is theirs already."""
        if (card := self._tags.get(tag)) is None:
            return False
        if (holder := self._tags.driver(tag)) is not None:
            return holder != driver.id
        return bool(card.name) and not same_name(card.name, driver.name)

    def give(self, tag: str, driver: Driver, *, same_person: bool | None = None) -> None:
        """A card that changes hands loses its PIN, its preferences and its end. A block stays."""
        holder = self._tags.driver(tag)
        if holder != driver.id:
            if same_person is None or holder is not None:
                same_person = not self.would_pass_on(tag, driver)
            if not same_person:
                self._end_holding(tag, passed_on=True)
                self._tags.forget_holder(tag, self._clock())
            elif self._tags.was_taken_back(tag):
                self._end_holding(tag, passed_on=True)
                self._tags.set_end(tag, None)
        self._tags.set_holder(tag, driver.id, driver.name)
        self._tags.enrol(tag)

    def take_back(self, tag: str) -> None:
        """The card ends, since nobody would be invoiced for it, until it is given out again."""
        now = self._clock()
        self._end_holding(tag, passed_on=True)
        self._tags.forget_holder(tag, now)
        self._tags.set_end(tag, now)

    def replace_card(self, old: TagConfig, new: str) -> None:
        """The old one is blocked, and stays its holder's."""
        if self._tags.get(new) is not None:
            self._end_holding(new, passed_on=True)
            self._tags.forget_holder(new, self._clock())
        self._tags.copy_holder(old.id, new)
        self._tags.put(Card.changed(old, {"blocked": True}))

    def release_id(self, driver_id: str) -> None:
        """Once nothing of an erased driver is stored under it but invoices."""
        self._erasing.discard(driver_id)

    def _tenures(self, driver_id: str, card: str) -> Iterator[Tenure]:
        since = 0  # Chargers stamp whole seconds.
        for holding in self.holdings(card):
            if holding.passed_on:
                if holding.driver == driver_id:
                    yield Tenure(card, self._tags.spellings(card), since, int(holding.until))
                since = int(holding.until)
        if self._tags.driver(card) == driver_id:
            yield Tenure(card, self._tags.spellings(card), since, None)

    def _all_histories(self) -> Iterator[CardHistory]:
        for by_spelling in self._histories.values():
            yield from by_spelling.values()

    def _end_holding(self, tag: str, *, passed_on: bool) -> None:
        card = self._tags.get(tag)
        ended = Holding(
            until=self._clock(),
            driver=self._tags.driver(tag),
            name=card.name if card else "",
            passed_on=passed_on,
        )
        key = tag_key(card.id if card else tag)
        self._keep(CardHistory(id=key, holdings=(*self.holdings(tag), ended)))

    def _past(
        self, earlier: tuple[tuple[float, T], ...], old: T, new: T
    ) -> tuple[tuple[float, T], ...]:
        now = self._clock()
        kept = tuple(entry for entry in earlier if entry[0] > now - _LATE_SECONDS)
        return kept if old == new else (*kept, (now, old))

    def _keep(self, record: PeopleRecord) -> None:
        self._index(record)
        self._changes += 1
        self._journal.save_people(record)

    def _index(self, record: PeopleRecord) -> None:
        match record:
            case Driver():
                self._drivers[record.id] = record
                self._reserved_ids.add(record.reserved_id)
            case Group():
                self._groups[record.id] = record
            case CardHistory():
                self._histories.setdefault(card_number(record.id), {})[record.id] = record


def with_parent_id(driver: Driver) -> Driver:
    return replace(driver, parent_id=secrets.token_hex(8).upper())


def _without(holdings: tuple[Holding, ...], driver_id: str) -> tuple[Holding, ...]:
    """With no trace of the driver, also under the names that the card had before it passed on."""
    theirs, kept = False, []
    for holding in reversed(holdings):
        theirs = holding.driver == driver_id or (theirs and not holding.passed_on)
        kept.append(replace(holding, driver=None, name="") if theirs else holding)
    return tuple(reversed(kept))


def _as_of(at: float, earlier: tuple[tuple[float, T], ...], present: T) -> T:
    return next((value for until, value in earlier if at < until), present)
