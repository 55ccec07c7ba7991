"""The market's types: what drivers report, what the site can supply, and what comes out.

Prices are per kWh. Positive power and energy flow into the car. A positive payment is the
driver's to pay.

Types of which each car has one go without `slots`, which would make them slow to pickle.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class MarketError(ValueError):
    """A market, a mechanism's name or an option is wrong. The message is meant for the user."""


@dataclass(frozen=True)
class Block:
    """An amount of energy at one price per kWh."""

    kwh: float
    price: float


@dataclass(frozen=True, kw_only=True)
class Battery:
    """A battery that its driver lends. `kwh` is held on arrival; wear is per kWh discharged."""

    kwh: float
    min_kwh: float
    max_kwh: float
    discharge_kw: float
    wear_cost: float = 0.0
    efficiency: float = 1.0
    """Round trip. The whole loss is booked on the way out: a metered kWh costs 1 / this."""

    def lost_kwh(self, exported_kwh: float) -> float:
        return exported_kwh * (1 / self.efficiency - 1)


@dataclass(frozen=True, kw_only=True)
class Car:
    """One report by one driver. It may charge in slots `arrival` to `departure - 1`.

    A report never changes. A driver who changes plans leaves and arrives again as a new `Car`
    with the same `driver`.
    """

    id: str
    arrival: int
    departure: int
    max_kw: float
    min_kw: float = 0.0
    """It takes nothing or at least this much. 0 in a market file."""
    values: tuple[Block, ...] = ()
    energy_kwh: float | None = None
    delay_cost: float | None = None
    battery: Battery | None = None
    leaves: int | None = None
    """When it really goes, if not as stated. Only hindsight mechanisms are shown this."""
    driver: str | None = None
    shares: Mapping[str, float] = field(default_factory=dict)
    """The share of its power that each of `Supply.circuits` carries."""
    away: tuple[int, ...] = ()
    """Slots of its window in which it can neither charge nor discharge, in rising order."""
    at_posted_price: bool = False
    """Its driver has agreed to no other price, and pays that whatever the mechanism's terms say."""
    departure_is_guess: bool = False
    """Nobody stated it."""
    amount_is_guess: bool = False
    charger_efficiency: float = 1.0
    """Live: the share of energy that gets from the grid to the charger's meter, or back."""

    @property
    def goes(self) -> int:
        """The first slot in which its bay is empty."""
        return self.departure if self.leaves is None else self.leaves

    @property
    def need_kwh(self) -> float:
        """The net energy asked for: `energy_kwh`, or else all that has a value."""
        if self.energy_kwh is not None:
            return self.energy_kwh
        return sum(block.kwh for block in self.values)

    def value_of(self, kwh: float) -> float:
        """What that much net energy is worth to the driver."""
        total = 0.0
        for block in self.values:
            total += max(0.0, min(block.kwh, kwh)) * block.price
            kwh -= block.kwh
        return total


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Supply:
    """What the site can deliver and at what cost. Every array has one entry for each slot."""

    limit_kw: Floats
    """For all cars together; `inf` where there is none."""
    price: Floats
    sell_price: Floats
    circuits: Mapping[str, Floats] = field(default_factory=dict)
    """Further limits in kW, such as one phase of a sub-board. See `Car.shares`."""
    marginal_costs: Sequence[Sequence[float]] | None = None
    """In place of `price`: the price of the 1st, 2nd, ... `unit_kw`. The last repeats."""
    unit_kw: float | None = None
    export_limit_kw: Floats | None = None
    """The most net power out of the site, if that is not `limit_kw`."""
    firm_kw: Floats | None = None
    """What guarantees may count on, if `limit_kw` can be cut without notice."""

    @property
    def export_kw(self) -> Floats:
        return self.limit_kw if self.export_limit_kw is None else self.export_limit_kw

    def __len__(self) -> int:
        return len(self.price)

    def after(self, slots: int) -> "Supply":
        """The same supply without its first slots."""
        return Supply(
            limit_kw=self.limit_kw[slots:],
            price=self.price[slots:],
            sell_price=self.sell_price[slots:],
            circuits={name: limit[slots:] for name, limit in self.circuits.items()},
            marginal_costs=None if self.marginal_costs is None else self.marginal_costs[slots:],
            unit_kw=self.unit_kw,
            export_limit_kw=None if self.export_limit_kw is None else self.export_limit_kw[slots:],
            firm_kw=None if self.firm_kw is None else self.firm_kw[slots:],
        )

    def cost_per_hour(self, slot: int, kw: float) -> float:
        """What the site pays while its net flow is `kw`; negative when it earns."""
        if kw < 0:
            return kw * float(self.sell_price[slot])
        if self.marginal_costs is None or self.unit_kw is None:
            return kw * float(self.price[slot])
        *steps, last = self.marginal_costs[slot]
        total = 0.0
        for price in steps:
            step_kw = min(kw, self.unit_kw)
            total += step_kw * price
            kw -= step_kw
        return total + kw * last


@dataclass(frozen=True, slots=True, kw_only=True)
class PriceModel:
    """Prices as a Markov chain, and the state that each slot turns out to have."""

    buy: tuple[float, ...]
    sell: tuple[float, ...]
    transition: tuple[tuple[float, ...], ...]
    states: tuple[int, ...]

    def expected(self, state: int, slots: int) -> tuple[Floats, Floats]:
        """The mean buying and selling price in each of `slots`, the first being in `state`."""
        chances = np.eye(len(self.buy))[[state]]
        leap = np.array(self.transition)
        while len(chances) < slots:
            leap /= leap.sum(axis=1, keepdims=True)
            chances, leap = np.vstack([chances, chances @ leap]), leap @ leap
        return chances[:slots] @ self.buy, chances[:slots] @ self.sell


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Market:
    """A whole run, known in advance. Slot 0 starts at midnight on a Monday."""

    slot_minutes: float
    supply: Supply
    cars: tuple[Car, ...]
    price_model: PriceModel | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def slots(self) -> int:
        return len(self.supply)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60


@dataclass(frozen=True, slots=True)
class Outcome:
    """What one car got in each slot from its arrival until it went, and what it paid."""

    kwh: tuple[float, ...]
    payment: float
    cancelled_kwh: float = 0.0
    """Listed in `kwh` and paid for by the site, but taken back at departure."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Result:
    """A cleared market. Welfare is the drivers' value less energy cost and battery wear."""

    mechanism: str
    welfare: float
    cost: float
    peak_kw: float
    cars: Mapping[str, Outcome]
