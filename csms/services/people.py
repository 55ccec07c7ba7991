"""Drivers and their groups."""

from collections import Counter
from dataclasses import replace

from csms.billing.groups import GroupTerms
from csms.config import Settings
from csms.people.card_numbers import card_number
from csms.people.directory import People
from csms.people.fields import free_id, name_key, same_name
from csms.people.records import Driver, Group
from csms.people.tags import Tags
from csms.services.cards import CardService
from csms.services.fields import utc
from csms.services.people_models import DriverIn, DriverOut, GroupIn, GroupOut
from csms.services.refusals import Conflict, Invalid, NotFound
from csms.site.access import Access
from csms.site.records import Journal


class PeopleService:
    """A change returns once it is durable."""

    def __init__(
        self, *, config: Settings, people: People, tags: Tags, access: Access, journal: Journal
    ) -> None:
        self._people = people
        self._tags = tags
        self._journal = journal
        self.cards = CardService(
            config=config, people=people, tags=tags, access=access, journal=journal
        )

    def groups(self) -> list[GroupOut]:
        """By name."""
        sizes = Counter(driver.group for driver in self._people.drivers())
        groups = sorted(self._people.groups(), key=lambda group: name_key(group.name))
        return [_describe_group(group, sizes[group.id]) for group in groups]

    def group(self, group_id: str) -> GroupOut:
        return _describe_group(self._group(group_id), len(self._members(group_id)))

    async def add_group(self, body: GroupIn) -> GroupOut:
        if not body.name:
            raise Invalid("name: a group needs one")
        return await self.put_group(free_id(body.name, self._people.group), body)

    async def put_group(self, group_id: str, body: GroupIn) -> GroupOut:
        before = self._people.group(group_id)
        name = body.name or (before.name if before else group_id)
        if any(g.id != group_id and same_name(g.name, name) for g in self._people.groups()):
            raise Conflict(f"there is a group called {name!r} already")
        terms = GroupTerms(
            group=group_id,
            price=body.price,
            margin=body.margin,
            priority=body.priority,
            blocking_fee=body.blocking_fee,
            blocking_grace_seconds=body.blocking_grace_minutes * 60.0,
            blocking_fee_cap=body.blocking_fee_cap,
        )
        self._people.put_group(name, terms)
        described = self.group(group_id)
        await self._journal.durable()
        return described

    async def delete_group(self, group_id: str) -> None:
        group = self._group(group_id)
        if members := self._members(group_id):
            names = ", ".join(driver.name for driver in members[:3])
            more = f" and {len(members) - 3} more" if members[3:] else ""
            raise Conflict(f"{group.name!r} still has {names}{more}; take them out of it first")
        self._people.delete_group(group)
        await self._journal.durable()

    def drivers(
        self, *, part: str, group: str | None, left: bool, after: str, limit: int
    ) -> tuple[list[DriverOut], str | None]:
        """By name, with the `after` of the next page."""
        part, number = name_key(part), card_number(part)

        def matches(driver: Driver) -> bool:
            if any(part in name_key(text) for text in (driver.name, driver.email, driver.id)):
                return True
            cards = self._people.cards_of(driver.id)
            return any(part in c.id.casefold() or number in card_number(c.id) for c in cards)

        found = {
            place: driver
            for driver in self._people.drivers(left=left)
            if (place := f"{name_key(driver.name)}  {driver.id}") > after
            and group in (None, driver.group)
            and (not part or matches(driver))
        }
        places = sorted(found)
        following = places[limit - 1] if places[limit:] else None
        return [self._describe(found[place]) for place in places[:limit]], following

    def driver(self, driver_id: str) -> DriverOut:
        return self._describe(self._driver(driver_id))

    async def add_driver(self, body: DriverIn) -> DriverOut:
        return await self.put_driver(free_id(body.name, self._people.is_taken), body)

    async def put_driver(self, driver_id: str, body: DriverIn) -> DriverOut:
        before = self._people.driver(driver_id)
        if self._people.was_erased(driver_id):
            raise Conflict(
                f"{driver_id!r} was the id of a driver who is erased, and whose charges are kept"
                " under it. Choose another id"
            )
        if before and before.left_at is not None and not same_name(before.name, body.name):
            raise Conflict(
                f"{driver_id!r} was the id of {before.name}, who has left, and whose charges are"
                " kept under it. Choose another id, or give the same name to bring them back"
            )
        if body.group is not None and self._people.group(body.group) is None:
            raise Invalid(f"group: there is no group {body.group!r}; add it first")
        address = (before.address if before else "") if body.address is None else body.address
        driver = Driver(
            id=driver_id, name=body.name, email=body.email, address=address, group=body.group
        )
        self._people.put_driver(driver)
        if "language" in body.model_fields_set:
            self._people.keep_choices(replace(self._driver(driver_id), language=body.language))
        if body.tags is not None:
            keys = {self._tags.key(tag) for tag in body.tags}
            for card in self._people.cards_of(driver_id):
                if self._tags.key(card.id) not in keys:
                    self._people.take_back(card.id)
            for tag in body.tags:
                self._people.give(tag, driver)
        await self._journal.durable()
        return self.driver(driver_id)

    async def delete_driver(self, driver_id: str) -> None:
        driver = self._driver(driver_id)
        if driver.left_at is None:
            self._people.delete_driver(driver)
        await self._journal.durable()

    def _driver(self, driver_id: str) -> Driver:
        if (driver := self._people.driver(driver_id)) is None:
            raise NotFound(f"there is no driver {driver_id!r}")
        return driver

    def _group(self, group_id: str) -> Group:
        if (group := self._people.group(group_id)) is None:
            raise NotFound(f"there is no group {group_id!r}")
        return group

    def _members(self, group_id: str) -> list[Driver]:
        return [driver for driver in self._people.drivers() if driver.group == group_id]

    def _describe(self, driver: Driver) -> DriverOut:
        cards = self._people.cards_of(driver.id)
        return DriverOut(
            id=driver.id,
            name=driver.name,
            email=driver.email,
            address=driver.address,
            group=driver.group,
            language=driver.language,
            tags=[card.id for card in cards],
            unusable_tags=[c.id for c in cards if c.blocked or self._tags.has_ended(c.id)],
            left_at=None if driver.left_at is None else utc(driver.left_at),
        )


def _describe_group(group: Group, drivers: int) -> GroupOut:
    terms = group.terms
    return GroupOut(
        id=group.id,
        name=group.name,
        price=terms.price,
        margin=terms.margin,
        priority=terms.priority,
        blocking_fee=terms.blocking_fee,
        blocking_grace_minutes=round(terms.blocking_grace_seconds / 60),
        blocking_fee_cap=terms.blocking_fee_cap,
        drivers=drivers,
    )
