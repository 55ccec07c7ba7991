"""Would a smaller or larger connection do? A site's own sessions behind several limits."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np

from csms.analysis.replay.case import Case, prepare
from csms.analysis.replay.connection import needed
from csms.analysis.replay.inputs import Inputs, ReplayError, Steps, Visit
from csms.analysis.replay.run import Run, run
from csms.analysis.replay.what_if_answer import answer, assumptions, nobody_short
from csms.formats.session_file import Drivers
from csms.services.history.models import Connection, Outcome, WhatIfResult
from csms.services.history.what_if_job import Job, Step
from mechanisms.market import Block

SHARES = (0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0)
"""Of the present limit."""
_SEARCH_RUNS = 3


def what_if(job: Job, on_progress: Callable[[float], None] = lambda share: None) -> WhatIfResult:
    """Raises `ReplayError`."""
    cases = [_case(job, [visit.known_kwh for visit in job.visits])]
    if any(visit.at_most_kwh > visit.known_kwh for visit in job.visits):
        cases.append(_case(job, [visit.at_most_kwh for visit in job.visits]))
    building_kw = max((kw for _, _, kw in job.building_kw), default=0)
    limits, connections = _limits(job), list[Connection]()
    runs: list[dict[float, Run]] = [{} for _ in cases]
    for kw, amps in limits:
        for case, own in zip(cases, runs, strict=True):
            own[kw] = run(case, job.mechanism, kw, job.options)
        outcomes = [_outcome(own[kw]) for own in runs]
        connections.append(
            Connection(
                limit_kw=kw,
                limit_amps=amps,
                present=kw == job.limit_kw,
                carries_building=building_kw <= kw,
                known=outcomes[0],
                at_most=outcomes[-1],
            )
        )
        on_progress(len(connections) / (len(limits) + _SEARCH_RUNS))
    verdict, chosen, text = answer(job, connections)
    # Where the replay cannot account for the cars that left short, its smallest size misleads.
    if not (verdict == "keep" and job.left_short):
        needs = [
            needed(case, job.mechanism, job.options, known=own)
            for case, own in zip(cases, runs, strict=True)
        ]
        text += " " + nobody_short(needs[0], needs[-1])
    return WhatIfResult(
        verdict=verdict,
        answer=text,
        limit_kw=chosen.limit_kw,
        sessions=len(job.visits),
        currency=job.currency,
        connections=connections,
        assumptions=assumptions(job, cases[0].coverage),
    )


def _limits(job: Job) -> list[tuple[float, float | None]]:
    """In kW and in amps. They are whole numbers in the unit of the site's own limit."""
    present = job.limit_amps or job.limit_kw
    sizes = sorted({present if share == 1 else max(1, round(present * share)) for share in SHARES})
    return [
        (
            job.limit_kw if size == present else round(job.limit_kw * size / present, 3),
            size if job.limit_amps else None,
        )
        for size in sizes
    ]


def _case(job: Job, energies_kwh: Sequence[float]) -> Case:
    visits = [
        Visit(
            station=visit.charger,
            arrival=visit.arrival,
            departure=visit.departure,
            energy_kwh=kwh,
            driver=visit.driver,
            charger_kw=visit.max_kw,
            stated_departure=visit.stated_departure,
            stated_kwh=visit.stated_kwh,
            stated_values=tuple(Block(*block) for block in visit.stated_values),
        )
        for visit, kwh in zip(job.visits, energies_kwh, strict=True)
    ]

    def prepared(building_kw: Sequence[Step]) -> Case:
        return prepare(
            Inputs(
                visits=visits,
                drivers=Drivers.STATED,
                defaults=job.drivers,
                zone=ZoneInfo(job.timezone),
                slot_seconds=job.slot_seconds,
                prices=_steps("the prices", job.prices),
                load_kw=_steps("the building's load", building_kw),
            )
        )

    with suppress(ReplayError):  # The meter may have measured only while no car was there.
        return prepared(job.building_kw)
    return prepared(())


def _steps(source: str, steps: Sequence[Step]) -> Steps | None:
    if not steps:
        return None
    starts, ends, values = np.array(steps, float).T
    return Steps(source=source, starts=starts, ends=ends, values=values)


def _outcome(done: Run) -> Outcome:
    return Outcome(
        delivered_kwh=round(done.delivered_kwh, 3),
        short=done.short,
        peak_kw=round(done.peak_kw, 3),
        cost=round(done.cost, 2),
    )
