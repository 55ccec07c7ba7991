"""A comparison in words and rows, shared by the terminal and the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from csms.analysis.replay.advice import lead_of
from csms.analysis.replay.compare import ENOUGH_SHARE, Comparison
from csms.analysis.replay.run import NOTHING_SHARE, Run
from csms.analysis.replay.verdict import breaks, counted, size
from mechanisms import registry

UNCONTROLLED = "uncontrolled"
_NOTICEABLE_SHARE = 0.002
NEEDS = "The smallest connection that leaves nobody short"
ENOUGH = (
    f"If some may leave short: the smallest connection that delivers {ENOUGH_SHARE:.0%} of the "
    "energy that the chargers could give, and carries any building"
)
MARKET = (
    "Revenue is what drivers pay. Welfare is their value of the energy, less its cost. Drivers' "
    "values and bids are made up, so these compare mechanisms and forecast nothing."
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Source:
    """What is known of the files, which the replay itself never sees."""

    name: str
    currency: str | None = None
    priced: bool = True
    """Whether the prices were given, and not assumed."""
    skipped: int = 0
    skip_notes: Sequence[str] = ()
    assumed: Sequence[str] = ()
    warnings: Sequence[str] = ()
    read_as: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each file, how it was read."""


def headline(comparison: Comparison, source: Source) -> str:
    case = comparison.case
    first = case.timeline.local(case.visits[0].arrival)
    last = case.timeline.local(max(visit.departure for visit in case.visits))
    return (
        f"{counted(len(case.visits), 'session')} from {first:%Y-%m-%d} to {last:%Y-%m-%d}, "
        f"{case.demand_kwh.sum():,.1f} kWh, {counted(source.skipped, 'row')} skipped."
    )


def rows(comparison: Comparison, limit_kw: float) -> list[Run]:
    """The lead first, and uncontrolled charging last, whether or not it was asked for."""
    runs = {run.mechanism: run for run in comparison.tables[limit_kw]}
    lead = lead_of(list(runs))
    runs.setdefault(UNCONTROLLED, comparison.uncontrolled)
    return sorted(runs.values(), key=lambda r: (r.mechanism == UNCONTROLLED, r.mechanism != lead))


def columns(comparison: Comparison) -> dict[str, Callable[[Run], str]]:
    found: dict[str, Callable[[Run], str]] = {
        "cars short": lambda run: f"{run.short:,}",
        "got nothing": lambda run: f"{run.next_to_nothing:,}",
        "kWh": lambda run: f"{run.delivered_kwh:z,.1f}",
        "% of demand": lambda run: f"{run.delivered_percent:z.1f}",
        "peak kW": lambda run: f"{run.peak_kw:z,.1f}",
        "energy cost": lambda run: money(run.cost),
    }
    if comparison.case.demand_charge:
        found["demand charge"] = lambda run: money(run.demand_cost)
    found["cost a kWh"] = lambda run: "-" if run.cost_per_kwh is None else _rate(run.cost_per_kwh)
    return found


def notes(comparison: Comparison, limit_kw: float) -> list[str]:
    """Who breaks this limit, and what the lead costs against uncontrolled charging."""
    case, runs, found = comparison.case, rows(comparison, limit_kw), []
    for run in runs:
        if breaks(run, limit_kw) and not registry.lookup(run.mechanism).obeys_limit:
            drawn_kw = (run.cars_kw + case.other_kw)[case.timeline.period]
            minutes = np.count_nonzero(drawn_kw > limit_kw + 1e-6) * case.timeline.slot_hours * 60
            time = f"{minutes / 60:,.1f} hours" if minutes >= 90 else f"{minutes:.2g} min"
            found.append(
                f"{run.mechanism.capitalize()} charging breaks the limit of {size(limit_kw)} for "
                f"{time} in all, by up to {run.peak_kw - limit_kw:,.1f} kW. Its row is what a "
                "larger connection would give."
            )
    if case.building_kw > limit_kw:
        found.append(f"The building alone breaks it, at {case.building_kw:,.1f} kW.")
    ours, theirs = runs[0].cost_per_kwh, runs[-1].cost_per_kwh
    if len(runs) > 1 and ours is not None and theirs is not None:
        name = runs[0].mechanism
        if _rate(ours) == _rate(theirs):
            text = f"A kWh costs the same under {name} as uncontrolled."
        else:
            text = f"A kWh costs {_rate(ours)} under {name}, and {_rate(theirs)} uncontrolled."
        less_kwh = runs[-1].delivered_kwh - runs[0].delivered_kwh
        if less_kwh >= max(0.5, _NOTICEABLE_SHARE * runs[-1].delivered_kwh):
            text += f" Compare that and not the totals: {name} delivers {less_kwh:,.1f} kWh less."
        found.append(text)
    return found


def legend(comparison: Comparison, source: Source) -> str:
    text = (
        f"Got nothing: cars with under {NOTHING_SHARE:.0%} of their demand. Energy cost: what "
        "charging adds to the bill, without fees or tax."
    )
    if comparison.case.demand_charge:
        text += " Demand charge: what it adds by raising the peak. Cost a kWh includes both."
    text += " The connection's own price is not counted."
    if not source.priced:
        text += " The price is a made-up flat one: give --prices for real costs."
    return text + (f" Money is in {source.currency}." if source.currency else "")


def money(amount: float) -> str:
    return f"{amount:z,.2f}" if abs(amount) < 10_000 else f"{amount:,.0f}"


def _rate(amount: float) -> str:
    return f"{amount:z,.4f}" if abs(amount) < 10 else money(amount)
