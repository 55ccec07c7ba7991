"""On which lines a site meter follows a car whose limit is stepped up and down. No I/O."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import Literal

Amps = tuple[float, float, float]
Sign = Literal[1, 0, -1]
Doubt = Literal["car", "other_cars", "few_readings", "noise"]

PATTERN = tuple(level == "H" for level in "LHLHHLHLLHLHLLHLHHLHLHLH")
"""Whether each hold is at the high limit. It is uneven, so that neither a meter that lags nor a
machine that cycles keeps time with it, and a hold that repeats shows how still the building is."""
LEAST_STEP_AMPS = 3.0
_MOVED_AMPS = 1.5
_TOLERANCE = 0.3
"""Of a step. It covers the voltage, the power factor and both meters' errors."""
_LEAD = 7
"""A line is believed at this score. A step that agrees adds 1, and the rest take away:"""
_CONTRADICTION, _MOVED_ALONE, _MISFIT, _UNSTEADY = 3, 2, 1, 1
_SIGNS: tuple[Sign, ...] = (1, 0, -1)


@dataclass(frozen=True)
class Hold:
    """What was measured while one limit was held."""

    car: Amps
    """On the charger's own terminals."""
    meter: Sequence[Amps]
    """The meter's readings on L1, L2 and L3, once the car had settled."""
    others_changed: bool = False
    """Another car changed since the hold before. It may have been given the very room that this
    one gave up, so it is not chance, and no number of steps would average it out."""

    @cached_property
    def level(self) -> list[float]:
        return [median(line) for line in zip(*self.meter, strict=True)]


@dataclass(frozen=True, slots=True)
class Response:
    terminals: tuple[int, ...]
    """Those on which the car followed the steps. They move together, so cannot be told apart."""
    signs: tuple[Sign, ...]
    """Whether each line rose with the car, stayed, or fell. One entry if there is only a total."""
    blank: tuple[int, ...] = field(default=(), compare=False)
    """The lines that always read exactly 0, as one that is not measured does."""


@dataclass(frozen=True, slots=True)
class Unclear:
    why: Doubt
    lacking: int
    """At least so many more steps would be needed."""
    ratio: float | None = None
    """The meter's total change over the car's, if that was the same at every step."""


class _Step:
    """From one hold to the next."""

    def __init__(self, before: Hold, after: Hold) -> None:
        self.others_changed = after.others_changed
        car = [b - a for a, b in zip(before.car, after.car, strict=True)]
        self.terminals = tuple(n for n, amps in enumerate(car) if abs(amps) >= _MOVED_AMPS)
        way = 1 if sum(car) >= 0 else -1
        self._sizes = [way * car[n] for n in self.terminals]
        self.is_clear = min(self._sizes, default=0) >= LEAST_STEP_AMPS
        self._meter = [way * (b - a) for a, b in zip(before.level, after.level, strict=True)]

    def sizes(self, line: int | None) -> list[float]:
        """What a line that carries the car could change by. `None` is the total."""
        return [sum(self._sizes)] if line is None else self._sizes

    def meter(self, line: int | None) -> float:
        """Positive if it went the way that the car did."""
        return sum(self._meter) if line is None else self._meter[line]

    def shows(self, line: int | None) -> Sign | None:
        change, sizes = self.meter(line), self.sizes(line)
        if abs(change) <= _TOLERANCE * min(sizes):
            return 0
        if (1 - _TOLERANCE) * min(sizes) <= abs(change) <= (1 + _TOLERANCE) * max(sizes):
            return 1 if change > 0 else -1
        return None


def respond(holds: Sequence[Hold], *, by_phase: bool) -> Response | Unclear:
    """Each line is judged alone, and all must be clear."""
    every = [_Step(before, after) for before, after in pairwise(holds)]
    alone = [step for step in every if not step.others_changed]
    kinds = Counter(step.terminals for step in alone if step.is_clear)
    terminals = max(kinds, key=kinds.__getitem__, default=())
    steps = [step for step in alone if step.is_clear and step.terminals == terminals]
    rests = [step for step in alone if not step.terminals]
    lines = (0, 1, 2) if by_phase else (None,)
    scored = [_score(line, steps, rests, holds) for line in lines] if steps else []
    lacking = _LEAD - min((score for score, _ in scored), default=0)
    if lacking <= 0:
        blank = tuple(n for n in range(3) if not any(any(_values(h, n)) for h in holds))
        return Response(terminals, tuple(sign for _, sign in scored), blank)
    if len(steps) >= _LEAD or lacking > _LEAD - len(steps) + _CONTRADICTION:
        return Unclear("noise", lacking, _steady_ratio(steps))
    if len(every) - len(alone) > len(every) / 4:
        return Unclear("other_cars", lacking)
    if len(every) >= 3 and len(steps) < len(alone) / 2:
        return Unclear("car", lacking)
    return Unclear("few_readings", lacking)


def _score(
    line: int | None, steps: Sequence[_Step], rests: Sequence[_Step], holds: Sequence[Hold]
) -> tuple[int, Sign]:
    still_amps = _TOLERANCE * median(min(step.sizes(line)) for step in steps)
    spreads = (max(values) - min(values) for values in (_values(hold, line) for hold in holds))
    shown = Counter(step.shows(line) for step in steps)
    best = max(_SIGNS, key=shown.__getitem__)
    against = (
        _CONTRADICTION * (len(steps) - shown[best] - shown[None])
        + _MISFIT * shown[None]
        + _MOVED_ALONE * sum(abs(rest.meter(line)) > still_amps for rest in rests)
        + _UNSTEADY * sum(spread > 2 * still_amps for spread in spreads)
    )
    return shown[best] - against, best


def _steady_ratio(steps: Sequence[_Step]) -> float | None:
    ratios = [step.meter(None) / step.sizes(None)[0] for step in steps]
    usual = median(ratios)
    steady = len(ratios) >= 4 and all(abs(ratio - usual) < 0.15 * abs(usual) for ratio in ratios)
    return usual if steady and abs(abs(usual) - 1) > _TOLERANCE / 2 else None


def _values(hold: Hold, line: int | None) -> list[float]:
    return [sum(amps) if line is None else amps[line] for amps in hold.meter]
