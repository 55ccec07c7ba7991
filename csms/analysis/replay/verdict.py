"""The answer that a replay leads with, and what it rests on, in words for a manager."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from csms.analysis.replay.advice import Advice
from csms.analysis.replay.batch import QUICK
from csms.analysis.replay.case import Case
from csms.analysis.replay.compare import Comparison
from csms.analysis.replay.connection import Needed, whole_kw
from csms.analysis.replay.run import SERVED_SHARE, Run, unserved
from csms.formats.session_file import Drivers
from mechanisms import registry

DRIVERS = {
    Drivers.SILENT: "only tap a card",
    Drivers.STATED: "say what the file says",
    Drivers.EXACT: "tell the truth",
}
"""Each follows "drivers"."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def size(kw: float) -> str:
    return f"{kw:,.10g} kW"


def need(found: Needed) -> str:
    anyway = f", {found.short_anyway:,} still short" if found.short_anyway else ""
    return size(found.limit_kw) + anyway


def needs(comparison: Comparison, advice: Advice) -> dict[str, Mapping[Drivers, Needed]]:
    """Those that were searched for, and then uncontrolled charging."""
    free = comparison.uncontrolled
    peak = Needed(replace(free, limit_kw=whole_kw(free.peak_kw)))
    return {**advice.needs, free.mechanism: dict.fromkeys(advice.needs[advice.lead], peak)}


def not_searched(comparison: Comparison, advice: Advice) -> str | None:
    searched = needs(comparison, advice)
    names = [one.mechanism for one in comparison.results if one.mechanism not in searched]
    names = [name for name in names if registry.lookup(name).obeys_limit]
    return f"Add --sweep to search for {', '.join(names)} too, which is slower." if names else None


def title(advice: Advice) -> str:
    anyway = any(found.short_anyway for found in advice.needs[advice.lead].values())
    return f"A connection of {size(advice.limit_kw)} leaves nobody short" + (
        " for want of power" if anyway else ""
    )


def answer(comparison: Comparison, advice: Advice) -> list[str]:
    """What the title holds for, and how it stands to the alternatives."""
    case, lead, own = comparison.case, advice.lead, advice.needs[advice.lead]
    mechanism, free_kw = registry.lookup(lead), whole_kw(comparison.uncontrolled.peak_kw)
    minutes = f"{case.timeline.slot_seconds / 60:.3g}"
    if not mechanism.obeys_limit:
        lines = ["That is the peak of uncontrolled charging. Add --mechanism fair to compare."]
    else:
        if mechanism.hindsight:
            first = f"That is with {lead}, which knows the future. A real site needs more."
        elif len({found.limit_kw for found in own.values()}) == 1:
            first = f"That is with the mechanism {lead}, whether drivers {_either(advice)}."
        else:
            each = (f"{size(n.limit_kw)} if drivers {DRIVERS[k]}" for k, n in own.items())
            first = f"That is with the mechanism {lead}, which needs {', and '.join(each)}."
        lines = [f"{first} Uncontrolled charging needs {size(free_kw)}."]
        if advice.limit_kw > free_kw:
            lines.append(
                "Control saves no connection here. But the uncontrolled figure is a mean over "
                f"{minutes} minutes that hides briefer peaks, which a shorter --slot shows."
            )
    if own[Drivers.EXACT].limit_kw > own[Drivers.SILENT].limit_kw and lead not in QUICK:
        lines.append(
            "Telling can need more, since cars then wait for cheap hours or give way to higher "
            "bids. The bids here are made up, so that figure is the less certain one."
        )
    for kind, found in own.items():
        if found.short_anyway:
            lines.append(
                f"If drivers {DRIVERS[kind]}, {lead} still leaves "
                f"{counted(found.short_anyway, 'car')} short, as it does with room for every "
                "charger at once. That comes from its own rules, such as waiting for a cheaper hour."
            )
            if mechanism.hindsight:
                break
    if "load" in case.coverage:
        lines.append(
            f"This includes the building, which alone draws up to {case.building_kw:,.1f} kW."
        )
    else:
        lines.append("This is for the chargers alone. If a building shares it, give its --load.")
    if "solar" in case.coverage:
        lines.append("It counts on the sunshine of those days. Leave out --solar to do without.")
    if (given_kw := comparison.shown_kw) != advice.limit_kw:
        lines.append(_given(comparison, lead, given_kw))
    lines.append(
        f"It has no reserve for more cars, or for peaks shorter than "
        f"{minutes} minutes or than your files' own steps. "
        "Ask your electrician for the next size up."
    )
    return lines


def _either(advice: Advice) -> str:
    return " or ".join(DRIVERS[kind] for kind in advice.needs[advice.lead])


def _given(comparison: Comparison, lead: str, kw: float) -> str:
    case = comparison.case
    done = next(one for one in comparison.tables[kw] if one.mechanism == lead)
    if breaks(done, kw):
        culprit = "the building alone" if case.building_kw > kw else "uncontrolled charging"
        return f"Your {size(kw)} is too small for {culprit}."
    return (
        f"At your {size(kw)}, {lead} leaves {done.short:,} of {counted(len(case.visits), 'car')} "
        f"short if drivers {DRIVERS[case.drivers]}."
    )


def breaks(done: Run, limit_kw: float) -> bool:
    return done.peak_kw > limit_kw + 1e-6


def about_drivers(case: Case) -> list[str]:
    short = (
        f"A car is short if it leaves with under {SERVED_SHARE:.0%} of the energy that it took in "
        "your file, as far as its charger could give that during its stay."
    )
    if unfilled := np.count_nonzero(unserved(case, case.need_kwh)):
        short += (
            f" No connection could fill {counted(int(unfilled), 'car')}, whose stay is too brief "
            "for the charger's power; such a car is not short if it gets what was possible."
        )
    hours = case.defaults.stay / 3600
    return [
        "The same cars come and go at the same times, and each wants the energy that it took. If "
        "your site held cars back or turned them away, the real need is higher.",
        short,
        "Drivers who only tap a card tell the site nothing, so it starts from a guess of "
        f"{hours:g} hours and {case.defaults.energy_kwh:g} kWh. Drivers who tell the truth give "
        "their exact departure and energy on arrival, and bid where a mechanism asks for it. "
        "Most real drivers only tap, and those who speak are often wrong.",
        f"In the tables of costs and the charts, drivers {DRIVERS[case.drivers]}. "
        "Change that with --drivers.",
    ]
