"""The one protocol behind every mechanism, live or offline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, ClassVar, Protocol

import numpy as np

from mechanisms.market import Block, Car, Floats, Market, PriceModel, Supply
from mechanisms.reasons import Reason, english
from mechanisms.settlement import Flow, settle, total
from mechanisms.settlement import exact as exact

Memory = dict[str, Any]
"""All that a mechanism keeps between calls, changed in place. It must survive a trip through
JSON (string keys, lists, finite numbers), and stay bounded on a site that never stops."""

Plan = Mapping[str, Sequence[float]]
"""For each car's id, kW in each slot from now. Only the first entry is acted on; the rest is
outlook, and may be left off. A car that is left out gets nothing."""


PastStay = tuple[float, float, float]
"""The local hour of the week at which a stay began, its length in hours, and the kWh taken."""


@dataclass(frozen=True, kw_only=True)
class Parked:
    """A car that is plugged in, with what it has really had since its report."""

    car: Car
    received_kwh: float = 0.0
    """Net: what went in less what came out."""
    exported_kwh: float = 0.0
    earlier_kwh: float = 0.0
    """Net energy under the same driver's earlier reports, and what is owed for it."""
    earlier_payment: float = 0.0
    proven_kw: float | None = None
    """Live: the most that it has been measured to take. Until then, `max_kw` is its charger's."""
    slowed: bool = False
    """Live: the car itself holds `usable_kw` down, so that is likely to last."""
    slowed_to_kw: float | None = None
    """Live: what a slowed car last took. `usable_kw` is higher while it is tried at more again."""
    usable_kw: float
    """The most that it can take now: below `car.max_kw` if it is full, slow or out of reach."""
    parked_hours: float = 0.0
    """How long it had been plugged in at the start of its report's first slot. May be below 0."""
    past_stays: Sequence[PastStay] = ()
    """The latest stays that were started with the same card, oldest first."""

    @property
    def kept_kwh(self) -> float:
        """What its battery has gained: the net energy less round-trip losses."""
        battery = self.car.battery
        return self.received_kwh - (battery.lost_kwh(self.exported_kwh) if battery else 0.0)

    @property
    def remaining_kwh(self) -> float:
        return max(0.0, self.car.need_kwh - self.kept_kwh)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class View:
    """All that a mechanism may know at one moment.

    Live, one slot may bring several views, slots may be skipped, `slot` is a large number, and a
    car may have had more or less than was planned. A car that is no longer listed has gone.
    """

    slot: int
    slot_hours: float
    elapsed: float = 0.0
    """The share of this slot that has passed; 0 offline."""
    week_hour: float = 0.0
    """Local hours since Monday midnight, at the start of this slot."""
    cars: Sequence[Parked]
    """In order of arrival. Each has `arrival <= slot < departure`."""
    supply: Supply
    """From this slot on (index 0 is now), at least up to every stated departure."""
    drivers: frozenset[str] = frozenset()
    """Live: every driver who is plugged in, even one who asks for nothing and so is not listed."""
    bays: int | None = None
    """How many cars can be plugged in at once, if that is known."""
    market: Market | None = None
    """The whole future, for hindsight mechanisms only."""
    price_model: PriceModel | None = None
    """Given if later prices are uncertain. Its `states` holds the present state alone, and
    `supply` holds the prices to be expected from there."""
    live: bool = True
    """Real chargers carry out the plan, so only roughly. False when a market file is cleared."""

    def hours(self, slots: int) -> Floats:
        """The usable length of each of the next slots, the first being what is left of it."""
        hours = np.full(slots, self.slot_hours, dtype=float)
        hours[:1] *= 1 - self.elapsed
        return hours


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What a driver owes on leaving, as a function of metered energy."""

    blocks: tuple[Block, ...] = ()
    """The price of the first, next, ... kWh of net energy."""
    rest_price: float | None = None
    """For net energy beyond the blocks or below zero. `None` means the site's tariff."""
    export_reward: float = 0.0
    """Paid to the driver for each kWh discharged."""
    fixed: float = 0.0
    cancelled_kwh: float = 0.0
    """Offline only: net energy that is taken back at departure. It is neither kept nor billed."""

    def payment(self, imported_kwh: Decimal, exported_kwh: Decimal, tariff: Decimal) -> Decimal:
        """The sum owed, in decimal arithmetic. `tariff` is the mean price of the energy taken."""
        return total(settle(self, [Flow(imported_kwh, exported_kwh, tariff, tariff)]))


