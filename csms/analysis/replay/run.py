"""One mechanism behind one limit, and how it did."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from csms.analysis.replay.bill import added_peak_kw_months
from csms.analysis.replay.case import Case
from csms.analysis.replay.chargers import WholeAmps, until_full
from csms.analysis.replay.drivers import RealDrivers
from csms.analysis.replay.inputs import ReplayError
from csms.analysis.replay.timeline import DAY_SECONDS, OUTLOOK_DAYS, Mask
from csms.formats.session_file import Drivers
from mechanisms import registry
from mechanisms.linear import SolverError
from mechanisms.market import Floats, MarketError
from mechanisms.offline import Site, clear
from mechanisms.protocol import Terms, View

SERVED_SHARE = 0.95
"""With less than this share of their demand a driver is unserved, and of what their charger could
have given of it, short."""
NOTHING_SHARE = 0.01
_BILL_ENERGY_ONLY_LIVE = frozenset({"v2g-threshold", "v2g-policy", "v2g-pooled", "no-v2g"})
"""In a market file these give energy away, as their paper does, which is no site's revenue."""

Progress = Callable[[str], None]
"""Is told what is being done, in words for the user."""


def unseen(doing: str) -> None:
    pass


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Run:
    mechanism: str
    limit_kw: float
    delivered_kwh: float
    delivered_percent: float
    unserved: int
    short: int
    next_to_nothing: int
    peak_kw: float
    """The highest mean of a slot at the grid connection."""
    charging_peak_kw: float
    solar_kwh: float
    cost: float
    demand_cost: float
    """What the cars add to the demand charge. `cost` is the energy alone."""
    revenue: float
    welfare: float
    got_kwh: Floats
    """For each visit."""
    cars_kw: Floats
    """For each slot."""

    @property
    def cost_per_kwh(self) -> float | None:
        """With the demand charge."""
        return (self.cost + self.demand_cost) / self.delivered_kwh if self.delivered_kwh else None


class _LeftShort(Exception):
    def __init__(self, stay: int) -> None:
        self.stay = stay


def unless_short(
    case: Case,
    name: str,
    limit_kw: float,
    options: Mapping[str, Any] | None,
    watched: Mask,
    *,
    only: Mask | None = None,
) -> Run | int:
    """The run, or else the first watched stay that leaves short, at which it is given up."""
    got_kwh = [0.0] * len(case.cars)
    leaving = sorted(np.flatnonzero(watched).tolist(), key=lambda n: -case.cars[n].departure)

    def watch(view: View, kw: list[float]) -> None:
        while leaving and case.cars[leaving[-1]].departure <= view.slot:
            stay = leaving.pop()
            if got_kwh[stay] < SERVED_SHARE * case.cars[stay].need_kwh - 1e-6:
                raise _LeftShort(stay)
        for parked, power in zip(view.cars, kw, strict=True):
            got_kwh[int(parked.car.id.partition(".")[0])] += power * view.slot_hours

    try:
        done = run(case, name, limit_kw, options, only=only, watch=watch)
    except _LeftShort as left:
        return left.stay
    short = np.flatnonzero(left_short(case, done.got_kwh) & watched)
    return int(short[0]) if len(short) else done


def run(
    case: Case,
    name: str,
    limit_kw: float,
    options: Mapping[str, Any] | None = None,
    *,
    only: Mask | None = None,
    watch: Callable[[View, list[float]], None] = lambda view, kw: None,
    progress: Progress = unseen,
) -> Run:
    """With `only`, the other stays do not come. `watch` is shown what each slot offers the cars."""
    timeline, mechanism = case.timeline, registry.create(name, options or {})
    # A plan made once in hindsight could not make up for rounding, and would be no yardstick.
    fitted = case.min_amps > 0 and mechanism.obeys_limit and not mechanism.hindsight
    fit = WholeAmps(case.min_amps) if fitted else until_full
    at, slots, told = f" at {limit_kw:g} kW" * (limit_kw < math.inf), timeline.period.stop, -1

    def chargers(view: View, planned_kw: list[float]) -> list[float]:
        nonlocal told
        if (percent := 100 * view.slot // slots) != told:
            told = percent
            progress(f"Replaying {name}{at}: {percent}%")
        kw = fit(view, planned_kw)
        watch(view, kw)
        return kw

    site = Site(
        week_hours=timeline.week_hours,
        outlook_slots=timeline.slots_in(OUTLOOK_DAYS * DAY_SECONDS),
        idle_every=timeline.slots_in(3600) if only is None else len(timeline.starts),
        chargers=chargers,
        bays=int(timeline.parked().max()),
        live=fitted or name in _BILL_ENERGY_ONLY_LIVE,
        unpriced=Terms(),
    )
    if case.drivers is not Drivers.EXACT and not mechanism.hindsight:
        drivers = RealDrivers(case, type(mechanism))
        site = replace(site, reports=drivers.report, past_stays=drivers.past_stays)
    try:
        market = case.market(limit_kw)
        if only is not None:
            market = replace(market, cars=tuple(compress(case.cars, only)))
        result = clear(market, mechanism, site)
    except (MarketError, SolverError) as error:
        raise ReplayError(
            f"--mechanism: {name} cannot run on these stays ({error}). "
            "Choose a longer --slot, or leave it out."
        ) from error

    cars_kw, got_kwh, revenue = np.zeros(len(timeline.starts)), np.zeros(len(case.cars)), 0.0
    for index, car in enumerate(case.cars):
        if (outcome := result.cars.get(car.id)) is None:
            continue
        cars_kw[car.arrival : car.departure] += outcome.kwh
        got_kwh[index] = sum(outcome.kwh) - outcome.cancelled_kwh
        revenue += outcome.payment
    cars_kw /= timeline.slot_hours
    cost = case.cost(cars_kw)
    return Run(
        mechanism=name,
        limit_kw=limit_kw,
        delivered_kwh=float(got_kwh.sum()),
        delivered_percent=float(100 * got_kwh.sum() / case.demand_kwh.sum()),
        unserved=int(np.count_nonzero(unserved(case, got_kwh))),
        short=int(np.count_nonzero(left_short(case, got_kwh))),
        next_to_nothing=int(np.count_nonzero(got_kwh < NOTHING_SHARE * case.demand_kwh)),
        peak_kw=max(0.0, float((cars_kw + case.other_kw)[timeline.period].max())),
        charging_peak_kw=float(cars_kw.max()),
        solar_kwh=float(case.solar_kw(cars_kw).sum()) * timeline.slot_hours,
        cost=cost,
        demand_cost=case.demand_charge
        and case.demand_charge * added_peak_kw_months(timeline, case.other_kw, cars_kw),
        revenue=revenue,
        welfare=result.welfare + result.cost - cost,  # The market's steps only approximate solar.
        got_kwh=got_kwh,
        cars_kw=cars_kw,
    )


def left_short(case: Case, got_kwh: Floats) -> Mask:
    return got_kwh < SERVED_SHARE * case.need_kwh


def unserved(case: Case, got_kwh: Floats) -> Mask:
    return got_kwh < SERVED_SHARE * case.demand_kwh
