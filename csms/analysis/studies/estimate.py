"""A mean over trials, with its 95% confidence interval by Student's t."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from statistics import mean, stdev

CONFIDENCE = 0.95


@dataclass(frozen=True, slots=True)
class Estimate:
    mean: float
    margin: float | None
    """Half the interval's width. One trial gives no interval."""
    trials: int


def estimate(samples: Iterable[float]) -> Estimate | None:
    """From the finite samples, if there are any: a ratio may be undefined in some trial."""
    finite = [float(sample) for sample in samples if math.isfinite(sample)]
    count = len(finite)
    if count < 2:
        return Estimate(finite[0], None, 1) if finite else None
    return Estimate(mean(finite), critical_t(count - 1) * stdev(finite) / math.sqrt(count), count)


@cache
def critical_t(freedom: int) -> float:
    """The t that Student's distribution stays within, either way, with a chance of 95%."""
    low, high = 0.0, math.pi / 2
    for _ in range(52):
        angle = (low + high) / 2
        low, high = (angle, high) if _chance_within(angle, freedom) < CONFIDENCE else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _chance_within(angle: float, freedom: int) -> float:
    """P(|T| < sqrt(freedom) tan(angle)): a finite series for whole degrees of freedom."""
    odd = freedom % 2
    cosine = math.cos(angle)
    term, total = cosine if odd else 1.0, 0.0
    for power in range(odd, freedom - 1, 2):
        total += term
        term *= cosine * cosine * (power + 1) / (power + 2)
    total *= math.sin(angle)
    return (angle + total) * 2 / math.pi if odd else total
