"""Turns a history into a market, and notes every value that had to be assumed."""

import math
import random
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from csms.analysis.replay.chargers import MOST_ONE_PHASE_KW, VOLTS, assumed_kw, outlet_of
from csms.analysis.replay.inputs import Inputs, ReplayError, Steps, Visit
from csms.analysis.replay.timeline import Timeline, lay, timeline_of
from csms.config.model import DriversConfig
from csms.formats.session_file import Drivers
from mechanisms.market import Block, Car, Floats, Market, Supply

FLAT_PRICE = 0.25
VALUE_BLOCKS = 3
SURPLUS_RANGE = (0.05, 0.85)
"""What a kWh is worth to a driver, above the dearest price of the stay."""
DELAY_COST = 1.0
_SAYS = {
    Drivers.EXACT: "states their true departure",
    Drivers.STATED: "states what the file says that they did",
    Drivers.SILENT: "only taps a card",
}
_COST_STEPS = 24
_LEAST_UNIT_KW = 0.5


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Case:
    """All of a replay but the limit and the mechanism. `cars` and `visits` are in step."""

    timeline: Timeline
    visits: Sequence[Visit]
    cars: tuple[Car, ...]
    """The truth about each car."""
    drivers: Drivers
    defaults: DriversConfig
    min_amps: int
    price: Floats
    other_kw: Floats
    """The building's load less solar."""
    demand_kwh: Floats
    demand_charge: float = 0
    unseen_kw: float = 0
    """By how much the load file's peak, outside the replay or within a slot, tops the one seen."""
    assumed: Mapping[str, str]
    warnings: Sequence[str]
    coverage: Mapping[str, float]

    @property
    def reachable_kwh(self) -> float:
        """What the chargers could deliver in these stays with no limit."""
        return sum(car.need_kwh for car in self.cars)

    @property
    def need_kwh(self) -> Floats:
        """For each visit, its demand as far as its charger could give that in the stay."""
        return np.array([car.need_kwh for car in self.cars])

    @property
    def building_kw(self) -> float:
        """The most that the site draws without the cars."""
        return max(0.0, float(self.other_kw[self.timeline.period].max()))

    @property
    def sell_price(self) -> Floats:
        """Export earns nothing, and costs money while the price is negative."""
        return np.minimum(self.price, 0.0)

    def cost(self, cars_kw: Floats) -> float:
        """What the cars add to the site's bill. Spare solar goes first."""
        solar_kw = self.solar_kw(cars_kw)
        per_hour = (cars_kw - solar_kw) @ self.price + solar_kw @ self.sell_price
        return float(per_hour) * self.timeline.slot_hours

    def solar_kw(self, cars_kw: Floats) -> Floats:
        return np.clip(-self.other_kw, 0.0, cars_kw)

    def market(self, limit_kw: float) -> Market:
        """The cars have what the building and solar leave of the grid connection."""
        unit_kw = Counter(car.max_kw for car in self.cars).most_common(1)[0][0]
        steps = None
        if self.other_kw.min() < 0:
            most_kw = self.timeline.parked(np.array([car.max_kw for car in self.cars])).max()
            unit_kw = max(min(limit_kw, float(most_kw)) / _COST_STEPS, _LEAST_UNIT_KW)
            spare = np.clip(np.round(-self.other_kw / unit_kw), 0, math.ceil(most_kw / unit_kw))
            row = cache(_marginal_costs)
            steps = list(map(row, spare.astype(int).tolist(), self.price.tolist()))
        supply = Supply(
            limit_kw=np.maximum(0.0, limit_kw - self.other_kw),
            price=self.price,
            sell_price=self.sell_price,
            marginal_costs=steps,
            unit_kw=unit_kw,
        )
        return Market(slot_minutes=self.timeline.slot_seconds / 60, supply=supply, cars=self.cars)


def _marginal_costs(spare_units: int, price: float) -> tuple[float, ...]:
    """As live: each unit of spare solar at the selling price, and then the tariff."""
    return (0.0,) * (spare_units if price > 0 else 0) + (price,)


