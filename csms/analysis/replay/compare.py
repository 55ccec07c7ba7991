"""Mechanisms side by side, and the sweep for the smallest limit that delivers nearly all."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from csms.analysis.replay.advice import Advice, Adviser
from csms.analysis.replay.batch import QUICK, do_all
from csms.analysis.replay.case import Case
from csms.analysis.replay.connection import whole_kw
from csms.analysis.replay.run import Progress, Run, run, unseen
from mechanisms import registry

ENOUGH_SHARE = 0.99
"""A limit will do if this share of the energy that the chargers could give is delivered."""
_SWEEP_SHARES = (1.0, 0.75, 0.55, 0.4, 0.3, 0.2, 0.1)
_PRECISION = 0.02
_FIGURES = (
    "delivered_kwh",
    "delivered_percent",
    "unserved",
    "short",
    "next_to_nothing",
    "peak_kw",
    "charging_peak_kw",
    "solar_kwh",
    "cost",
    "demand_cost",
    "cost_per_kwh",
    "revenue",
    "welfare",
)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Comparison:
    case: Case
    tables: Mapping[float, Sequence[Run]]
    """For each limit, a run of each mechanism. The first limit is the one in focus."""
    uncontrolled: Run
    smallest: Mapping[str, Run | None] | None
    """With a sweep: each mechanism at the smallest limit found to do, if any does."""
    advice: Advice | None
    shown_kw: float
    """The limit that people are shown: the first that was given, or else the one advised."""
    warnings: Sequence[str]

    @property
    def limit_kw(self) -> float:
        return next(iter(self.tables))

    @property
    def results(self) -> Sequence[Run]:
        return self.tables[self.limit_kw]

    def as_json(self) -> dict[str, Any]:
        case, zone_time = self.case, self.case.timeline.local
        found: dict[str, Any] = {
            "sessions": len(case.visits),
            "start": zone_time(case.visits[0].arrival).isoformat(),
            "end": zone_time(max(visit.departure for visit in case.visits)).isoformat(),
            "demand_kwh": _tidy(float(case.demand_kwh.sum())),
            "reachable_kwh": _tidy(case.reachable_kwh),
            "uncontrolled_peak_kw": _tidy(self.uncontrolled.peak_kw),
            "uncontrolled": _figures(self.uncontrolled),
            "limit_kw": self.limit_kw,
            "results": {one.mechanism: _figures(one) for one in self.results},
            "coverage": {name: _tidy(share) for name, share in case.coverage.items()},
        }
        if len(self.tables) > 1:
            found["sweep"] = [
                {"limit_kw": kw, "results": {one.mechanism: _figures(one) for one in runs}}
                for kw, runs in sorted(self.tables.items(), reverse=True)
            ]
        if self.smallest is not None:
            found["smallest"] = {
                name: one and {"limit_kw": one.limit_kw, **_figures(one)}
                for name, one in self.smallest.items()
            }
        if (advice := self.advice) is not None:
            found["connection"] = {
                "mechanism": advice.lead,
                "limit_kw": advice.limit_kw,
                "building_kw": _tidy(case.building_kw),
                "needs": {
                    name: {kind.value: asdict(one) for kind, one in needs.items()}
                    for name, needs in advice.needs.items()
                },
            }
        return found


def compare(
    case: Case,
    names: Sequence[str],
    limits_kw: Sequence[float],
    *,
    sweep: bool = False,
    connection: bool = False,
    progress: Progress = unseen,
) -> Comparison:
    """With a sweep and no limits, the focus is the smallest limit that any mechanism does with.

    `connection` searches for the one that leaves nobody short, which is the focus if nothing else is.
    """
    runs: dict[tuple[str, float], Run] = {}

    def at(name: str, limit_kw: float) -> Run:
        if (name, limit_kw) not in runs:
            runs[name, limit_kw] = run(case, name, limit_kw, progress=progress)
        return runs[name, limit_kw]

    def tabled(limits: Sequence[float]) -> dict[float, list[Run]]:
        missing = [(name, kw) for kw in limits for name in names if (name, kw) not in runs]
        missing.sort(key=lambda key: key[0] in QUICK)
        if sum(name not in QUICK for name, _ in missing) > 1:
            progress(f"Replaying {', '.join(names)}")
            runs.update(do_all(case, {key: partial(run, case, *key) for key in missing}))
        return {kw: [at(name, kw) for name in names] for kw in limits}

    uncontrolled = run(case, "uncontrolled", math.inf, progress=progress)
    building_kw = case.building_kw
    limits, smallest = list(limits_kw), None
    if sweep:
        spread_kw = uncontrolled.peak_kw - building_kw
        grid = [whole_kw(building_kw + share * spread_kw) for share in _SWEEP_SHARES]
        if building_kw > 0:
            grid.append(whole_kw(building_kw))
        smallest = {
            name: _smallest(case, name, grid, whole_kw(building_kw), at)
            for name in names
            if registry.lookup(name).obeys_limit
        }
        found = [one.limit_kw for one in smallest.values() if one]
        limits = [*(limits or [min(found, default=grid[0])]), *grid]
    tables = tabled(limits)
    advice, shown_kw = None, next(iter(tables), math.inf)
    if connection:
        adviser = Adviser(case, names, runs, progress)
        if not limits_kw:
            shown_kw = adviser.limit_kw
            tables |= tabled([shown_kw])
        advice = adviser.advice(every=sweep)
    warnings = list(case.warnings)
    if too_small := [kw for kw in limits if kw < building_kw]:
        warnings.append(
            f"The building alone draws up to {building_kw:,.1f} kW, which is over the limit of "
            f"{max(too_small):g} kW. The cars then get nothing, and the peak is the building's."
        )
    if limits_kw and min(limits_kw) - case.other_kw.min() < min(car.min_kw for car in case.cars):
        warnings.append(
            f"{min(limits_kw):g} kW is less than one car's minimum current, so no car can charge. "
            "Raise --limit-kw, or lower --min-amps."
        )
    return Comparison(
        case=case,
        tables=tables,
        advice=advice,
        shown_kw=shown_kw,
        uncontrolled=uncontrolled,
        smallest=smallest,
        warnings=warnings,
    )


def _smallest(
    case: Case, name: str, grid: Sequence[float], least_kw: float, at: Callable[[str, float], Run]
) -> Run | None:
    """Down the grid until a limit fails, then by halves. The building must fit in any case."""
    enough_kwh = ENOUGH_SHARE * case.reachable_kwh
    best, fails_kw = None, least_kw - 1
    # Whole amps, or waiting for a cheap hour, can take more room than uncontrolled charging does.
    roomy = [] if at(name, grid[0]).delivered_kwh >= enough_kwh else [2 * grid[0]]
    for limit_kw in (*roomy, *grid):
        if (tried := at(name, limit_kw)).delivered_kwh < enough_kwh:
            fails_kw = limit_kw
            break
        best = tried
    while best is not None and best.limit_kw - fails_kw > max(1.0, _PRECISION * best.limit_kw):
        tried = at(name, (best.limit_kw + fails_kw) // 2)
        if tried.delivered_kwh >= enough_kwh:
            best = tried
        else:
            fails_kw = tried.limit_kw
    return best


def _figures(one: Run) -> dict[str, float | None]:
    figures = {name: getattr(one, name) for name in _FIGURES}
    return {name: None if value is None else _tidy(value) for name, value in figures.items()}


def _tidy(number: float) -> float:
    return round(number, 6) + 0  # Adding zero turns -0.0 into 0.0.
