"""Runs a mechanism through a whole market, showing it only what it could know at each slot."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mechanisms import registry
from mechanisms.market import Car, Floats, Market, Outcome, PriceModel, Result, Supply
from mechanisms.protocol import Mechanism, Memory, Parked, PastStay, Plan, Terms, View
from mechanisms.settlement import Flow, exact, settle, total

_HOURS_A_WEEK = 168
_SLACK_KW = 1e-9


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Site:
    """What sets a real site apart from a market file. The defaults are a market file's."""

    week_hours: Floats | None = None
    """Each slot's local hours since Monday midnight."""
    outlook_slots: int | None = None
    """The supply is shown this far, or to the last departure, and not to the market's end."""
    idle_every: int = 1
    """While nobody is parked, the mechanism is called in only one slot of this many."""
    chargers: Callable[[View, list[float]], list[float]] | None = None
    """Turns each car's planned kW into what flows. It must keep within the limits."""
    bays: int | None = None
    live: bool = False
    """Tells the mechanism that its plan is carried out only roughly."""
    unpriced: Terms | None = None
    """What is owed where the mechanism sets no price."""
    reports: Callable[[Car, int, float], Car] | None = None
    """What the site would report of a true car, in a slot, once it has had so many kWh.

    It is asked again whenever a report runs out. The car stops at its own need all the same.
    """
    past_stays: Callable[[Car], Sequence[PastStay]] | None = None


@dataclass(slots=True)
class _Stay:
    """One car's meter, and the truth that its report leaves out."""

    car: Car
    ends: int
    """The first slot in which it may not charge: it has gone, or its stated time is up."""
    site: Site
    report: Car | None = None
    kwh: list[float] = field(default_factory=list)
    imported_kwh: float = 0.0
    """Under its present report, like `exported_kwh` and `at_tariff`."""
    exported_kwh: float = 0.0
    at_tariff: float = 0.0
    earlier_kwh: float = 0.0
    earlier_exported_kwh: float = 0.0
    payment: float = 0.0
    cancelled_kwh: float = 0.0
    shown: Parked | None = None
    """Its last `Parked`, for as long as that is still true."""

    @property
    def net_kwh(self) -> float:
        return self.earlier_kwh + self.imported_kwh - self.exported_kwh

    @property
    def room_kwh(self) -> float:
        """What the true car still takes, where its report does not say so."""
        return math.inf if self.site.reports is None else max(0.0, self.car.need_kwh - self.net_kwh)

    def parked(self, slot: int, hours: float) -> Parked:
        car, site = self.car, self.site
        if self.shown is not None and not car.away:
            return self.shown
        if self.report is None and site.reports is not None:
            self.report = site.reports(car, slot, self.net_kwh)
        elif self.report is None:
            self.report = car if car.leaves is None else replace(car, leaves=None)
        full = self.room_kwh <= _SLACK_KW
        usable_kw = 0.0 if full or slot in car.away else car.max_kw
        if battery := car.battery:
            lost_kwh = battery.lost_kwh(self.earlier_exported_kwh + self.exported_kwh)
            room_kwh = battery.max_kwh - battery.kwh - self.net_kwh + lost_kwh
            usable_kw = max(0.0, min(usable_kw, room_kwh / hours))
        self.shown = Parked(
            car=self.report,
            received_kwh=self.imported_kwh - self.exported_kwh,
            exported_kwh=self.exported_kwh,
            earlier_kwh=self.earlier_kwh,
            earlier_payment=self.payment,
            proven_kw=car.max_kw if site.live else None,
            slowed=full,
            usable_kw=usable_kw,
            parked_hours=(self.report.arrival - car.arrival) * hours,
            past_stays=site.past_stays(car) if site.past_stays else (),
        )
        return self.shown

    def meter(self, kwh: float, price: float) -> None:
        self.kwh.append(kwh)
        if kwh == 0:
            return
        self.shown = None
        if kwh > 0:
            self.imported_kwh += kwh
            self.at_tariff += kwh * price
        else:
            self.exported_kwh -= kwh

    def report_ends(self, slot: int) -> bool:
        """Whether its report is over with this slot."""
        report = self.report
        assert report is not None
        return slot + 1 in (self.ends, report.departure) or (
            report.amount_is_guess
            and self.imported_kwh - self.exported_kwh >= report.need_kwh - _SLACK_KW
        )

    def settle(self, terms: Terms | None, price_now: float) -> None:
        """Pay for its present report, and close that."""
        if terms is not None:
            tariff = self.at_tariff / self.imported_kwh if self.imported_kwh else price_now
            self.cancelled_kwh += terms.cancelled_kwh
            billed_kwh = self.imported_kwh - terms.cancelled_kwh
            flow = Flow(exact(billed_kwh), exact(self.exported_kwh), exact(tariff), exact(tariff))
            self.payment += float(total(settle(terms, [flow])))
        self.earlier_kwh = self.net_kwh
        self.earlier_exported_kwh += self.exported_kwh
        self.imported_kwh = self.exported_kwh = self.at_tariff = 0.0
        self.report = self.shown = None

    def worth(self) -> float:
        net_kwh, exported_kwh = self.net_kwh - self.cancelled_kwh, self.earlier_exported_kwh
        if (battery := self.car.battery) is None:
            return self.car.value_of(net_kwh)
        kept_kwh = net_kwh - battery.lost_kwh(exported_kwh)
        return self.car.value_of(kept_kwh) - battery.wear_cost * exported_kwh

    def outcome(self) -> Outcome:
        idle = self.car.goes - self.car.arrival - len(self.kwh)
        return Outcome((*self.kwh, *[0.0] * idle), self.payment, self.cancelled_kwh)


