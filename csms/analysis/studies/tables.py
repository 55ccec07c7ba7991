"""An experiment's findings as rows for CSV and JSON, and as tables for a terminal."""

import csv
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from rich.table import Table

from csms.analysis.studies.estimate import Estimate
from csms.analysis.studies.runner import Curve, Findings

COLUMNS = ("quantity", "series", "x", "mean", "low", "high", "trials")
_GAP = 2
_DIGITS = 4


def rows(findings: Findings) -> list[dict[str, str | float | None]]:
    """One for each point. `low` and `high` bound its 95% interval, if it has one."""
    return [
        dict(zip(COLUMNS, (quantity, series, x, at.mean, *_bounds(at), at.trials), strict=True))
        for quantity, by_series in findings.curves.items()
        for series, curve in by_series.items()
        for x, at in curve.items()
    ]


def write_csv(findings: Findings, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows(findings))


def tables(findings: Findings, width: int, plus_minus: str = "±") -> Iterator[tuple[str, Table]]:
    """A row for each x and a column for each series, split where `width` would be exceeded."""
    experiment = findings.experiment
    for quantity, by_series in findings.curves.items():
        xs = [x for x in experiment.xs if any(x in curve for curve in by_series.values())]
        first = [experiment.x_label, *(f"{x:g}" for x in xs)]
        places = _places(by_series)
        groups: list[list[list[str]]] = []
        for series, curve in by_series.items():
            column = [series, *(_cell(curve.get(x), places, plus_minus) for x in xs)]
            if not groups or sum(max(map(len, c)) + _GAP for c in [*groups[-1], column]) > width:
                groups.append([first])
            groups[-1].append(column)
        for group in groups:
            heading, *body = zip(*group, strict=True)
            table = Table(box=None, pad_edge=False)
            for name in heading:
                table.add_column(name, justify="right", overflow="fold")
            for cells in body:
                table.add_row(*cells)
            yield quantity, table


def _bounds(at: Estimate) -> tuple[float | None, float | None]:
    return (None, None) if at.margin is None else (at.mean - at.margin, at.mean + at.margin)


def _places(by_series: Mapping[str, Curve]) -> int:
    """Decimal places for a whole table: four digits of its largest mean, two of its smallest."""
    sizes = [abs(at.mean) for curve in by_series.values() for at in curve.values()]
    if all(size.is_integer() for size in sizes) and not any(
        at.margin for curve in by_series.values() for at in curve.values()
    ):
        return 0
    powers = [math.floor(math.log10(size)) for size in sizes if size > 1e-9] or [0]
    for_largest = _DIGITS - 1 - max(powers)
    return max(0, for_largest, min(1 - min(powers), for_largest + 2))


def _cell(at: Estimate | None, places: int, plus_minus: str) -> str:
    if at is None:
        return "-"
    margin = "" if at.margin is None else f" {plus_minus} {at.margin:,.{places}f}"
    return f"{at.mean:z,.{places}f}{margin}"
