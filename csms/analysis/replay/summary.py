"""A comparison in words and rows, shared by the terminal and the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from csms.analysis.replay.compare import ENOUGH_SHARE, Comparison
from csms.analysis.replay.run import NOTHING_SHARE, SERVED_SHARE, Run

COLUMNS: Mapping[str, Callable[[Run], str]] = {
    "kWh": lambda run: f"{run.delivered_kwh:z,.1f}",
    "%": lambda run: f"{run.delivered_percent:z.1f}",
    "unserved": lambda run: f"{run.unserved:,}",
    "nothing": lambda run: f"{run.next_to_nothing:,}",
    "peak kW": lambda run: f"{run.peak_kw:z,.1f}",
    "cost": lambda run: _money(run.cost),
    "revenue": lambda run: _money(run.revenue),
    "welfare": lambda run: _money(run.welfare),
}
LEGEND = (
    f"Unserved: drivers who leave with under {SERVED_SHARE:.0%} of their demand. Nothing: those "
    f"with under {NOTHING_SHARE:.0%}. Cost: what charging adds to the site's energy bill. Revenue: "
    "what drivers pay. Welfare: the drivers' value of their energy, less its cost."
)
ENOUGH = (
    f"The smallest limit that delivers {ENOUGH_SHARE:.0%} of the energy that the chargers could "
    "give with no limit, and carries any building"
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Source:
    """What is known of the files, which the replay itself never sees."""

    name: str
    currency: str | None = None
    skipped: int = 0
    skip_notes: Sequence[str] = ()
    assumed: Sequence[str] = ()
    warnings: Sequence[str] = ()


def headline(comparison: Comparison, source: Source) -> str:
    case = comparison.case
    first = case.timeline.local(case.visits[0].arrival)
    last = case.timeline.local(max(visit.departure for visit in case.visits))
    return (
        f"{len(case.visits):,} session{'s' * (len(case.visits) != 1)} from {first:%Y-%m-%d} to "
        f"{last:%Y-%m-%d}, {case.demand_kwh.sum():,.1f} kWh, {source.skipped:,} "
        f"row{'s' * (source.skipped != 1)} skipped. Uncontrolled charging peaks at "
        f"{comparison.uncontrolled.peak_kw:,.1f} kW."
    )


def legend(source: Source) -> str:
    return LEGEND + (f" Money is in {source.currency}." if source.currency else "")


def cells(run: Run) -> list[str]:
    return [cell(run) for cell in COLUMNS.values()]


def _money(amount: float) -> str:
    return f"{amount:z,.2f}" if abs(amount) < 10_000 else f"{amount:,.0f}"