def clear(market: Market, mechanism: str | Mechanism, site: Site | None = None) -> Result:
    """Run a market under a mechanism: a name, which takes the market's options, or an instance.

    Whatever is planned is cut to what the cars can do and, if the mechanism obeys limits, to those.
    """
    if isinstance(mechanism, str):
        name, mechanism = mechanism, registry.create_for(mechanism, market)
    else:
        name = type(mechanism).__name__
    mechanism.check(market)
    site = site or Site()

    stays = [_Stay(car, _ends(car), site) for car in market.cars]
    arrivals = defaultdict(list)
    for stay in stays:
        arrivals[stay.car.arrival].append(stay)

    hours = market.slot_hours
    memory: Memory = {}
    present: list[_Stay] = []
    cost = peak_kw = 0.0
    outlook = _Outlook(market, mechanism.hindsight)
    last_departure = 0
    for slot in range(market.slots):
        arriving = arrivals.get(slot, ())
        if not (present or arriving) and slot % site.idle_every:
            continue
        present = [stay for stay in (*present, *arriving) if stay.ends > slot]
        if site.reports is not None:  # A new report is a new arrival.
            present.sort(key=lambda stay: stay.parked(slot, hours).car.arrival)
        cars = [stay.parked(slot, hours) for stay in present]
        last_departure = max([last_departure, *(parked.car.departure for parked in cars)])
        end = None if site.outlook_slots is None else max(slot + site.outlook_slots, last_departure)
        supply, price_model = outlook.between(slot, end)
        price = mechanism.posted_price(float(market.supply.price[slot]))
        view = View(
            slot=slot,
            slot_hours=hours,
            week_hour=slot * market.slot_minutes / 60 % _HOURS_A_WEEK
            if site.week_hours is None
            else float(site.week_hours[slot]),
            cars=cars,
            supply=supply,
            market=market if mechanism.hindsight else None,
            price_model=price_model,
            bays=site.bays,
            live=site.live,
        )
        plan = mechanism.plan(view, memory)
        if not present:
            continue
        kw = [_possible_kw(plan, parked, slot, hours) for parked in view.cars]
        if mechanism.obeys_limit:
            _cut_to_limits(kw, view.cars, view.supply)
        if site.chargers is not None:
            kw = site.chargers(view, kw)
        if site.reports is not None:
            kw = [
                min(power, stay.room_kwh / hours) for stay, power in zip(present, kw, strict=True)
            ]
        for stay, parked, power in zip(present, view.cars, kw, strict=True):
            stay.meter(power * hours, price)
            if stay.report_ends(slot):
                terms = (
                    None
                    if parked.car.at_posted_price and parked.car.battery is None
                    else mechanism.terms(view, memory, parked)
                )
                stay.settle(terms or site.unpriced, price)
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


class _Outlook:
    """The supply as it looks from each slot. Prices that a model draws are not known early."""

    def __init__(self, market: Market, hindsight: bool) -> None:
        supply, model = market.supply, market.price_model
        drawn = (
            model is not None
            and supply.marginal_costs is None
            and np.array_equal(supply.price, np.take(model.buy, model.states))
            and np.array_equal(supply.sell_price, np.take(model.sell, model.states))
        )
        self._supply = supply
        self._model = model if drawn and not hindsight else None
        self._expected: dict[int, tuple[Floats, Floats]] = {}

    def between(self, slot: int, end: int | None) -> tuple[Supply, PriceModel | None]:
        """Ask for slots in rising order."""
        whole, model, shown = self._supply, self._model, slice(slot, end)
        supply = Supply(
            limit_kw=whole.limit_kw[shown],
            price=whole.price[shown],
            sell_price=whole.sell_price[shown],
            circuits={name: limit[shown] for name, limit in whole.circuits.items()},
            marginal_costs=None if whole.marginal_costs is None else whole.marginal_costs[shown],
            unit_kw=whole.unit_kw,
            export_limit_kw=None if whole.export_limit_kw is None else whole.export_limit_kw[shown],
        )
        if model is None:
            return supply, None
        state, left = model.states[slot], len(supply)
        if state not in self._expected:
            self._expected[state] = model.expected(state, len(whole) - slot)
        buy, sell = self._expected[state]
        seen = replace(supply, price=buy[:left], sell_price=sell[:left])
        return seen, replace(model, states=(state,))


def _ends(car: Car) -> int:
    return min(car.departure, car.goes)


def _possible_kw(plan: Plan, parked: Parked, slot: int, hours: float) -> float:
    """The planned power, as far as the charger and the battery allow."""
    planned = plan.get(parked.car.id)
    if planned is None:
        return 0.0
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
