"""A circuit's load over a period, in steps."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from csms.services.fields import utc
from csms.services.history.models import LoadStep, Source
from csms.store.history import QUARTER_SECONDS, Load


class Recovered(NamedTuple):
    """A quarter of an hour from before load was recorded."""

    kwh: float
    source: Source


def steps_of(
    edges: Sequence[float],
    loads: Mapping[int, Load],
    recovered: Mapping[int, Recovered],
    since: float,
    now: float,
) -> list[LoadStep]:
    """Up to now. Load has been recorded from `since` on."""
    steps = []
    for start, end in pairwise(edges):
        if start > now:
            break
        load, quarters = Load(), range(int(start), int(end), QUARTER_SECONDS)
        for at in quarters:
            if at in loads:
                load.add(loads[at])
        step = _measured(start, end, load, now)
        if earlier := [recovered[at] for at in quarters if at in recovered]:
            _add_recovered(step, load, earlier, min(end, since) - start)
        steps.append(step)
    return steps


def _measured(start: float, end: float, load: Load, now: float) -> LoadStep:
    known, metered = load.measured_seconds, load.metered_seconds
    cars = _means(known, load.cars_ws / 1000, load.cars_l1_as, load.cars_l2_as, load.cars_l3_as)
    other = _means(
        metered, load.other_ws / 1000, load.other_l1_as, load.other_l2_as, load.other_l3_as
    )
    worst = max((1, 2, 3), key=lambda line: (cars[line] or 0) + (other[line] or 0))
    peak_kw, limit_kw = _kilo(load.peak_w), _kilo(load.limit_w)
    cars_kw, peak_kw = _reconciled(cars[0], other[0], peak_kw, limit_kw)
    cars_amps, peak_amps = _reconciled(cars[worst], other[worst], load.peak_amps, load.limit_amps)
    return LoadStep(
        start=utc(start),
        end=utc(end),
        source="measured" if known else "unknown",
        unknown_seconds=max(0, round(min(end, now) - start - known)),
        partial_seconds=round(load.partial_seconds),
        full_seconds=round(load.full_seconds),
        over_seconds=round(load.over_seconds),
        cars_kwh=round(load.cars_ws / 3.6e6, 3) if known else None,
        cars_kw=cars_kw,
        building_kw=other[0],
        peak_kw=peak_kw,
        limit_kw=limit_kw,
        temporary_limit_kw=_kilo(load.temporary_w),
        cars_amps=cars_amps,
        building_amps=other[worst],
        peak_amps=peak_amps,
        limit_amps=load.limit_amps,
        temporary_limit_amps=load.temporary_amps,
    )


def _reconciled(
    cars: float | None, other: float | None, peak: float | None, limit: float | None
) -> tuple[float | None, float | None]:
    """The cars' mean, and the peak. A register can put a little energy in the wrong quarter of an
    hour, so a mean shows no overload that no reading did. And no peak is below its mean.
    """
    if cars is None or peak is None:
        return cars, peak
    if limit is not None:
        cars = round(min(cars, max(0, max(peak, limit) - (other or 0))), 2)
    return cars, round(max(peak, cars + (other or 0)), 2)


def _add_recovered(
    step: LoadStep, load: Load, earlier: Iterable[Recovered], seconds: float
) -> None:
    quarters = list(earlier)
    kwh = sum(quarter.kwh for quarter in quarters) + load.cars_ws / 3.6e6
    step.source = "readings" if all(q.source == "readings" for q in quarters) else "sessions"
    step.unknown_seconds = max(0, round(step.unknown_seconds - seconds))
    step.cars_kwh = round(kwh, 3)
    step.cars_kw = round(kwh * 3600 / (seconds + load.measured_seconds), 2)
    # Energy that is spread evenly over a stay shows no peak.
    if read := [q.kwh * 3600 / QUARTER_SECONDS for q in quarters if q.source == "readings"]:
        step.peak_kw = round(max(step.peak_kw or 0, *read), 2)


def _means(seconds: float, *sums: float) -> list[float | None]:
    return [round(total / seconds, 2) + 0 if seconds else None for total in sums]


def _kilo(watts: float | None) -> float | None:
    return None if watts is None else round(watts / 1000, 2)
