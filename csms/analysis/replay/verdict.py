"""The answer that a replay leads with, and what it rests on, in words for a manager."""

import math
from collections.abc import Mapping

import numpy as np

from csms.analysis.replay.advice import Advice
from csms.analysis.replay.batch import QUICK
from csms.analysis.replay.case import Case
from csms.analysis.replay.compare import Comparison
from csms.analysis.replay.connection import Needed, whole_kw
from csms.analysis.replay.run import SERVED_SHARE, Run, unserved
from csms.analysis.replay.timeline import DAY_SECONDS
from csms.formats.session_file import Drivers
from mechanisms import registry

DRIVERS = {
    Drivers.SILENT: "only tap a card",
    Drivers.STATED: "say what the file says",
    Drivers.EXACT: "say when they leave",
}
"""Each follows "drivers"."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def size(kw: float) -> str:
    return f"{kw:,.10g} kW"


def need(found: Needed) -> str:
    anyway = f", {found.short_anyway:,} still short" if found.short_anyway else ""
    return "about " * (not found.confirmed) + size(found.limit_kw) + anyway


def needs(comparison: Comparison, advice: Advice) -> dict[str, Mapping[Drivers, Needed]]:
    """Those that were searched for, and then uncontrolled charging."""
    free = comparison.uncontrolled
    peak = Needed(whole_kw(free.peak_kw))
    return {**advice.needs, free.mechanism: dict.fromkeys(advice.needs[advice.lead], peak)}


def not_searched(comparison: Comparison, advice: Advice) -> str:
    searched = needs(comparison, advice)
    names = [one.mechanism for one in comparison.results if one.mechanism not in searched]
    names = [name for name in names if registry.lookup(name).obeys_limit]
    notes = []
    if not all(found.confirmed for own in searched.values() for found in own.values()):
        notes.append(
            '"About" means that only the busiest days were tried, so another day may need more.'
        )
    if names:
        notes.append(f"Add --sweep to search for {', '.join(names)} too, which is slower.")
    return " ".join(notes)


def title(advice: Advice) -> str:
    return f"A connection of {size(advice.limit_kw)} leaves nobody short" + (
        " for want of power" if _short_anyway(advice) else ""
    )


def _short_anyway(advice: Advice) -> dict[Drivers, int]:
    counts = {kind: found.short_anyway for kind, found in advice.needs[advice.lead].items()}
    counts |= {kind: done.short for kind, done in advice.checked.items()}
    return {kind: count for kind, count in counts.items() if count}


def answer(comparison: Comparison, advice: Advice) -> list[str]:
    """What the title holds for, and how it stands to the alternatives."""
    case, lead = comparison.case, advice.lead
    minutes = f"{case.timeline.slot_seconds / 60:.3g}"
    if registry.lookup(lead).obeys_limit:
        lines = _controlled(comparison, advice, minutes)
    else:
        lines = ["That is the peak of uncontrolled charging. Add --mechanism fair to compare."]
    if "load" in case.coverage:
        lines.append(
            f"It includes the building, which alone draws up to {case.building_kw:,.1f} kW."
        )
    else:
        lines.append("It is for the chargers alone. If a building shares it, give its --load.")
    if case.unseen_kw:
        both_kw = whole_kw(advice.limit_kw + case.unseen_kw)
        lines.append(
            f"At another time in your file, the building draws {case.unseen_kw:,.1f} kW more. If "
            f"that fell on a busy day, you would need {size(both_kw)}."
        )
    if "solar" in case.coverage:
        lines.append("It counts on the sunshine of those days. Leave out --solar to do without.")
    if given := _given(comparison, advice):
        lines.append(given)
    days = math.ceil((max(v.departure for v in case.visits) - case.visits[0].arrival) / DAY_SECONDS)
    lines.append(
        f"Order the next size up. This figure rests on {counted(days, 'day')}, and has no reserve "
        "for a busier day, more cars, brief peaks or unevenly loaded phases."
    )
    return lines


def _controlled(comparison: Comparison, advice: Advice, minutes: str) -> list[str]:
    lead, own = advice.lead, advice.needs[advice.lead]
    free_kw, hindsight = whole_kw(comparison.uncontrolled.peak_kw), registry.lookup(lead).hindsight
    if hindsight:
        first = f"That is with {lead}, which knows the future. A real site needs more."
    else:
        first = f"That is with the cars sharing power by the rule called {lead}."
    lines = [f"{first} Uncontrolled charging needs {size(free_kw)}."]
    if advice.limit_kw > free_kw:
        lines.append(
            "Control saves no connection here. But the uncontrolled figure is a mean over "
            f"{minutes} minutes that hides briefer peaks, which a shorter --slot shows."
        )
    if not hindsight:
        whole = " or ".join(DRIVERS[kind] for kind in advice.checked)
        text = f"Every session was replayed at this size, with drivers who {whole}."
        for kind, found in own.items():
            if kind not in advice.checked:
                text += f" If they {DRIVERS[kind]}, the busiest days need {size(found.limit_kw)}."
        lines.append(text)
    for kind, count in list(_short_anyway(advice).items())[: 1 if hindsight else None]:
        cars = "at least " * (kind not in advice.checked) + counted(count, "car")
        lines.append(
            f"If drivers {DRIVERS[kind]}, {lead} still leaves {cars} short. The largest connection "
            "would not help: that comes from its own rules, such as waiting for a cheaper hour."
        )
    return lines


def _given(comparison: Comparison, advice: Advice) -> str | None:
    """What the table of costs shows, where that is not what the title says."""
    case, lead, kw = comparison.case, advice.lead, comparison.shown_kw
    done = next(one for one in comparison.tables[kw] if one.mechanism == lead)
    if breaks(done, kw):
        culprit = "the building alone" if case.building_kw > kw else "uncontrolled charging"
        return f"Your {size(kw)} is too small for {culprit}."
    if kw == advice.limit_kw and done.short <= _short_anyway(advice).get(case.drivers, 0):
        return None
    return (
        f"At {'your ' * (kw != advice.limit_kw)}{size(kw)}, {lead} leaves {done.short:,} of "
        f"{counted(len(case.visits), 'car')} short if drivers {_in_tables(case, lead)}."
    )


def _in_tables(case: Case, *names: str) -> str:
    bidding = case.drivers is Drivers.EXACT and not QUICK.issuperset(names)
    return DRIVERS[case.drivers] + " and make bids that were invented for this replay" * bidding


def breaks(done: Run, limit_kw: float) -> bool:
    return done.peak_kw > limit_kw + 1e-6


def about_drivers(comparison: Comparison) -> list[str]:
    case, names = comparison.case, [one.mechanism for one in comparison.results]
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
        f"{hours:g} hours and {case.defaults.energy_kwh:g} kWh. Drivers who say when they leave also "
        "say what they need, and are taken to be right. Real ones are often wrong.",
        f"In the tables of costs and the charts, drivers {_in_tables(case, *names)}. "
        "Change that with --drivers.",
    ]