def prepare(inputs: Inputs) -> Case:
    visits = sorted(inputs.visits, key=lambda visit: visit.arrival)
    if not any(visit.energy_kwh > 0 for visit in visits):
        raise ReplayError("no stay took any energy. Check which column is read as the energy.")
    timeline = timeline_of(visits, inputs.slot_seconds, inputs.zone)
    warnings: list[str] = []
    coverage: dict[str, float] = {}

    def laid(name: str, given: Steps | float | None, otherwise: float) -> Floats:
        if not isinstance(given, Steps):
            return np.full(len(timeline.starts), otherwise if given is None else float(given))
        found = lay(given, timeline)
        coverage[name] = found.covered
        if found.covered < 1 - 1e-9:
            warnings.append(
                f"{given.source} runs from {timeline.span(given.starts[0], given.ends[-1])}, and "
                f"covers only {math.floor(found.covered * 1000) / 10:g}% of the time with cars. "
                "The rest takes the file's mean for that hour of the day."
            )
        return found.values

    price = laid("prices", inputs.prices, FLAT_PRICE)
    load_kw = laid("load", inputs.load_kw, 0.0)
    other_kw = load_kw - laid("solar", inputs.solar_kw, 0.0)
    seen_kw, unseen_kw = float(load_kw[timeline.period].max()), 0.0
    if inputs.load_kw is not None and (unseen := _unseen_peak(inputs.load_kw, seen_kw, timeline)):
        warnings += unseen
        unseen_kw = float(inputs.load_kw.values.max()) - seen_kw

    demand_kwh = np.array([visit.energy_kwh for visit in visits])
    real_hours = np.array([max(1.0, visit.departure - visit.arrival) for visit in visits]) / 3600
    slot_hours = (timeline.departures - timeline.arrivals) * timeline.slot_hours
    hours = np.where(timeline.short, real_hours, slot_hours)
    if inputs.charger_kw is None:
        mean_kw = demand_kwh / np.minimum(hours, real_hours)
        charger_kw = assumed_kw([visit.station for visit in visits], mean_kw)
    else:
        charger_kw = np.full(len(visits), float(inputs.charger_kw))
    charger_kw = np.array([v.charger_kw or kw for v, kw in zip(visits, charger_kw, strict=True)])
    max_kw = np.minimum(charger_kw, [visit.max_kw or math.inf for visit in visits])
    weakest_kw = min(set(max_kw.tolist()), key=lambda kw: outlet_of(kw).max_amps)
    if inputs.min_amps > (most_amps := outlet_of(weakest_kw).max_amps):
        if weakest_kw not in charger_kw:
            raise ReplayError(
                f"--min-amps: a car whose max_kw is {weakest_kw:g} takes at most {most_amps} A, "
                f"which is less than {inputs.min_amps}. Lower it, or correct that max_kw."
            )
        raise ReplayError(
            f"--min-amps: a {weakest_kw:g} kW charger gives at most {most_amps} A, which is less "
            f"than {inputs.min_amps}. Lower it, or raise --charger-kw."
        )
    need_kwh = np.minimum(demand_kwh, max_kw * hours)
    beyond_kwh = demand_kwh - need_kwh
    if beyond_kwh.sum() >= 0.05:
        warnings.append(
            f"{beyond_kwh.sum():,.1f} kWh in {np.count_nonzero(beyond_kwh):,} of the stays is more "
            "than the charger can give in the stay's slots, so no mechanism delivers it. "
            "Raise --charger-kw, or shorten --slot."
            + (" A car's own max_kw limits it too." if (max_kw < charger_kw).any() else "")
        )
    return Case(
        timeline=timeline,
        visits=visits,
        cars=_cars(timeline, need_kwh, max_kw, price, inputs.min_amps),
        drivers=inputs.drivers,
        defaults=inputs.defaults,
        min_amps=inputs.min_amps,
        price=price,
        other_kw=other_kw,
        demand_kwh=demand_kwh,
        demand_charge=inputs.demand_charge,
        unseen_kw=unseen_kw,
        assumed=_assumed(inputs, timeline, charger_kw),
        warnings=warnings,
        coverage=coverage,
    )


