"""Runs a mechanism through a whole market, showing it only what it could know at each slot."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mechanisms import registry
from mechanisms.market import Car, Market, Outcome, Result, Supply
from mechanisms.protocol import Mechanism, Memory, Parked, Plan, Terms, View, exact

_HOURS_A_WEEK = 168
_SLACK_KW = 1e-9


@dataclass(slots=True)
class _Stay:
    """One car's meter, and the truth that its report leaves out."""

    car: Car
    report: Car
    ends: int
    """The first slot in which it may not charge: it has gone, or its stated time is up."""
    kwh: list[float] = field(default_factory=list)
    imported_kwh: float = 0.0
    exported_kwh: float = 0.0
    at_tariff: float = 0.0
    payment: float = 0.0

    def parked(self, hours: float) -> Parked:
        net_kwh = self.imported_kwh - self.exported_kwh
        usable_kw = self.car.max_kw
        if battery := self.car.battery:
            usable_kw = max(0.0, min(usable_kw, (battery.max_kwh - battery.kwh - net_kwh) / hours))
        return Parked(
            car=self.report,
            received_kwh=net_kwh,
            exported_kwh=self.exported_kwh,
            usable_kw=usable_kw,
        )

    def meter(self, kwh: float, price: float) -> None:
        self.kwh.append(kwh)
        if kwh > 0:
            self.imported_kwh += kwh
            self.at_tariff += kwh * price
        else:
            self.exported_kwh -= kwh

    def settle(self, terms: Terms | None, price_now: float) -> None:
        if terms is not None:
            tariff = self.at_tariff / self.imported_kwh if self.imported_kwh else price_now
            owed = terms.payment(exact(self.imported_kwh), exact(self.exported_kwh), exact(tariff))
            self.payment = float(owed)

    def worth(self) -> float:
        wear_cost = self.car.battery.wear_cost if self.car.battery else 0.0
        net_kwh = self.imported_kwh - self.exported_kwh
        return self.car.value_of(net_kwh) - wear_cost * self.exported_kwh

    def outcome(self) -> Outcome:
        idle = self.car.goes - self.car.arrival - len(self.kwh)
        return Outcome((*self.kwh, *[0.0] * idle), self.payment)


def clear(market: Market, mechanism: str | Mechanism) -> Result:
    """Run a market under a mechanism: a name, which takes the market's options, or an instance.

    Whatever is planned is cut to what the cars can do and, if the mechanism obeys limits, to those.
    """
    if isinstance(mechanism, str):
        name, mechanism = mechanism, registry.create_for(mechanism, market)
    else:
        name = type(mechanism).__name__
    mechanism.check(market)

    stays = [
        _Stay(car, car if car.leaves is None else replace(car, leaves=None), _ends(car))
        for car in market.cars
    ]
    arrivals = defaultdict(list)
    for stay in stays:
        arrivals[stay.car.arrival].append(stay)

    hours = market.slot_hours
    memory: Memory = {}
    present: list[_Stay] = []
    cost = peak_kw = 0.0
    for slot, price in enumerate(market.supply.price.tolist()):
        present = [stay for stay in (*present, *arrivals.get(slot, ())) if stay.ends > slot]
        view = View(
            slot=slot,
            slot_hours=hours,
            week_hour=slot * market.slot_minutes / 60 % _HOURS_A_WEEK,
            cars=[stay.parked(hours) for stay in present],
            supply=market.supply.after(slot),
            market=market if mechanism.hindsight else None,
        )
        plan = mechanism.plan(view, memory)
        if not present:
            continue
        kw = [_possible_kw(plan, parked, hours) for parked in view.cars]
        if mechanism.obeys_limit:
            _cut_to_limits(kw, view.cars, view.supply)
        for stay, parked, power in zip(present, view.cars, kw, strict=True):
            stay.meter(power * hours, price)
            if stay.ends == slot + 1:
                stay.settle(mechanism.terms(view, memory, parked), price)
        net_kw = sum(kw)
        cost += market.supply.cost_per_hour(slot, net_kw) * hours
        peak_kw = max(peak_kw, net_kw)

    return Result(
        mechanism=name,
        welfare=sum(stay.worth() for stay in stays) - cost,
        cost=cost,
        peak_kw=peak_kw,
        cars={stay.car.id: stay.outcome() for stay in stays},
    )


def _ends(car: Car) -> int:
    return min(car.departure, car.goes)


def _possible_kw(plan: Plan, parked: Parked, hours: float) -> float:
    """The planned power, as far as the charger and the battery allow."""
    planned = plan.get(parked.car.id, ())
    kw = float(planned[0]) if len(planned) else 0.0
    if kw > 0:
        return min(kw, float(parked.usable_kw))
    if math.isnan(kw):
        raise ValueError(f"the mechanism planned NaN kW for car {parked.car.id!r}")
    battery = parked.car.battery
    if battery is None:
        return 0.0
    spare_kwh = battery.kwh + parked.received_kwh - battery.min_kwh
    return min(0.0, max(kw, -battery.discharge_kw, -spare_kwh / hours))


def _cut_to_limits(kw: list[float], cars: Sequence[Parked], supply: Supply) -> None:
    """Scale down, in proportion, the cars that push any circuit's net flow beyond its limit."""
    limit_kw = float(supply.limit_kw[0])
    if not supply.circuits and abs(sum(kw)) <= limit_kw + _SLACK_KW:
        return
    members: dict[str, list[tuple[int, float]]] = {name: [] for name in supply.circuits}
    for index, parked in enumerate(cars):
        for name, share in parked.car.shares.items():
            if name in members:
                members[name].append((index, share))
    circuits = [(float(supply.circuits[name][0]), on) for name, on in members.items()]
    circuits.append((limit_kw, [(index, 1.0) for index in range(len(kw))]))

    # Cutting a car that offsets others can overload a circuit that was checked before. If that
    # does not settle, each direction is held within the limit by itself, which always does.
    for count_offset in (True, True, True, False):
        cuts = [
            _cut(kw, on, limit, sign, count_offset) for limit, on in circuits for sign in (1, -1)
        ]
        if not any(cuts):
            return


def _cut(
    kw: list[float], on: list[tuple[int, float]], limit_kw: float, sign: int, count_offset: bool
) -> bool:
    flows = [sign * kw[index] * share for index, share in on]
    pushing_kw = sum(flow for flow in flows if flow > 0)
    room_kw = max(0.0, limit_kw) + (pushing_kw - sum(flows) if count_offset else 0.0)
    if pushing_kw <= room_kw + _SLACK_KW:
        return False
    for (index, _), flow in zip(on, flows, strict=True):
        if flow > 0:
            kw[index] *= room_kw / pushing_kw
    return True
