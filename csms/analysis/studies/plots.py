"""An experiment's findings as a figure, with a panel for each quantity."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from csms.analysis.studies.experiment import Experiment
from csms.analysis.studies.runner import Curve, Findings

# Okabe and Ito's colours, which stay apart for colour-blind readers. Markers and dashes differ too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
_MARKERS = "os^DvPX*<>h"
_DASHES = ((), (5, 2), (1, 1.5), (6, 2, 1, 2), (3, 1, 1, 1, 1, 1))
_MOST_TICKS = 12
_MOST_MARKERS = 25


def figure(findings: Findings) -> Figure:
    """Lines are means and bands are 95% intervals. A series looks the same in every panel."""
    panels = max(1, len(findings.curves))
    columns = 2 if panels == 4 else min(panels, 3)
    rows = math.ceil(panels / columns)
    width = max(7.0, 4.8 * columns)
    drawn = Figure(figsize=(width, 3.5 * rows + 1.2), dpi=150, layout="constrained")
    names = dict.fromkeys(series for curves in findings.curves.values() for series in curves)
    styles = {series: _style(index) for index, series in enumerate(names)}
    lines: dict[str, Artist] = {}
    for index, (quantity, curves) in enumerate(findings.curves.items(), 1):
        axes = drawn.add_subplot(rows, columns, index)
        lines |= _draw(axes, curves, styles)
        _frame(axes, findings.experiment, quantity, curves)

    title = textwrap.fill(findings.experiment.title, int(width * 10))
    if findings.trials > 1:
        title += f"\nmean of {findings.trials} trials, with 95% confidence bands"
    drawn.suptitle(title, fontsize=12)
    if lines:
        drawn.legend(
            lines.values(),
            lines.keys(),
            loc="outside lower center",
            ncols=max(1, min(len(lines), int(width * 12 / (max(map(len, lines)) + 10)))),
            frameon=False,
            handlelength=3.5,
        )
    return drawn


def _style(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "dashes": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "none",  # Series that coincide show through each other.
        "markersize": 6,
        "linewidth": 1.6,
    }


def _draw(
    axes: Axes, curves: Mapping[str, Curve], styles: Mapping[str, dict[str, Any]]
) -> dict[str, Artist]:
    lines: dict[str, Artist] = {}
    for series, curve in curves.items():
        xs = sorted(curve)
        means = [curve[x].mean for x in xs]
        every = math.ceil(len(xs) / _MOST_MARKERS)
        (lines[series],) = axes.plot(xs, means, markevery=every, **styles[series])
        if any(curve[x].margin for x in xs):
            low = [curve[x].mean - (curve[x].margin or 0) for x in xs]
            high = [curve[x].mean + (curve[x].margin or 0) for x in xs]
            axes.fill_between(xs, low, high, color=styles[series]["color"], alpha=0.15, lw=0)
    return lines


def _frame(axes: Axes, experiment: Experiment, quantity: str, curves: Mapping[str, Curve]) -> None:
    xs = sorted(experiment.xs)
    axes.set_title(textwrap.fill(quantity, 48), loc="left", fontsize=10.5, fontweight="bold")
    axes.set_xlabel(experiment.x_label)
    axes.ticklabel_format(useOffset=False)
    if experiment.log_y and any(at.mean > 0 for curve in curves.values() for at in curve.values()):
        axes.set_yscale("log")
    if experiment.log_x:
        axes.set_xscale("log")
        if len(xs) <= _MOST_TICKS:
            axes.set_xticks(xs, [f"{x:g}" for x in xs])
            axes.set_xticks([], minor=True)
    elif all(float(x).is_integer() for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.grid(color="#e3e3e3", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