@dataclass(frozen=True, kw_only=True)
class PriceList:
    """A report's terms for every time of leaving, fixed in advance."""

    terms: tuple[tuple[int, Terms], ...]
    """Each holds if the car goes in or after the slot before it. The slots rise."""
    continues: bool = False
    """They price the energy of the driver's last price list too, and take its place."""


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """What a driver is told. Amounts are for the whole session, and the text is plain English."""

    promised_kwh: float
    price: float
    """Of all that is promised, if the car stays as stated."""
    extra_kwh: float = 0.0
    """What may be delivered on top of that, with no promise."""
    short_kwh: float = 0.0
    """What cannot be delivered of that, as things stand."""
    urgent: bool = False
    """The promise has no time to spare, so its plan outranks other cars' turns."""
    why_price: str = ""
    why_now: str = ""
    price_reasons: tuple[Reason, ...] = ()
    """`why_price` as data, for other languages. Without it, the text is shown as it is."""
    now_reasons: tuple[Reason, ...] = ()

    def because(self, price: Sequence[Reason], now: Sequence[Reason]) -> "Explanation":
        """With these reasons, and the sentences that are made from them."""
        return replace(
            self,
            why_price=english(price),
            why_now=english(now),
            price_reasons=tuple(price),
            now_reasons=tuple(now),
        )


class Mechanism(Protocol):
    """Decides who gets power and at what price. Subclass it, and write at least `plan`.

    The constructor's keyword arguments are the mechanism's options. An instance holds nothing
    else but caches: any call may go to a fresh instance with a copy of the memory.
    """

    hindsight: ClassVar[bool] = False
    """It sees the future in `View.market`, so it cannot run live."""
    obeys_limit: ClassVar[bool] = True
    """If false, offline runs let it overload the site, for comparison. Live, nothing may."""
    disclaims: ClassVar[tuple[str, ...]] = ()
    """Kinds of lie that its claim to truthfulness leaves out. The audit reports them apart."""
    bid: ClassVar[str] = "values"
    """The field of `Car` by which a driver agrees to pay more than the posted price."""

    def plan(self, view: View, memory: Memory) -> Plan:
        """Decide each car's power. Called at least once a slot, even with no car parked."""
        ...

    def terms(self, view: View, memory: Memory, parked: Parked) -> Terms | None:
        """What this car owes if it goes by the end of this slot. Must not change the memory.

        Called after `plan`, with the same view: offline in the car's last slot, live every time.
        `None` sets no price: nothing is paid offline, and the tariff is paid live.
        """
        return None

    def price_list(self, view: View, memory: Memory, parked: Parked) -> PriceList | None:
        """For a mechanism that fixes its prices when it first sees a report. Called live, like `terms`.

        Once a report has a price list, the bill follows that alone, however plans and messages fall.
        """
        return None

    def explain(self, view: View, memory: Memory, parked: Parked) -> Explanation | None:
        """The promise made to this car, if there is one. Called live, like `terms`."""
        return None

    def why_waiting(self, view: View, memory: Memory, parked: Parked) -> Reason | None:
        """Why the plan holds back a car that has no promise, if by choice. Called like `explain`."""
        return None

    def posted_price(self, cost: float) -> float:
        """Offline: what a kWh costs where `terms` leave it to the tariff. Live, the site posts that."""
        return cost

    def check(self, market: Market) -> None:
        """Raise `MarketError`, naming the car and the field, if this market lacks what is needed."""
        return
