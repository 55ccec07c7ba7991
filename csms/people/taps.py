"""The cards and cars that chargers have shown lately, so that one can be added by tapping it."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from csms.people.card_numbers import card_number

MAX_TAPS = 100


class Tap(NamedTuple):
    number: int
    id: str
    charger: str
    at: float


class Taps:
    """The last tap of each card. They are not stored."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._numbers = count(1)
        self._taps: dict[str, Tap] = {}

    def note(self, tag: str, charger: str) -> None:
        if not 0 < len(tag := tag.strip()) <= 128:
            return
        self._taps.pop(card_number(tag), None)
        self._taps[card_number(tag)] = Tap(next(self._numbers), tag, charger, self._clock())
        if len(self._taps) > MAX_TAPS:
            del self._taps[next(iter(self._taps))]

    def forget(self, tag: str) -> None:
        self._taps.pop(card_number(tag), None)

    def last_of(self, tag: str | None) -> Tap | None:
        return self._taps.get(card_number(tag))

    def latest(self) -> list[Tap]:
        """Newest first."""
        return list(reversed(self._taps.values()))
