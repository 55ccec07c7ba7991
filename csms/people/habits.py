"""Each driver's latest stays, from which a mechanism can tell when their car will leave."""

from collections.abc import Iterable
from datetime import datetime, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from csms.people.card_numbers import tag_key
from csms.people.directory import People
from csms.people.tags import Tags
from mechanisms.protocol import PastStay

STAYS_KEPT = 30
_LEAST_SECONDS = 300
"""A shorter session was a false start."""


class EndedStay(NamedTuple):
    tag: str | None
    started_at: float
    ended_at: float
    kwh: float
    driver: str | None = None


class Habits:
    """Nothing is stored for it: it is read from the sessions at each start."""

    def __init__(self, zone: tzinfo, stays: Iterable[EndedStay] = ()) -> None:
        self._zone = zone
        self._by_driver: dict[str, tuple[EndedStay, ...]] = {}
        self._by_tag: dict[str, tuple[EndedStay, ...]] = {}
        """Those without a driver, by `tag_key`."""
        for stay in stays:
            self.record(stay)

    def of(self, tag: str | None, driver: str | None = None) -> tuple[PastStay, ...]:
        """Oldest first."""
        return tuple(self._past(stay) for stay in self._stays(tag, driver)[-STAYS_KEPT:])

    def set_zone(self, name: str) -> None:
        self._zone = ZoneInfo(name)

    def record(self, stay: EndedStay) -> None:
        kept = self._by_driver if stay.driver else self._by_tag
        key = stay.driver or tag_key(stay.tag)
        if key and stay.ended_at - stay.started_at >= _LEAST_SECONDS:
            kept[key] = (*kept.get(key, ())[1 - STAYS_KEPT :], stay)

    def _stays(self, tag: str | None, driver: str | None) -> tuple[EndedStay, ...]:
        return self._by_driver.get(driver, ()) if driver else self._by_tag.get(tag_key(tag), ())

    def _past(self, stay: EndedStay) -> PastStay:
        local = datetime.fromtimestamp(stay.started_at, self._zone)
        week_hour = local.weekday() * 24 + local.hour + local.minute / 60
        return week_hour, (stay.ended_at - stay.started_at) / 3600, stay.kwh


class DriverHabits(Habits):
    """Across all of a driver's cards, and without those of whoever had a card before."""

    def __init__(
        self, zone: tzinfo, stays: Iterable[EndedStay], tags: Tags, people: People
    ) -> None:
        super().__init__(zone, stays)
        self._tags = tags
        self._people = people

    def _stays(self, tag: str | None, driver: str | None) -> tuple[EndedStay, ...]:
        driver = driver or self._tags.driver(tag)
        cards = [card.id for card in self._people.cards_of(driver)] if driver else [tag or ""]
        found = list(self._by_driver.get(driver or "", ()))
        for card in cards:
            since = int(self._people.held_since(card))
            for key in self._tags.spellings(card):
                found += [stay for stay in self._by_tag.get(key, ()) if stay.started_at >= since]
        return tuple(sorted(found, key=lambda stay: stay.ended_at))
