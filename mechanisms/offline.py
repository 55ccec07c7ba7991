"""Runs a mechanism through a whole market, showing it only what it could know at each slot."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mechanisms import registry
from mechanisms.market import Car, Floats, Market, Outcome, PriceModel, Result, Supply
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
    cancelled_kwh: float = 0.0

    def parked(self, slot: int, hours: float) -> Parked:
        net_kwh = self.imported_kwh - self.exported_kwh
        usable_kw = 0.0 if slot in self.car.away else self.car.max_kw
        if battery := self.car.battery:
            room_kwh = battery.max_kwh - battery.kwh - net_kwh + battery.lost_kwh(self.exported_kwh)
            usable_kw = max(0.0, min(usable_kw, room_kwh / hours))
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
            self.cancelled_kwh = terms.cancelled_kwh
            billed_kwh = self.imported_kwh - self.cancelled_kwh
            owed = terms.payment(exact(billed_kwh), exact(self.exported_kwh), exact(tariff))
            self.payment = float(owed)

    def worth(self) -> float:
        net_kwh = self.imported_kwh - self.exported_kwh - self.cancelled_kwh
        if (battery := self.car.battery) is None:
            return self.car.value_of(net_kwh)
        kept_kwh = net_kwh - battery.lost_kwh(self.exported_kwh)
        return self.car.value_of(kept_kwh) - battery.wear_cost * self.exported_kwh

    def outcome(self) -> Outcome:
        idle = self.car.goes - self.car.arrival - len(self.kwh)
        return Outcome((*self.kwh, *[0.0] * idle), self.payment, self.cancelled_kwh)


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
    for slot, (supply, price_model) in enumerate(_outlooks(market, mechanism.hindsight)):
        price = float(market.supply.price[slot])
        present = [stay for stay in (*present, *arrivals.get(slot, ())) if stay.ends > slot]
        view = View(
            slot=slot,
            slot_hours=hours,
            week_hour=slot * market.slot_minutes / 60 % _HOURS_A_WEEK,
            cars=[stay.parked(slot, hours) for stay in present],
            supply=supply,
            market=market if mechanism.hindsight else None,
            price_model=price_model,
            live=False,
        )
        plan = mechanism.plan(view, memory)
        if not present:
            continue
        kw = [_possible_kw(plan, parked, slot, hours) for parked in view.cars]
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


def _outlooks(market: Market, hindsight: bool) -> Iterator[tuple[Supply, PriceModel | None]]:
    """The supply as it looks from each slot. Prices that a model draws are not known early."""
    supply, model = market.supply, market.price_model
    drawn = (
        model is not None
        and supply.marginal_costs is None
        and np.array_equal(supply.price, np.take(model.buy, model.states))
        and np.array_equal(supply.sell_price, np.take(model.sell, model.states))
    )
    if model is None or hindsight or not drawn:
        yield from ((supply.after(slot), None) for slot in range(market.slots))
        return
    expected: dict[int, tuple[Floats, Floats]] = {}
    for slot, state in enumerate(model.states):
        left = market.slots - slot
        if state not in expected:
            expected[state] = model.expected(state, left)
        buy, sell = expected[state]
        seen = replace(supply.after(slot), price=buy[:left], sell_price=sell[:left])
        yield seen, replace(model, states=(state,))


def _ends(car: Car) -> int:
    return min(car.departure, car.goes)


def _possible_kw(plan: Plan, parked: Parked, slot: int, hours: float) -> float:
    """The planned power, as far as the charger and the battery allow."""
    planned = plan.get(parked.car.id, ())
    kw = float(planned[0]) if len(planned) else 0.0
    if kw > 0:
        return min(kw, float(parked.usable_kw))
    if math.isnan(kw):
        raise ValueError(f"the mechanism planned NaN kW for car {parked.car.id!r}")
    battery = parked.car.battery
    if battery is None or slot in parked.car.away:
        return 0.0
    spare_kwh = (battery.kwh + parked.kept_kwh - battery.min_kwh) * battery.efficiency
    return min(0.0, max(kw, -battery.discharge_kw, -spare_kwh / hours))


def _cut_to_limits(kw: list[float], cars: Sequence[Parked], supply: Supply) -> None:
    """Scale down, in proportion, the cars that push any circuit's net flow beyond its limit."""
    limit_kw, export_kw = float(supply.limit_kw[0]), float(supply.export_kw[0])
    if not supply.circuits and -export_kw - _SLACK_KW <= sum(kw) <= limit_kw + _SLACK_KW:
        return
    members: dict[str, list[tuple[int, float]]] = {name: [] for name in supply.circuits}
    for index, parked in enumerate(cars):
        for name, share in parked.car.shares.items():
            if name in members:
                members[name].append((index, share))
    limits = [
        (on, float(supply.circuits[name][0]), sign)
        for name, on in members.items()
        for sign in (1, -1)
    ]
    everyone = [(index, 1.0) for index in range(len(kw))]
    limits += [(everyone, limit_kw, 1), (everyone, export_kw, -1)]

    # Cutting a car that offsets others can overload a circuit that was checked before. If that
    # does not settle, each direction is held within the limit by itself, which always does.
    for count_offset in (True, True, True, False):
        cuts = [_cut(kw, on, limit, sign, count_offset) for on, limit, sign in limits]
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
