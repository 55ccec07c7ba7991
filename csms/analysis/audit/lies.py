"""The lies that a driver can tell: each changes one thing in a report, by a leap or by a step.

Nobody can plug in before they come or stay after they go, and power and battery are measured.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

from mechanisms import Block, Car, Market

COMBINED = "combined"
"""Two or three kinds of lie in one report."""

_DIGITS = 4


@dataclass(frozen=True, slots=True)
class Liar:
    """Makes up reports for one car. `small` asks for a step from `told`, for a local search."""

    rng: Random
    market: Market
    truth: Car

    def kinds(self, wanted: Sequence[str]) -> list[str]:
        """Those of these lies that this car can tell."""
        truth = self.truth
        can_shorten = truth.departure - truth.arrival > 1
        possible = {
            "values": bool(truth.values),
            "energy": True,
            "arrival": can_shorten,
            "early-departure": can_shorten,
            "late-departure": truth.departure < self.market.slots,
            "wear-cost": truth.battery is not None,
            "delay-cost": truth.delay_cost is not None,
        }
        return [kind for kind in wanted if possible[kind]]

    def tell(self, kinds: Sequence[str], told: Car, *, small: bool) -> Car | None:
        """A report with these lies added, unless a market file could not hold it."""
        for kind in kinds:
            told = _LIES[kind](self, told, small)
        truth = self.truth
        told = replace(
            told,
            leaves=truth.departure if told.departure > truth.departure else None,
            away=tuple(slot for slot in truth.away if told.arrival <= slot < told.departure),
        )
        slots = told.departure - told.arrival - len(told.away)
        most_kwh = told.max_kw * slots * self.market.slot_hours
        if told.battery:
            most_kwh = min(most_kwh, told.battery.max_kwh - told.battery.kwh)
        return told if slots > 0 and (told.energy_kwh or 0.0) <= most_kwh + 1e-9 else None

    def _factor(self, small: bool) -> float:
        rng = self.rng
        spread = rng.choice((0.02, 0.1, 0.3) if small else (0.2, 0.6, 1.5))
        return rng.lognormvariate(0, spread)

    def _price(self, price: float, small: bool) -> float:
        """Scaled; or just to one side of a cost or another's value, where outcomes jump."""
        rng, truth = self.rng, self.truth
        if rng.random() < 0.7:
            return price * self._factor(small)
        marks = self.market.supply.price[truth.arrival : truth.departure].tolist()
        for car in self.market.cars:
            if car.departure > truth.arrival and car.id != truth.id:
                marks += [block.price for block in car.values]
        return max(0.0, float(rng.choice(marks)) + rng.choice((-0.001, 0.001)))

    def _values(self, told: Car, small: bool) -> Car:
        prices = [block.price for block in told.values]
        style = self.rng.randrange(3)
        if style == 0:
            factor = self._factor(small)
            prices = [price * factor for price in prices]
        elif style == 1 and not small:
            prices = [self._price(prices[0], small)] * len(prices)
        else:
            one = self.rng.randrange(len(prices))
            prices[one] = self._price(prices[one], small)
        pairs = zip(told.values, sorted(prices, reverse=True), strict=True)
        return replace(told, values=tuple(Block(b.kwh, round(p, _DIGITS)) for b, p in pairs))

    def _energy(self, told: Car, small: bool) -> Car:
        rng, slot_kwh = self.rng, told.max_kw * self.market.slot_hours

        def other(kwh: float) -> float:
            if kwh and (small or rng.random() < 0.6):
                return round(kwh * self._factor(small), _DIGITS)
            return round(max(0.0, kwh + rng.choice((-1, -0.5, 0.5, 1, 2)) * slot_kwh), _DIGITS)

        if not told.values:
            return replace(told, energy_kwh=other(told.energy_kwh or 0.0))
        blocks = list(told.values)
        for one in range(len(blocks)) if rng.random() < 0.3 else [rng.randrange(len(blocks))]:
            blocks[one] = Block(other(blocks[one].kwh), blocks[one].price)
        return replace(told, values=tuple(b for b in blocks if b.kwh > 0) or told.values)

    def _slot(self, now: int, first: int, last: int, small: bool) -> int:
        if first > last:
            return now
        if small:
            return min(last, max(first, now + self.rng.choice((-1, 1))))
        return self.rng.randint(first, last)

    def _arrival(self, told: Car, small: bool) -> Car:
        last = min(told.departure, self.truth.departure) - 1
        return replace(told, arrival=self._slot(told.arrival, self.truth.arrival + 1, last, small))

    def _early_departure(self, told: Car, small: bool) -> Car:
        first, last = told.arrival + 1, self.truth.departure - 1
        return replace(told, departure=self._slot(told.departure, first, last, small))

    def _late_departure(self, told: Car, small: bool) -> Car:
        first, last = self.truth.departure + 1, self.market.slots
        return replace(told, departure=self._slot(told.departure, first, last, small))

    def _wear_cost(self, told: Car, small: bool) -> Car:
        assert told.battery is not None
        cost = told.battery.wear_cost * self._factor(small)
        if not cost or (not small and self.rng.random() < 0.5):
            cost = max(0.0, self.rng.uniform(-0.1, 0.7))
        return replace(told, battery=replace(told.battery, wear_cost=round(cost, _DIGITS)))

    def _delay_cost(self, told: Car, small: bool) -> Car:
        cost = (told.delay_cost or 0.01) * self._factor(small)
        return replace(told, delay_cost=round(cost, _DIGITS))


_LIES: dict[str, Callable[[Liar, Car, bool], Car]] = {
    "values": Liar._values,
    "energy": Liar._energy,
    "arrival": Liar._arrival,
    "early-departure": Liar._early_departure,
    "late-departure": Liar._late_departure,
    "wear-cost": Liar._wear_cost,
    "delay-cost": Liar._delay_cost,
}
KINDS = tuple(_LIES)
