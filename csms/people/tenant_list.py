"""Work out what a file of cards says of their drivers, and carry it out."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from csms.people.directory import People, with_parent_id
from csms.people.fields import free_id, name_key, same_name
from csms.people.records import Driver
from csms.people.tag_file import Row, TagFile, refuse
from csms.people.tag_records import Card
from csms.people.tags import NewTag, Tags

_DETAILS = ("email", "address", "group")


@dataclass(slots=True, kw_only=True)
class Import:
    """Nothing changes until `apply`."""

    ignored_columns: list[str]
    drivers: dict[str, Driver] = field(default_factory=dict)
    """The changed ones."""
    new_drivers: dict[str, Driver] = field(default_factory=dict)
    cards: list[tuple[Row, str | None]] = field(default_factory=list)
    """Those that the site knows and that change, each with its driver."""
    new_cards: list[NewTag] = field(default_factory=list)
    created: int = 0
    """It includes known cards that become members."""
    changed: int = 0
    unchanged: int = 0
    passed_on: int = 0

    def apply(self, people: People, tags: Tags) -> None:
        for added in self.new_drivers.values():
            people.add_driver(added)
        for card in self.new_cards:
            tags.add(card)
        # Cards first, so that one which passes on is judged, and remembered, by its old name.
        for row, driver_id in self.cards:
            if driver := self.drivers.get(driver_id or "") or people.driver(driver_id):
                people.give(row.card.id, driver)
            before = tags.get(row.card.id)
            assert before is not None
            changes = {k: v for k, v in row.changes.items() if not (driver and k == "name")}
            people.put_card(Card.changed(before, changes))
            if row.sets_end:
                tags.set_end(row.card.id, row.ends)
        for driver in self.drivers.values():
            people.put_driver(driver)


def plan_import(file: TagFile, people: People, tags: Tags) -> Import:
    """Raises `TagFileError`."""
    matcher, faults = _Matcher(people), []
    holders: dict[int, str | None] = {}
    # A line that gives only a name may belong to a driver whom a later line describes.
    for row in sorted(
        file.rows, key=lambda row: not (row.driver.get("driver_id") or row.driver.get("email"))
    ):
        try:
            holders[row.line] = matcher.take(row)
        except ValueError as error:
            faults.append((row.line, str(error)))
    refuse(faults)

    plan = Import(ignored_columns=file.ignored_columns)
    for named in matcher.drivers.values():
        if (known := people.driver(named.id)) is None:
            plan.new_drivers[named.id] = with_parent_id(named)
        elif named != known:
            plan.drivers[named.id] = named
    for row in file.rows:
        tag, driver = row.card.id, matcher.drivers.get(holders[row.line] or "")
        before = tags.get(tag)
        card = row.card.model_copy(update={"name": before.name}) if driver and before else row.card
        same = (
            tags.is_member(tag)
            and dict(card) == dict(before or {})
            and holders[row.line] == tags.driver(tag)
            and (not row.sets_end or row.ends == _whole(tags.ends(tag)))
        )
        plan.unchanged += same
        plan.created += not tags.is_member(tag)
        plan.changed += tags.is_member(tag) and not same
        plan.passed_on += driver is not None and people.would_pass_on(tag, driver)
        if before is None:
            plan.new_cards.append(NewTag.of(row.card, driver, row.ends))
        elif not same:
            plan.cards.append((row, holders[row.line]))
    return plan


def _whole(seconds: float | None) -> float | None:
    return None if seconds is None else int(seconds)


class _Matcher:
    """Finds each line's driver. Two people may share a name or an address, but not both."""

    def __init__(self, people: People) -> None:
        self._people = people
        self.drivers: dict[str, Driver] = {}
        """Those that the file names, as it would leave them."""
        self._said: dict[tuple[str, str], tuple[int, str]] = {}
        """By driver and field: the line that filled it in, and with what."""
        self._in_file: dict[str, set[str]] = defaultdict(set)
        """Their ids, by name."""
        everyone = (*people.drivers(left=True), *people.drivers())
        self._by_contact = {_contact(driver.name, driver.email): driver for driver in everyone}
        self._groups = {name_key(group.name): group.id for group in people.groups()}
        self._groups |= {name_key(group.id): group.id for group in people.groups()}

    def take(self, row: Row) -> str | None:
        """Its driver's id. Raises `ValueError`."""
        given = dict(row.driver)
        if written := given.get("group"):
            if name_key(written) not in self._groups:
                raise ValueError(f"there is no group {written[:40]!r}; add it under Drivers first")
            given["group"] = (
                written if self._people.group(written) else self._groups[name_key(written)]
            )
        if (driver := self._find(row, given)) is None:
            return None
        if driver.left_at is not None:
            raise ValueError(f"{driver.name} has left; bring them back, or remove the line")
        driver = self.drivers.get(driver.id, driver)
        if name := row.changes.get("name"):
            given["name"] = row.card.name
        driver = self._filled(driver, row.line, given, ("name", *_DETAILS) if name else _DETAILS)
        self.drivers[driver.id] = self._by_contact[_contact(driver.name, driver.email)] = driver
        self._in_file[name_key(driver.name)].add(driver.id)
        return driver.id

    def _find(self, row: Row, given: Mapping[str, str]) -> Driver | None:
        name, email = row.card.name, given.get("email", "")
        holder = self._people.driver_of(row.card.id)
        if driver_id := given.get("driver_id"):
            if self._people.was_erased(driver_id):
                raise ValueError(
                    f"the driver {driver_id!r} was erased. Remove the line, or for a new driver"
                    " empty that cell"
                )
            if (known := self._people.driver(driver_id)) is None:
                return self.drivers.get(driver_id) or self._new(driver_id, name)
            renamed = row.changes.get("name") and not same_name(name, known.name)
            if renamed and not (email and email.casefold() == known.email.casefold()):
                raise ValueError(
                    f"driver_id {driver_id!r} is {known.name}, not {name}. For a new person, empty"
                    " that cell; to correct a name, do so under Drivers"
                )
            return known
        if holder and (not name or same_name(name, holder.name)):
            return holder
        name, described = name or email, email or given.get("group")
        if described and (known := self._by_contact.get(_contact(name, email))):
            return known
        if not email and row.driver and len(namesakes := self._in_file[name_key(name)]) == 1:
            return self.drivers[next(iter(namesakes))]
        if described:
            return self._new(
                free_id(name, lambda i: i in self.drivers or self._people.is_taken(i)), name
            )
        if holder:
            raise ValueError(
                f"{row.card.id!r} is the card of the driver {holder.name}. To pass it on to {name},"
                " give an e-mail address, a group or a driver_id on this line"
            )
        return None

    def _new(self, driver_id: str, name: str) -> Driver:
        if not name:
            raise ValueError("a new driver needs a name")
        return Driver(id=driver_id, name=name)

    def _filled(
        self, driver: Driver, line: int, given: Mapping[str, str], fields: Iterable[str]
    ) -> Driver:
        """An empty cell clears a field, unless another of the driver's lines fills it in."""
        values = {name: getattr(driver, name) or "" for name in ("name", *_DETAILS)}
        for name in (name for name in fields if name in given):
            earlier = self._said.get((driver.id, name))
            if earlier is None:
                values[name] = given[name]
                if given[name]:
                    self._said[driver.id, name] = line, given[name]
            elif given[name] and not same_name(given[name], earlier[1]):
                raise ValueError(f"line {earlier[0]} gives {driver.name} another {name}; keep one")
        return replace(
            driver,
            name=values["name"],
            email=values["email"],
            address=values["address"],
            group=values["group"] or None,
        )


def _contact(name: str, email: str) -> tuple[str, str]:
    return name_key(name), email.casefold()
