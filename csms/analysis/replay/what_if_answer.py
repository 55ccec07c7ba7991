"""What the replays behind several limits come to, in words for a manager."""

from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from typing import Literal

from csms.analysis.replay.case import FLAT_PRICE
from csms.analysis.replay.compare import ENOUGH_SHARE
from csms.analysis.replay.connection import Needed
from csms.analysis.replay.run import SERVED_SHARE
from csms.services.history.models import Connection, Outcome
from csms.services.history.what_if_job import Job

Verdict = Literal["smaller", "keep", "perhaps_larger", "larger"]

WORTHWHILE_SHARE = 0.02
"""A larger connection helps if it adds this share of energy."""
_MOST_OF_IT = 0.9
_FEW_DAYS = 7


def answer(job: Job, connections: Sequence[Connection]) -> tuple[Verdict, Connection, str]:
    """The connections are in rising order."""
    index = next(n for n, connection in enumerate(connections) if connection.present)
    present, larger = connections[index], connections[index + 1 :]
    now = _size(present)
    if better := _helps(present, larger, lambda connection: connection.known):
        least = better.known.delivered_kwh - present.known.delivered_kwh
        most = better.at_most.delivered_kwh - present.at_most.delivered_kwh
        perhaps = f" (perhaps {most:,.0f})" if most > least + 1 else ""
        text = (
            f"A larger connection would help. With {_size(better)} in place of {now}, cars would"
            f" have got about {least:,.0f} kWh more{perhaps}. The number of cars that left short"
            f" would have gone from {present.known.short:,} to {better.known.short:,}."
        )
        return "larger", better, text
    if better := _helps(present, larger, lambda connection: connection.at_most):
        most = better.at_most.delivered_kwh - present.at_most.delivered_kwh
        text = (
            "A larger connection might help, and a smaller one is not advisable. Some cars left"
            f" wanting more, and nobody said how much. With {_size(better)} in place of {now}, they"
            f" would have got between nothing and about {most:,.0f} kWh more."
        )
        return "perhaps_larger", better, text
    doubt = ""
    if job.not_judged:
        doubt = f" For {_cars(job.not_judged)} it is not known whether more was wanted."
    if job.left_short:
        text = (
            f"A larger connection would have added little to your {now}, but a smaller one is not"
            f" advisable: a limit left {_cars(job.left_short)} short. That may have been a"
            " circuit's limit, a single phase, or a lower limit at the time."
        )
        return "keep", present, text + doubt
    smaller = reversed(connections[:index])
    if enough := list(takewhile(lambda connection: _will_do(connection, present), smaller)):
        text = (
            f"A smaller connection would have done. With {_size(enough[-1])} in place of {now}, cars"
            f" would have got at least {ENOUGH_SHARE:.0%} as much energy, and no more of them would"
            " have left short."
        )
        return "smaller", enough[-1], text + doubt
    text = (
        f"Your {now} is about right. A larger connection would have added little, and the next"
        " smaller one that was tried would not have been enough."
    )
    return "keep", present, text + doubt


def nobody_short(known: Needed, at_most: Needed) -> str:
    text = (
        f"In the replay, the smallest connection that leaves no car short is {known.limit_kw:,g} kW"
    )
    if at_most.limit_kw > known.limit_kw:
        text += f", or up to {at_most.limit_kw:,g} kW if those who said nothing wanted more"
    if anyway := max(known.short_anyway, at_most.short_anyway):
        text += f", apart from up to {_cars(anyway)} that the mechanism leaves short on any"
    return text + "."


def _helps(
    present: Connection, larger: Sequence[Connection], of: Callable[[Connection], Outcome]
) -> Connection | None:
    """The smallest that brings most of what any does."""
    gains = [of(each).delivered_kwh - of(present).delivered_kwh for each in larger]
    best = max(gains, default=0)
    if best <= max(1.0, WORTHWHILE_SHARE * of(present).delivered_kwh):
        return None
    return next(c for c, gain in zip(larger, gains, strict=True) if gain >= _MOST_OF_IT * best)


def _will_do(smaller: Connection, present: Connection) -> bool:
    return smaller.carries_building and all(
        mine.delivered_kwh >= ENOUGH_SHARE * theirs.delivered_kwh and mine.short <= theirs.short
        for mine, theirs in ((smaller.known, present.known), (smaller.at_most, present.at_most))
    )


def _size(connection: Connection) -> str:
    if connection.limit_amps is None:
        return f"{connection.limit_kw:,g} kW"
    return f"{connection.limit_amps:,g} A ({connection.limit_kw:,.1f} kW)"


def _cars(count: int) -> str:
    return f"{count:,} car{'s' * (count != 1)}"


def assumptions(job: Job, coverage: Mapping[str, float]) -> list[str]:
    """`coverage` is the share of the time with cars for which `prices` and `load` are known."""
    seconds = max(v.departure for v in job.visits) - min(v.arrival for v in job.visits)
    notes = [
        "The same cars come and go at the same times, and their drivers say what they said then."
        f" Power is shared by today's mechanism ({job.mechanism}). Guarantees and groups'"
        " priorities count as ordinary wishes. No car gives energy back, and there are no"
        " temporary limits or broken chargers.",
        "What a car took before it left short is only the least that it wanted, so counting that"
        " alone would undervalue a larger connection. Where an amount was named, the car wants"
        " that. Where none was, a range is given: from what it took, to all that it could have"
        f" taken, up to a battery of {job.drivers.battery_kwh:g} kWh. Drivers who stayed away are"
        " not counted, nor are sessions that still run.",
        f"In the replay a car is short if it leaves with under {SERVED_SHARE:.0%} of what it wanted,"
        " as far as its charger could have given that during its stay.",
        "Each car charges at its charger's power, or at its own where that was seen to be lower,"
        " and does not slow down when nearly full. The three phases are loaded evenly.",
    ]
    if seconds < _FEW_DAYS * 86400:
        notes.insert(0, "This is less than a week. Replay your busiest month before you decide.")
    if job.has_circuits:
        notes.append("Only the grid connection limits the cars. Your other circuits are left out.")
    if "load" in coverage:
        notes.append(
            "The building draws its measured mean of each quarter of an hour, which is known for"
            f" {coverage['load']:.0%} of the time with cars. Its short peaks need room on top."
            " Spare solar is left out."
        )
    elif job.has_meter:
        notes.append(
            "The building's load was not recorded in this period, and is left out. So the"
            " connection looks roomier than it is."
        )
    else:
        notes.append("There is no building meter, so the limit is taken to be for the cars alone.")
    notes.append(
        "Energy costs what it did then. What the connection itself costs is not counted."
        if "prices" in coverage
        else f"The prices of that time are not stored, so a kWh is taken to cost {FLAT_PRICE}."
    )
    return notes
