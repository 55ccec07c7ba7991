"""The meters at the grid connection and each fuse below it. They see what cars draw, not plans."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

from simulators.car import Flow

MAIN = "main"

_ROUNDING = 1e-6


@dataclass(frozen=True, slots=True)
class Circuit:
    """A fuse below the site's own. `limit_amps` is for each phase."""

    id: str
    parent: str = MAIN
    limit_amps: float = math.inf
    limit_kw: float = math.inf


@dataclass(frozen=True, slots=True)
class Load:
    """A circuit's draw at one moment, negative if it feeds back. `amps` are on L1, L2 and L3."""

    time: float
    kw: float
    amps: tuple[float, ...]
    circuit: str = MAIN


@dataclass(frozen=True, slots=True)
class _Branch:
    flow: Flow
    lines: Sequence[int]
    amps_per_kw: float
    circuits: tuple[str, ...]


class SiteMeter:
    """Checks the limits at every change of any car's draw, however briefly it lasts.

    Between changes a draw is steady or falling, so no peak can hide there. Charging and discharge
    are each held against the limits alone, because either may stop at any moment.
    """

    def __init__(
        self,
        volts: float = 230.0,
        *,
        limit_kw: float = math.inf,
        limit_amps: float = math.inf,
        export_limit_kw: float = math.inf,
        circuits: Iterable[Circuit] = (),
    ) -> None:
        self.volts = volts
        self.export_limit_kw = export_limit_kw
        self.circuits = {c.id: c for c in (Circuit(MAIN, MAIN, limit_amps, limit_kw), *circuits)}
        self.peak_kw = 0.0
        self.peak_amps = 0.0
        self.peak_export_kw = 0.0
        self.overloads: list[Load] = []
        """The charging or the discharge on a circuit, at the start of each spell above a limit."""
        self._overloaded: set[tuple[str, int]] = set()
        self._branches: dict[Hashable, _Branch] = {}
        self._finished_kwh = {1: 0.0, -1: 0.0}

    def record(
        self,
        source: Hashable,
        flow: Flow,
        wiring: Sequence[int],
        circuit: str = MAIN,
        volts: float | None = None,
    ) -> None:
        """`source` draws `flow` from its start on. `wiring` is the site phase of each terminal.

        Two terminals are one phase between two lines, and its whole current flows in both.
        """
        now = flow.start
        # A taper may have ended a spell since the last change.
        self._overloaded = {
            (name, sign)
            for name, sign in self._overloaded
            if self._exceeds(self.load(now, name, sign))
        }
        if last := self._branches.pop(source, None):
            self._finished_kwh[last.flow.sign] += last.flow.grid_kwh(now)
        if not flow.start_kw:
            return
        lines = wiring if len(wiring) == 2 else wiring[: flow.phases]
        amps_per_kw = 1000 / (volts or self.volts) / flow.phases
        path = self._path(circuit)
        self._branches[source] = _Branch(flow, lines, amps_per_kw, path)
        for name in path:
            load = self.load(now, name, flow.sign)
            if name == MAIN:
                self.peak_kw = max(self.peak_kw, load.kw)
                self.peak_amps = max(self.peak_amps, *load.amps)
                self.peak_export_kw = max(self.peak_export_kw, -load.kw)
            if self._exceeds(load) and (name, flow.sign) not in self._overloaded:
                self._overloaded.add((name, flow.sign))
                self.overloads.append(load)

    def load(self, now: float, circuit: str = MAIN, sign: int | None = None) -> Load:
        """The net load, or with a `sign` only the charging (1) or only the discharge (-1)."""
        total_kw, amps = 0.0, [0.0, 0.0, 0.0]
        for branch in self._branches.values():
            if circuit in branch.circuits and sign in (None, branch.flow.sign):
                kw = branch.flow.kw(now) * branch.flow.grid_share
                total_kw += kw
                for line in branch.lines:
                    amps[line] += kw * branch.amps_per_kw
        return Load(now, total_kw, tuple(amps), circuit)

    def energy_kwh(self, now: float) -> float:
        """All that has been drawn for cars, with nothing taken off for what they gave back."""
        return self._moved_kwh(now, 1)

    def exported_kwh(self, now: float) -> float:
        return abs(self._moved_kwh(now, -1))

    def _moved_kwh(self, now: float, sign: int) -> float:
        flows = (branch.flow for branch in self._branches.values())
        return self._finished_kwh[sign] + sum(f.grid_kwh(now) for f in flows if f.sign == sign)

    def _path(self, circuit: str) -> tuple[str, ...]:
        return (MAIN,) if circuit == MAIN else (circuit, *self._path(self.circuits[circuit].parent))

    def _exceeds(self, load: Load) -> bool:
        circuit = self.circuits[load.circuit]
        return (
            abs(load.kw) > circuit.limit_kw + _ROUNDING
            or max(map(abs, load.amps)) > circuit.limit_amps + _ROUNDING
            or -load.kw > self.export_limit_kw + _ROUNDING
        )
