"""What drivers without a guarantee are taken to want. A guarantee's price must allow for them."""

from dataclasses import replace
from typing import Any

import numpy as np

from mechanisms.fair.habits import plugged_in_hours
from mechanisms.market import Block, Car, Floats
from mechanisms.protocol import Memory, Parked, View
from mechanisms.quote.history import NEEDED, History

_FIRST_KWH, _FIRST_HOURS = 15.0, 7.0
_FIRST_VALUES = (3.0, 2.0, 1.5)
"""What each third of the energy is worth, as a multiple of the price, until drivers say more."""
_FIRST_WEIGHT = 3
_KEPT = 200
"""Means run over about this many stays."""
_ARRIVAL_DAYS = 7


class UsualDemand:
    """The site's usual stay, and its cars without a guarantee. It lives in `memory["sharing"]`."""

    def __init__(self, view: View, memory: Memory, history: History) -> None:
        self._view, self._history = view, history
        first = {"kwh": [_FIRST_KWH, _FIRST_WEIGHT], "hours": [_FIRST_HOURS, _FIRST_WEIGHT]}
        self._known: dict[str, Any] = memory.setdefault(
            "sharing", {**first, "values": [None, 0], "cars": {}, "arrivals": [0.0] * 24}
        )

    def follow(self, sharers: list[Parked]) -> None:
        """Note who has come and gone, and what they have had."""
        view, cars = self._view, self._known["cars"]
        present = {parked.car.driver or parked.car.id: parked for parked in sharers}
        for driver in sorted(cars.keys() - present.keys() - view.drivers):
            self._left(cars.pop(driver))
        self._age_arrivals()
        for driver, parked in present.items():
            car, had_kwh = parked.car, parked.earlier_kwh + parked.received_kwh
            if (entry := cars.get(driver)) is None:
                hour = self._history.hour + view.elapsed * view.slot_hours
                stand_in = self._stand_in(car, self.kwh)
                place = self._history.record(stand_in, hour, self._known["hours"][0])
                entry = cars[driver] = {"place": place, "full": False, "came": self._now}
                self._known["arrivals"][int(hour) % 24] += 1
            full = parked.slowed and parked.usable_kw <= 0
            if full and not entry["full"]:
                self._history.revise(
                    entry["place"], self._stand_in(car, had_kwh), self._known["hours"][0]
                )
            entry["kwh"], entry["full"] = round(had_kwh), full

    def learn_values(self, car: Car) -> None:
        """Those who say nothing are taken to value energy as those who do."""
        kwh = sum(block.kwh for block in car.values)
        if kwh > 0 and car.values[0].price < NEEDED:
            totals = [car.value_of(kwh * third / 3) for third in range(4)]
            self._learn("values", np.diff(totals) * 3 / kwh)
            self._learn("kwh", kwh)

    def expect(self, sharers: list[Parked]) -> None:
        """Tell the history of those who are here and still take power."""
        view, hours = self._view, self._known["hours"][0]
        for parked in sharers:
            if parked.usable_kw > 0:
                stay_hours = max(1.0, hours - plugged_in_hours(view, parked))
                had_kwh = parked.earlier_kwh + parked.received_kwh
                whole = self._stand_in(parked.car, had_kwh + self.still_wanted_kwh(parked))
                left = replace(whole, values=_after(whole.values, had_kwh))
                self._history.expect(left, view.elapsed * view.slot_hours, stay_hours)

    @property
    def kwh(self) -> float:
        return float(self._known["kwh"][0])

    def still_wanted_kwh(self, parked: Parked) -> float:
        return max(self.kwh / 2, self.kwh - parked.earlier_kwh - parked.received_kwh)

    def coming_kwh(self, hours: int) -> Floats:
        """What each of the cars that usually come in the next hours will take."""
        hour, days = int(self._history.hour), self._known.get("days", 1.0)
        count = sum(self._known["arrivals"][(hour + n) % 24] for n in range(hours)) / days
        return np.full(min(round(count), 2000), self.kwh)

    @property
    def _now(self) -> float:
        return (self._view.slot + self._view.elapsed) * self._view.slot_hours

    def _age_arrivals(self) -> None:
        known, day = self._known, int(self._now // 24)
        if known.setdefault("day", day) != day:
            keep = 1 - 1 / _ARRIVAL_DAYS
            known["arrivals"] = [round(count * keep, 3) for count in known["arrivals"]]
            known["day"], known["days"] = day, known.get("days", 0.0) * keep + 1

    def _left(self, entry: dict[str, Any]) -> None:
        hours = self._now - entry["came"]
        if hours > 0.25:  # Else its driver has bought a guarantee, or never meant to charge.
            self._learn("hours", min(hours, 24))
            self._learn("kwh", entry["kwh"] if entry["full"] else max(entry["kwh"], self.kwh))
        self._history.left_early(entry["place"])

    def _learn(self, what: str, value: float | Floats) -> None:
        mean, count = self._known[what]
        count = min(_KEPT, count + 1)
        mean = value if mean is None else np.add(mean, (value - np.array(mean)) / count)
        self._known[what] = [np.round(mean, 4).tolist(), count]

    def _stand_in(self, car: Car, kwh: float) -> Car:
        stated, count = self._known["values"]
        prices = np.array(_FIRST_VALUES) * max(0.05, float(self._view.supply.price.max()))
        if count:
            prices += (np.array(stated) - prices) * count / (count + _FIRST_WEIGHT)
        values = tuple(Block(kwh / 3, price) for price in prices.tolist())
        return replace(car, values=values, at_posted_price=False)


def _after(values: tuple[Block, ...], kwh: float) -> tuple[Block, ...]:
    edges = np.maximum(0.0, np.cumsum([block.kwh for block in values]) - kwh)
    sizes = np.diff(edges, prepend=0.0).tolist()
    return tuple(Block(size, block.price) for size, block in zip(sizes, values, strict=True))