def _unseen_peak(load: Steps, seen_kw: float, timeline: Timeline) -> list[str]:
    top = int(np.argmax(load.values))
    if load.values[top] < max(seen_kw + 0.5, 1.01 * seen_kw):
        return []
    return [
        f"{load.source} reaches {load.values[top]:,.1f} kW on "
        f"{timeline.local(load.starts[top]):%Y-%m-%d %H:%M}, but the replay sees at most "
        f"{seen_kw:,.1f} kW of it. The connection must carry that peak too."
    ]


def _cars(
    timeline: Timeline, need_kwh: Floats, max_kw: Floats, price: Floats, min_amps: int
) -> tuple[Car, ...]:
    rng, cars = random.Random(0), []
    columns = (timeline.arrivals, timeline.departures, need_kwh, max_kw)
    for number, (arrival, departure, kwh, kw) in enumerate(
        zip(*(column.tolist() for column in columns), strict=True)
    ):
        dearest = max(0.0, float(price[arrival:departure].max()))
        worth = sorted(dearest + rng.uniform(*SURPLUS_RANGE) for _ in range(VALUE_BLOCKS))
        cars.append(
            Car(
                id=str(number),
                arrival=arrival,
                departure=departure,
                max_kw=kw,
                min_kw=outlet_of(kw).kw(min_amps),
                energy_kwh=kwh,
                values=tuple(Block(kwh / VALUE_BLOCKS, each) for each in worth[::-1] if kwh > 0),
                delay_cost=DELAY_COST,
            )
        )
    return tuple(cars)


def _assumed(inputs: Inputs, timeline: Timeline, max_kw: Floats) -> dict[str, str]:
    assumed = {}
    if inputs.charger_kw is None:
        counts = sorted(Counter(max_kw.tolist()).items())
        assumed["charger_kw"] = (
            "Charger power is the least usual rating that explains the stays: "
            + ", ".join(f"{kw:g} kW for {count:,}" for kw, count in counts)
            + ". Set --charger-kw."
        )
    if inputs.prices is None:
        assumed["prices"] = f"Energy costs a flat {FLAT_PRICE} a kWh. Set --prices."
    assumed["values"] = (
        f"Drivers' values are made up: each stay's energy is {VALUE_BLOCKS} equal blocks, worth "
        f"{SURPLUS_RANGE[0]} to {SURPLUS_RANGE[1]} a kWh above the stay's dearest price, and "
        f"waiting costs {DELAY_COST:g} an hour. Welfare and revenue depend on them."
    )
    assumed["drivers"] = (
        f"Each driver wants the energy that they took, {_SAYS[inputs.drivers]}, and lends no "
        "battery. Where a mechanism sets no price, or none was agreed to, they pay the tariff."
    )
    if inputs.demand_charge:
        assumed["demand_charge"] = (
            f"Each kW by which charging raises a month's highest quarter of an hour costs "
            f"{inputs.demand_charge:g}. Part of a month pays that part. Mechanisms do not plan "
            "for it."
        )
    if inputs.min_amps:
        assumed["min_amps"] = (
            f"A car takes nothing or at least {inputs.min_amps} A, at about {VOLTS} V: on one "
            f"phase up to {MOST_ONE_PHASE_KW:g} kW, else on three. Phases are balanced. "
            "Mechanisms with hindsight have no minimum."
        )
    if short := np.count_nonzero(timeline.short):
        assumed["short_stays"] = (
            f"{short:,} of the stays began and ended within one slot. Each has that slot, and at "
            "most the energy of its real length."
        )
    if inputs.solar_kw is not None or inputs.load_kw is not None:
        assumed["site"] = (
            "The limit and the peak are the grid connection's, building and solar included. "
            "Mechanisms know both ahead. Export earns nothing, so spare solar is free."
        )
    return assumed
