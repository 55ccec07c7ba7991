"""The geometry of a line chart, for the report's template to draw as SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

LEFT, RIGHT, TOP, BOTTOM = 48, 24, 12, 44
_TICKS = 6

Tick = tuple[float, str]


@dataclass(frozen=True, slots=True, eq=False)
class Line:
    name: str
    style: str
    """A class of the report's style sheet."""
    xs: ArrayLike
    ys: ArrayLike


@dataclass(frozen=True, slots=True, kw_only=True)
class Chart:
    """All positions are pixels."""

    title: str
    x_label: str
    width: int
    height: int
    x_ticks: Sequence[Tick]
    y_ticks: Sequence[Tick]
    lines: Sequence[tuple[Line, str]]
    left: int = LEFT
    right: int = RIGHT


def chart(
    title: str,
    x_label: str,
    lines: Sequence[Line],
    x_ticks: Sequence[Tick] | None = None,
    *,
    wide: bool = False,
    from_zero: bool = True,
) -> Chart:
    """An x axis with no ticks of its own starts at 0."""
    width, height = (1000, 300) if wide else (480, 280)
    xs = np.concatenate([np.asarray(line.xs, float) for line in lines])
    ys = np.concatenate([np.asarray(line.ys, float) for line in lines])
    x_ticks = x_ticks or _round_ticks(0.0, xs.max())
    y_ticks = _round_ticks(min(0.0, ys.min()) if from_zero else ys.min(), ys.max())
    x_range = min(xs.min(), x_ticks[0][0]), max(xs.max(), x_ticks[-1][0])

    def across(x: ArrayLike) -> list[float]:
        return _scaled(x, x_range, (LEFT, width - RIGHT))

    def up(y: ArrayLike) -> list[float]:
        return _scaled(y, (y_ticks[0][0], y_ticks[-1][0]), (height - BOTTOM, TOP))

    def points(line: Line) -> str:
        return " ".join(f"{x:g},{y:g}" for x, y in zip(across(line.xs), up(line.ys), strict=True))

    return Chart(
        title=title,
        x_label=x_label,
        width=width,
        height=height,
        x_ticks=[(across([x])[0], label) for x, label in x_ticks],
        y_ticks=[(up([y])[0], label) for y, label in y_ticks],
        lines=[(line, points(line)) for line in lines],
    )


def _scaled(values: ArrayLike, ends: tuple[float, float], pixels: tuple[int, int]) -> list[float]:
    scaled: list[float] = np.interp(np.asarray(values, float), ends, pixels).round(1).tolist()
    return scaled


def _round_ticks(low: float, high: float) -> list[Tick]:
    """Whole numbers, since some of what is drawn is counted."""
    high = max(high, low + 1)
    rough = max(1.0, (high - low) / _TICKS)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * times for times in (1, 2, 5, 10) if power * times >= rough * (1 - 1e-6))
    counts = range(math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6) + 1)
    return [(count * step, f"{count * step:,.0f}") for count in counts]
