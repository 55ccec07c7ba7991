"""Share one supply between mechanisms: each sees the room that the others' plans leave."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mechanisms.market import Floats
from mechanisms.protocol import Explanation, Parked, View


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Claim:
    """One car's power in each slot from `slot` on."""

    driver: str | None
    slot: int
    kw: Floats
    shares: Mapping[str, float]
    promised: bool


def claims_of(
    view: View, plan: Mapping[str, Sequence[float]], promises: Mapping[str, Explanation | None]
) -> list[Claim]:
    """A plan with no outlook is taken to go on as fast as it can, until its cars have enough."""
    slots, claims = len(view.supply), []
    for parked in view.cars:
        kw, planned = np.zeros(slots), plan[parked.car.id][:slots]
        kw[: len(planned)] = planned
        promised = promises.get(parked.car.id) is not None
        car = parked.car
        claims.append(
            Claim(driver=car.driver, slot=view.slot, kw=kw, shares=car.shares, promised=promised)
        )
    left, hours = without(view, claims).supply, view.hours(slots)
    for parked, claim in zip(view.cars, claims, strict=True):
        if claim.promised or len(plan[parked.car.id]) > 1:
            continue
        limits = [(left.limit_kw, 1.0)]
        limits += [(left.circuits[n], s) for n, s in claim.shares.items() if n in left.circuits]
        free = np.min([room / share for room, share in limits if share > 0], axis=0)
        most_kwh = np.clip(free, 0, parked.usable_kw) * hours
        most_kwh[0] = most_kwh[parked.car.departure - view.slot :] = 0
        wanted_kwh = max(0.0, parked.remaining_kwh - claim.kw[0] * hours[0])
        more_kw = np.diff(np.minimum(most_kwh.cumsum(), wanted_kwh), prepend=0) / hours
        claim.kw[:] += more_kw
        for room, share in limits:
            room -= share * more_kw
    return claims


def without(view: View, claims: Iterable[Claim]) -> View:
    """The view with these claims taken off its supply. Discharge makes no room for charging."""
    supply = view.supply
    limit_kw, export_kw = supply.limit_kw.copy(), supply.export_kw.copy()
    circuits = {name: room.copy() for name, room in supply.circuits.items()}
    for claim in claims:
        kw = claim.kw[max(0, view.slot - claim.slot) :][: len(supply)]
        taken = np.maximum(kw, 0)
        limit_kw[: len(kw)] -= taken
        export_kw[: len(kw)] -= taken - kw
        for name, share in claim.shares.items():
            if name in circuits:
                circuits[name][: len(kw)] -= share * taken
    firm_kw = supply.firm_kw
    left = replace(
        supply,
        firm_kw=None if firm_kw is None else np.maximum(firm_kw - (supply.limit_kw - limit_kw), 0),
        limit_kw=np.maximum(limit_kw, 0),
        export_limit_kw=np.maximum(export_kw, 0),
        circuits={name: np.maximum(room, 0) for name, room in circuits.items()},
    )
    return replace(view, supply=left)


def with_share_now(left: View, whole: View, cars: Sequence[Parked]) -> View:
    """`left`, but with an equal share of this slot for those of these cars that only tapped.

    An earlier mechanism may plan to use all the room long before its promises need it. Both plans
    are then cut to fit, and a promise that has no time to spare is served first.
    """
    tapped = sum(p.usable_kw > 0 and p.car.at_posted_price and p.car.amount_is_guess for p in cars)
    share = tapped / max(1, sum(parked.usable_kw > 0 for parked in whole.cars))
    pairs = [(room, whole.supply.circuits[name]) for name, room in left.supply.circuits.items()]
    for room, limit in [(left.supply.limit_kw, whole.supply.limit_kw), *pairs] if share else ():
        room[0] = max(room[0], share * limit[0])
    return left
