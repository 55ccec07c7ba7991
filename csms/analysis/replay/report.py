"""A comparison as one HTML page that needs no network and no scripts."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined

from csms.analysis.replay import summary, verdict
from csms.analysis.replay.chart import Chart, Line, chart
from csms.analysis.replay.compare import Comparison
from csms.analysis.replay.glossary import explained
from csms.analysis.replay.run import Run, left_short
from csms.analysis.replay.timeline import DAY_SECONDS
from mechanisms.market import Floats

_COLOURS, _DASHES = 7, 3
_DAYS_SHOWN = 3
_MOST_POINTS = 1000
_STATIONS_SHOWN = 10


def report(comparison: Comparison, source: summary.Source) -> str:
    styles = {
        run.mechanism: f"c{index % _COLOURS} d{index // _COLOURS % _DASHES}"
        for index, run in enumerate(_controlled(comparison))
    }
    pages = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return pages.from_string(template).render(
        comparison=comparison,
        source=source,
        summary=summary,
        verdict=verdict,
        explained=explained,
        styles={**styles, summary.UNCONTROLLED: "ghost"},
        controlled=list(styles),
        most_kw=_most_kw(comparison),
        busiest=[_busiest_days(comparison, styles, wide=wide) for wide in (True, False)],
        panels=_panels(comparison, styles),
        sweep=_sweep(comparison, styles) if styles and len(comparison.tables) > 1 else [],
        stations=_stations(comparison) if styles else [],
    )


def _panels(comparison: Comparison, styles: Mapping[str, str]) -> list[Chart]:
    anyone_lacks = any(run.unserved for run in _controlled(comparison))
    return [_mean_day(comparison, styles), *([_shares(comparison, styles)] if anyone_lacks else [])]


def _most_kw(comparison: Comparison) -> float:
    """The longest bar among the connections."""
    needs = verdict.needs(comparison, comparison.advice) if comparison.advice else {}
    return max((one.limit_kw for kinds in needs.values() for one in kinds.values()), default=1)


def _controlled(comparison: Comparison, limit_kw: float | None = None) -> list[Run]:
    return summary.rows(comparison, limit_kw or comparison.shown_kw)[:-1]


def _busiest_days(comparison: Comparison, styles: Mapping[str, str], *, wide: bool) -> Chart:
    """A narrow chart has room for the one day."""
    case, timeline = comparison.case, comparison.case.timeline
    busiest = int(np.argmax((comparison.uncontrolled.cars_kw + case.other_kw)[timeline.period]))
    busiest += timeline.period.start
    day = timeline.slots_in(DAY_SECONDS)
    midnight = busiest - round(timeline.week_hours[busiest] % 24 / timeline.slot_hours)
    # The day before may lie across a cut in the timeline, and is then left out.
    earlier = max(0, midnight - day)
    unbroken = timeline.starts[busiest] - timeline.starts[earlier] < 2.1 * DAY_SECONDS
    first = earlier if unbroken and wide else max(0, midnight)
    slots = np.arange(first, min(first + (_DAYS_SHOWN if wide else 1) * day, len(timeline.starts)))
    edges = slots[:: math.ceil(len(slots) / _MOST_POINTS)]

    def line(name: str, style: str, kw: Floats) -> Line:
        highest = np.maximum.reduceat(kw[slots], edges - first)
        return Line(name, style, np.append(edges, slots[-1] + 1).repeat(2)[1:-1], highest.repeat(2))

    lines = [line(summary.UNCONTROLLED, "ghost", comparison.uncontrolled.cars_kw + case.other_kw)]
    if case.other_kw.any():
        lines.append(line("building, less any solar", "other", case.other_kw))
    lines.append(Line("limit", "limit", [first, slots[-1] + 1], [comparison.shown_kw] * 2))
    lines += [
        line(run.mechanism, styles[run.mechanism], run.cars_kw + case.other_kw)
        for run in _controlled(comparison)[::-1]
    ]
    ticks = []
    for count, slot in enumerate(slots[:: max(1, day // 4)]):
        moment = timeline.local(timeline.starts[slot])
        ticks.append((float(slot), f"{moment:%H:%M}" if count % 4 else f"{moment:%a %d %b}"))
    title = f"Power at the grid connection {'around' if wide else 'on'} the busiest day, kW"
    return chart(title, "local time", lines, ticks, wide=wide)


def _mean_day(comparison: Comparison, styles: Mapping[str, str]) -> Chart:
    timeline = comparison.case.timeline
    hours = (timeline.week_hours % 24 + 1e-9).astype(int) % 24

    def line(name: str, style: str, run: Run) -> Line:
        kwh = np.bincount(hours, run.cars_kw, 24) * timeline.slot_hours
        return Line(name, style, np.arange(25).repeat(2)[1:-1], kwh.repeat(2))

    lines = [line(summary.UNCONTROLLED, "ghost", comparison.uncontrolled)]
    lines += [line(r.mechanism, styles[r.mechanism], r) for r in _controlled(comparison)[::-1]]
    ticks = [(float(hour), f"{hour:02}:00") for hour in range(0, 25, 6)]
    return chart("Energy by hour of the day, kWh", "local time", lines, ticks)


def _shares(comparison: Comparison, styles: Mapping[str, str]) -> Chart:
    demand_kwh = comparison.case.demand_kwh
    wanting, ranks = demand_kwh > 0, np.linspace(0, 100, 201)
    lines = [
        Line(
            run.mechanism,
            styles[run.mechanism],
            ranks,
            np.percentile(100 * run.got_kwh[wanting] / demand_kwh[wanting], ranks),
        )
        for run in _controlled(comparison)[::-1]
    ]
    return chart(
        "What each driver got, % of their demand", "% of drivers, worst served first", lines
    )


def _sweep(comparison: Comparison, styles: Mapping[str, str]) -> list[Chart]:
    limits = sorted(comparison.tables)
    measures: dict[str, Callable[[Run], float]] = {
        "Cars short": lambda run: run.short,
        "Energy delivered, % of demand": lambda run: run.delivered_percent,
        "Cars that got nothing": lambda run: run.next_to_nothing,
        "Welfare": lambda run: run.welfare,
    }
    return [
        chart(
            title,
            "connection, kW",
            [
                Line(
                    name,
                    style,
                    limits,
                    [measure(_controlled(comparison, kw)[index]) for kw in limits],
                )
                for index, (name, style) in enumerate(styles.items())
            ],
            from_zero=False,
        )
        for title, measure in measures.items()
    ]


def _stations(comparison: Comparison) -> list[tuple[str, int, list[int]]]:
    """The stations with most cars short: their stays, and that count for each mechanism."""
    short = np.array([left_short(comparison.case, run.got_kwh) for run in _controlled(comparison)])
    stays = defaultdict(list)
    for index, visit in enumerate(comparison.case.visits):
        if visit.station:
            stays[visit.station].append(index)
    rows = [(name, len(own), short[:, own].sum(axis=1).tolist()) for name, own in stays.items()]
    rows.sort(key=lambda row: -sum(row[2]))
    return [row for row in rows[:_STATIONS_SHOWN] if any(row[2])]
