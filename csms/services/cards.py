"""Cards: add, change, replace, pass on and import them."""

import asyncio
from collections.abc import Callable
from typing import TypeVar
from zoneinfo import ZoneInfo

from csms.config import Settings, TagConfig
from csms.people.card_numbers import card_number, is_car, tag_key
from csms.people.directory import People
from csms.people.fields import end_time
from csms.people.records import Driver
from csms.people.tag_file import TagFileError, read_tags, write_tags
from csms.people.tag_records import Card, CardFields, preferences_of
from csms.people.tags import Tags
from csms.people.tenant_list import Import, plan_import
from csms.services.fields import utc
from csms.services.people_models import (
    CardChange,
    HolderIn,
    HoldingOut,
    Imported,
    NewCard,
    TagOut,
    TapOut,
)
from csms.services.refusals import Conflict, Invalid, NotFound
from csms.site.access import Access
from csms.site.records import Journal

T = TypeVar("T")

_HOLDERS_SHOWN = 10


class CardService:
    """A change returns once it is durable."""

    def __init__(
        self, *, config: Settings, people: People, tags: Tags, access: Access, journal: Journal
    ) -> None:
        self._config = config
        self._people = people
        self._tags = tags
        self._access = access
        self._journal = journal

    def find(
        self,
        *,
        part: str,
        only: str | None,
        blocked: bool | None,
        driver: str | None,
        after: str,
        limit: int,
    ) -> tuple[list[TagOut], str | None]:
        """By id, with the `after` of the next page."""
        part, number = tag_key(part), card_number(part)
        found = [
            tag
            for tag in (self._tags.all() if driver is None else self._people.cards_of(driver))
            if tag_key(tag.id) > after
            and (only is None or tag is self._tags.get(only))
            and blocked in (None, tag.blocked)
            and (
                part in tag.id.casefold()
                or part in tag.name.casefold()
                or number in card_number(tag.id)
            )
        ]
        following = tag_key(found[limit - 1].id) if found[limit:] else None
        return [self._describe(tag) for tag in found[:limit]], following

    def get(self, tag: str) -> TagOut:
        return self._describe(self._known(tag))

    def taps(self, after: int) -> list[TapOut]:
        """Newest first."""
        return [
            TapOut(
                number=tap.number,
                id=card.id if (card := self._tags.get(tap.id)) else tap.id,
                kind="car" if is_car(tap.id) else "card",
                charger=tap.charger,
                at=utc(tap.at),
                known=self._tags.is_member(tap.id),
                name=card.name if card else "",
                driver=self._tags.driver(tap.id),
            )
            for tap in self._access.taps.latest()
            if tap.number > after
        ]

    async def add(self, body: NewCard) -> TagOut:
        if self._tags.is_member(body.id):
            raise Conflict(f"there is a tag {body.id!r} already")
        driver = None if body.driver is None else self._driver(body.driver)
        given = body.model_dump(exclude_unset=True, include=set(CardFields.model_fields))
        if driver:
            self._people.give(body.id, driver)
        if driver or self._tags.driver(body.id):
            given.pop("name", None)
        before = self._tags.get(body.id)
        self._people.put_card(Card.changed(before, given) if before else Card(id=body.id, **given))
        self._tags.set_end(body.id, end_time(body.ends, self._zone))
        return await self._stored(body.id)

    async def change(self, tag: str, body: CardChange) -> TagOut:
        before = self._known(tag)
        card = Card.changed(before, body.model_dump(exclude_unset=True, exclude={"ends"}))
        if not card.blocked and self._tags.blocked_by_file(tag):
            raise Conflict(f"site.toml blocks {before.id!r}; unblock it there")
        if card.name != before.name and self._tags.driver(tag):
            raise Conflict(
                f"{before.id!r} has the name of its driver, {before.name}. Rename the driver, or"
                " pass the card on"
            )
        self._people.put_card(card, enrol=self._tags.is_member(tag))
        if "ends" in body.model_fields_set:
            self._tags.set_end(tag, end_time(body.ends, self._zone))
        return await self._stored(tag)

    async def set_pin(self, tag: str, pin: str | None) -> TagOut:
        try:
            await self._tags.set_pin(self._known(tag).id, pin)
        except ValueError as error:
            raise Invalid(f"pin: {error}") from None
        return self.get(tag)

    async def set_holder(self, tag: str, body: HolderIn) -> TagOut:
        card = self._known(tag)
        if body.driver is None:
            self._people.take_back(card.id)
        else:
            self._people.give(card.id, self._driver(body.driver), same_person=body.same_person)
        return await self._stored(tag)

    async def replace(self, tag: str, by: str) -> TagOut:
        """Returns the new card."""
        old, spare = self._known(tag), self._tags.get(by)
        if not self._tags.is_member(tag):
            raise Conflict(f"{old.id!r} has not been added, so there is nothing to replace")
        if self._tags.key(by) == self._tags.key(tag):
            raise Invalid("by: that is the same card")
        if spare and spare.blocked:
            raise Conflict(f"{spare.id!r} is blocked; unblock it first, or take another card")
        if spare and spare.name:
            raise Conflict(
                f"{spare.id!r} is the card of {spare.name}; take it back from them first"
            )
        self._people.replace_card(old, by)
        return await self._stored(by)

    async def delete(self, tag: str) -> None:
        card = self._known(tag)
        if self._tags.source(tag) == "site.toml":
            raise Conflict(f"{card.id!r} is in site.toml; remove it there, or block it")
        self._people.delete_card(card.id)
        self._access.report_lookalikes()
        await self._journal.durable()

    async def export(self) -> bytes:
        return await self._beside_the_loop(lambda: write_tags(self._tags, self._people, self._zone))

    async def import_file(self, data: bytes, *, dry_run: bool) -> Imported:
        try:
            plan = await self._beside_the_loop(lambda: self._plan(data))
        except TagFileError as error:
            raise Invalid(str(error)) from None
        if not dry_run:
            plan.apply(self._people, self._tags)
            await self._journal.durable()
        return Imported(
            created=plan.created,
            changed=plan.changed,
            unchanged=plan.unchanged,
            ignored_columns=plan.ignored_columns,
            drivers_created=len(plan.new_drivers),
            drivers_changed=len(plan.drivers),
            passed_on=plan.passed_on,
        )

    async def _beside_the_loop(self, read: Callable[[], T]) -> T:
        """For work on thousands of cards. If one changes meanwhile, it is done again at once."""
        before = self._people.changes
        [found] = await asyncio.gather(asyncio.to_thread(read), return_exceptions=True)
        if self._people.changes != before:
            return read()
        if isinstance(found, BaseException):
            raise found
        return found

    def _plan(self, data: bytes) -> Import:
        file = read_tags(data, self._tags, self._zone, has_groups=bool(self._people.groups()))
        return plan_import(file, self._people, self._tags)

    @property
    def _zone(self) -> ZoneInfo:
        return ZoneInfo(self._config.site.timezone)

    def _known(self, tag: str) -> TagConfig:
        if (card := self._tags.get(tag)) is None:
            raise NotFound(f"there is no tag {tag!r}")
        return card

    def _driver(self, driver_id: str) -> Driver:
        driver = self._people.driver(driver_id)
        if driver is None:
            raise Invalid(f"driver: there is no driver {driver_id!r}; add them first")
        if driver.left_at is not None:
            raise Conflict(f"{driver.name} has left; bring them back first")
        return driver

    async def _stored(self, tag: str) -> TagOut:
        described = self.get(tag)
        await self._journal.durable()
        return described

    def _describe(self, tag: TagConfig) -> TagOut:
        tags, ends = self._tags, self._tags.ends(tag.id)
        earlier = [h for h in self._people.holdings(tag.id) if h.passed_on and h.name]
        return TagOut(
            id=tag.id,
            name=tag.name,
            blocked=tag.blocked,
            source=tags.source(tag.id),
            has_pin=tags.has_pin(tag.id),
            kind="car" if is_car(tag.id) else "card",
            driver=tags.driver(tag.id),
            ends=None if ends is None else utc(ends),
            ended=tags.has_ended(tag.id),
            earlier_holders=[
                HoldingOut(driver=holding.driver, name=holding.name, until=utc(holding.until))
                for holding in reversed(earlier[-_HOLDERS_SHOWN:])
            ],
            **preferences_of(tag).model_dump(),
        )
