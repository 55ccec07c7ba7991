"""Each card's latest stays, from which a mechanism can tell when its car will leave."""

from collections.abc import Iterable
from datetime import datetime, tzinfo
from typing import NamedTuple

from csms.people.card_numbers import card_number
from mechanisms.protocol import PastStay

STAYS_KEPT = 30
_LEAST_SECONDS = 300
"""A shorter session was a false start."""


class EndedStay(NamedTuple):
    tag: str | None
    started_at: float
    ended_at: float
    kwh: float


class Habits:
    """Nothing is stored for it: it is read from the sessions at each start."""

    def __init__(self, zone: tzinfo, stays: Iterable[EndedStay] = ()) -> None:
        self._zone = zone
        self._stays: dict[str, tuple[PastStay, ...]] = {}
        for stay in stays:
            self.record(stay)

    def of(self, tag: str | None) -> tuple[PastStay, ...]:
        return self._stays.get(card_number(tag), ())

    def record(self, stay: EndedStay) -> None:
        seconds = stay.ended_at - stay.started_at
        if (key := card_number(stay.tag)) and seconds >= _LEAST_SECONDS:
            local = datetime.fromtimestamp(stay.started_at, self._zone)
            week_hour = local.weekday() * 24 + local.hour + local.minute / 60
            kept = self._stays.get(key, ())[1 - STAYS_KEPT :]
            self._stays[key] = (*kept, (week_hour, seconds / 3600, stay.kwh))
