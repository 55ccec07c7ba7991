"""Each driver's latest stays, from which a mechanism can tell when their car will leave."""

from collections.abc import Iterable, Sequence
from datetime import datetime, time, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from csms.people.card_numbers import tag_key
from csms.people.directory import People
from csms.people.records import Tenure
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

    def learned(self, driver: str) -> tuple[EndedStay, ...]:
        """The stays that planning is given for them, oldest first."""
        return self._stays(None, driver)[-STAYS_KEPT:]

    def usual_time(self, moments: Sequence[float]) -> time:
        """Of these times of day, the one nearest to all others, to a quarter of an hour."""
        local = (datetime.fromtimestamp(moment, self._zone) for moment in moments)
        minutes = [each.hour * 60 + each.minute for each in local]
        middle = min(minutes, key=lambda m: sum(abs((m - n + 720) % 1440 - 720) for n in minutes))
        return time(*divmod(round(middle / 15) * 15 % 1440, 60))

    def forget(self, driver: str, tenures: Iterable[Tenure]) -> None:
        self._by_driver.pop(driver, None)
        for tenure in tenures:
            for key in tenure.tag_keys & self._by_tag.keys():
                stays = self._by_tag.pop(key)
                if kept := tuple(s for s in stays if not tenure.covers(key, s.started_at)):
                    self._by_tag[key] = kept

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
            since: float = int(self._people.held_since(card))
            for key in self._tags.spellings(card):
                found += [stay for stay in self._by_tag.get(key, ()) if stay.started_at >= since]
        if known := self._people.driver(driver):
            since, unusual = known.habits_since, known.unusual_stays
            found = [s for s in found if s.started_at >= since and s.started_at not in unusual]
        return tuple(sorted(found, key=lambda stay: stay.ended_at))
