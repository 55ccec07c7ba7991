"""What the demo shows in a terminal: the live car park, and the summary at the end."""

import asyncio
import math
from bisect import bisect_right
from datetime import datetime
from zoneinfo import ZoneInfo

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from csms.demo.run import Summary
from simulators.carpark import CarPark
from simulators.chargers.engine import Charger
from simulators.chargers.station import State
from simulators.scenario import Scenario

_FRAMES_PER_SECOND = 8
_FULL_CELL = 38
_SHORT_CELL = 25
_AXIS_WIDTH = 8
_LINES_BESIDE_CHART_AND_BAYS = 7
_PLAIN = str.maketrans("▁▂▃▄▅▆▇█▔░━┄→", "___#####-.=.>")
_RANKS = (State.CHARGING, State.HELD, State.PLUGGED, State.SATISFIED, State.EMPTY)
_STYLES = {State.CHARGING: "green", State.HELD: "yellow", State.SATISFIED: "cyan"}


class LiveView:
    """The load against the limit over time, and every bay, as the simulated hardware has them."""

    def __init__(self, console: Console, scenario: Scenario, mechanism: str, speed: float) -> None:
        self._console = console
        self._scenario = scenario
        self._mechanism = mechanism
        self._speed = speed
        self._zone = ZoneInfo(scenario.timezone)
        self._start, self._end = scenario.start, scenario.end
        self._uncontrolled = [(load.time, load.kw) for load in scenario.uncontrolled_loads()]
        self._uncontrolled_peak_kw = max(kw for _, kw in self._uncontrolled)
        self._lends = any(stay.battery for stay in scenario.stays)
        self._measured: list[tuple[float, float]] = []
        self._address = ""

    def announce(self, address: str) -> None:
        self._address = address

    async def watch(self, park: CarPark) -> None:
        """Draw until cancelled, and leave the finished chart on the screen."""
        with Live(console=self._console, auto_refresh=False, redirect_stdout=False) as live:
            try:
                while True:
                    live.update(self.render(park), refresh=True)
                    speed = getattr(asyncio.get_running_loop(), "speed", None) or self._speed
                    await asyncio.sleep(min(speed, self._speed) / _FRAMES_PER_SECOND)
            finally:
                live.update(self.render(park, with_bays=False))

    def render(self, park: CarPark, *, with_bays: bool = True) -> RenderableType:
        now = park.clock()
        self._measured.append((now, park.meter.load(now).kw))
        width, height = self._console.size
        invitation = self._invitation(park, width) if with_bays else []
        free_lines = height - _LINES_BESIDE_CHART_AND_BAYS - len(invitation)
        least_chart = max(2, min(6, free_lines // 2))
        bays = self._bays(park, width, max(1, free_lines - least_chart)) if with_bays else []
        chart_lines = max(least_chart, min(12, free_lines - len(bays)))
        lines = [
            *invitation,
            *self._heading(park, now),
            *self._chart(now, max(10, width - _AXIS_WIDTH - 1), chart_lines),
            Text(),
            *bays,
        ]
        for line in lines:
            line.truncate(width, overflow="crop")
            if self._console.options.ascii_only:
                line.plain = line.plain.translate(_PLAIN).encode("ascii", "replace").decode()
        return Group(*lines)

    def _invitation(self, park: CarPark, width: int) -> list[Text]:
        if not self._address:
            return []
        over = len(park.delivered_kwh) == len(self._scenario.stays)
        words = (
            "The last car has left. Ctrl-C closes these pages and shows the summary:"
            if over
            else "Watch in a browser, and take over a car as its driver:"
        )
        parts = (self._address[at : at + width] for at in range(0, len(self._address), width))
        return [Text(words), *(Text(part, f"bold cyan link {self._address}") for part in parts)]

    def _heading(self, park: CarPark, now: float) -> list[Text]:
        scenario, load = self._scenario, park.meter.load(now)
        per_phase = f" of {scenario.limit_amps:g}" if scenario.limit_amps < math.inf else ""
        overloads, exported_kwh = len(park.meter.overloads), sum(park.exported_kwh.values())
        return [
            Text.assemble(
                (f"{self._local(now):%a %H:%M}", "bold reverse"),
                (f"  {scenario.name}", "bold"),
                f"   {self._mechanism}   {park.rate.price:.2f} {scenario.currency}/kWh",
            ),
            Text.assemble(
                _bar(abs(load.kw) / scenario.most_kw, 16, "magenta" if load.kw < 0 else "green"),
                (f" {load.kw:5.1f}", "bold"),
                f" of {scenario.most_kw:g} kW   ",
                *(f"L{phase} {amps:3.0f}  " for phase, amps in enumerate(load.amps, 1)),
                f"{per_phase} A".lstrip(),
            ),
            Text.assemble(
                f"{len(park.parked)} parked, {len(park.delivered_kwh)} gone   ",
                f"{park.energy_kwh:.0f} kWh",
                (f", {exported_kwh:.0f} back," if exported_kwh else "", "magenta"),
                f" for {park.cost:.2f} {scenario.currency}   ",
                f"{park.tally.profiles_accepted} profiles   ",
                (f"{overloads} overloads", "bold red" if overloads else "green"),
            ),
        ]

    def _chart(self, now: float, width: int, height: int) -> list[Text]:
        step_s = (self._end - self._start) / width
        times = [self._start + (column + 0.5) * step_s for column in range(width)]
        limit_kw = self._scenario.most_kw
        # The limit falls on the top edge of a row, so that a bar which reaches it fills that row.
        # It is at least half way up, even if that cuts off the uncontrolled peak.
        share = limit_kw / max(limit_kw, self._uncontrolled_peak_kw)
        limit_rows = max(height // 2, math.floor(height * share))
        row_kw = limit_kw / limit_rows
        real = [_at(self._measured, time) / row_kw if time <= now else 0.0 for time in times]
        ghost = [_at(self._uncontrolled, time) / row_kw for time in times]
        lines = []
        for row in reversed(range(height)):
            at_limit = row + 1 == limit_rows
            label = f"{(row + 1) * row_kw:.0f} kW" if at_limit or row + 1 == height else ""
            line = Text.assemble((f"{label:>{_AXIS_WIDTH - 1}} ", "red" if at_limit else "dim"))
            for real_rows, ghost_rows in zip(real, ghost, strict=True):
                if (eighths := round((abs(real_rows) - row) * 8)) > 0:
                    line.append(
                        "▁▂▃▄▅▆▇█"[min(eighths, 8) - 1], "magenta" if real_rows < 0 else "green"
                    )
                elif at_limit:
                    line.append("▔", "red")
                else:
                    line.append("░" if ghost_rows - row >= 0.5 else " ", "dim")
            lines.append(line)
        legend = Text.assemble(
            " " * _AXIS_WIDTH,
            ("█", "green"),
            " metered   ",
            Text.assemble(("█", "magenta"), " fed back   ") if self._lends else "",
            ("▔", "red"),
            " limit   ",
            ("░", "dim"),
            f" without control, up to {self._uncontrolled_peak_kw:.0f} kW",
        )
        return [*lines, self._time_axis(width, step_s), legend]

    def _time_axis(self, width: int, step_s: float) -> Text:
        every_h = next((h for h in (1, 2, 3, 6, 12) if h * 3600 / step_s >= 8), 24)
        axis = ""
        for column in range(width - 5):
            left, right = (self._local(self._start + n * step_s) for n in (column, column + 1))
            ticks = {(moment.date(), moment.hour // every_h) for moment in (left, right)}
            if len(ticks) == 2 and column >= len(axis):
                hour = right.hour // every_h * every_h
                label = f"{hour:02}:00" if hour else f"{right:%a %d}"
                axis = f"{axis:<{column}}{label} "
        return Text(" " * _AXIS_WIDTH + axis, "dim")

    def _bays(self, park: CarPark, width: int, most_lines: int) -> list[Text]:
        """Every bay in full if there is room, or else in short, or else only the busiest."""
        bays = [(c, n) for c in park.chargers.values() for n in c.station.connectors]
        for cell_width in (_FULL_CELL, _SHORT_CELL):
            columns = max(1, (width + 2) // (cell_width + 2))
            if len(bays) <= columns * most_lines:
                break
        hidden = 0
        if len(bays) > columns * most_lines:
            busiest = sorted(bays, key=lambda b: _RANKS.index(b[0].station.connectors[b[1]].state))
            kept = set(busiest[: columns * most_lines - 1])
            hidden, bays = len(bays) - len(kept), [bay for bay in bays if bay in kept]
        cells = [self._bay(park, *bay, in_full=cell_width == _FULL_CELL) for bay in bays]
        if hidden:
            cells.append(Text(f"and {hidden} more bays", "dim"))
        for cell in cells:
            cell.truncate(cell_width, pad=True)
        rows = math.ceil(len(cells) / columns)
        return [Text("  ").join(cells[row::rows]) for row in range(rows)]

    def _bay(self, park: CarPark, charger: Charger, number: int, *, in_full: bool) -> Text:
        connector, now = charger.station.connectors[number], park.clock()
        name = f"{charger.spec.id[-7:]:<7} "
        stay = park.parked.get((charger.spec.id, number))
        if stay is None:
            return Text(f"{name}empty", "dim")
        kw, taken_kwh = connector.flow.kw(now), connector.taken_kwh(now)
        wanted_kwh = stay.car.demand_kwh
        # The server may stop a car a few Wh before it would stop by itself.
        done = not kw and wanted_kwh - taken_kwh < 0.05
        state = State.SATISFIED if done else connector.state
        style = "magenta" if kw < 0 else _STYLES.get(state, "")
        cell = Text.assemble(
            name,
            (f"{kw:4.{0 if kw < -9.9 else 1}f} kW " if kw else f"{state.value[:7]:<7} ", style),
            _bar(taken_kwh / wanted_kwh if wanted_kwh else 1, 6 if in_full else 8, style),
        )
        if in_full:
            cell.append(f" {taken_kwh:2.0f}/{wanted_kwh:<2.0f}kWh ")
            cell.append(f"→{self._local(stay.departure):%H:%M}", "dim")
        return cell

    def _local(self, time: float) -> datetime:
        return datetime.fromtimestamp(time, self._zone)


def _at(series: list[tuple[float, float]], time: float) -> float:
    """The last value at or before that time."""
    index = bisect_right(series, (time, math.inf))
    return series[index - 1][1] if index else 0.0


def _bar(share: float, width: int, style: str) -> Text:
    filled = round(max(0.0, min(1.0, share)) * width)
    return Text.assemble(("━" * filled, style), ("┄" * (width - filled), "dim"))


def summary_table(summary: Summary) -> RenderableType:
    s = summary
    kept_kwh = s.energy_kwh - s.exported_kwh
    share = kept_kwh / s.demand_kwh if s.demand_kwh else 1.0
    exports = ", ".join(f"{kwh:.1f} over {v}" for v, kwh in s.exported_kwh_by_version.items())
    books = "the ledger agrees" if s.ledger_balanced else f"but the ledger has {s.ledger_total:.2f}"
    rows = {
        "Sessions": f"{s.sessions} of {s.stays} stays, over OCPP {', '.join(s.ocpp_versions)}",
        "Energy": f"{kept_kwh:.1f} kWh, {share:.1%} of the {s.demand_kwh:.1f} kWh wanted",
        **({"Export": f"{s.exported_kwh:.1f} kWh: {exports}"} if s.exported_kwh else {}),
        "Charged": f"{s.stayed_and_charged} of the {s.stayed} cars that stayed as stated",
        "Cost": f"{s.cost:.2f} {s.currency} at the tariff",
        "Payments": f"{s.payments:.2f} {s.currency} from drivers; {books}",
        "Peak": f"{s.peak_kw:.1f} kW, against {s.uncontrolled_peak_kw:.1f} kW without control",
        "Limit": f"{s.limit_kw:g} kW, with {s.overloads} overloads",
        "Profiles": f"{s.profiles_sent} sent, {s.profiles_rejected} rejected",
    }
    if due := s.promises_kept + s.promises_declined + s.promises_broken:
        rows["Promises"] = (
            f"{due} fell due: {s.promises_kept} kept, {s.promises_broken} broken,"
            f" {s.promises_declined} to cars that were full or tapering"
        )
    if s.faults:
        rows["Faults"] = ", ".join(f"{kind} {count}" for kind, count in s.faults.items())
    if s.disobedient:
        rows["Obedience"] = (
            f"{s.overloads_among_obedient} overloads without {', '.join(s.disobedient)},"
            " which break their limits"
        )
    if s.alerts:
        rows["Alerts"] = f"{s.alerts} still stand"
    table = Table.grid(padding=(0, 2))
    for name, value in rows.items():
        table.add_row(Text(name, "bold"), Text(value))
    return Group(Text(f"{s.scenario} under {s.mechanism}", "bold"), table)
