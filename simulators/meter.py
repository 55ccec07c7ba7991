"""The meter at the grid connection. It sees what cars draw, and nothing of what was planned."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from simulators.car import Flow

_ROUNDING = 1e-6


@dataclass(frozen=True, slots=True)
class Load:
    """The site's draw at one moment. `amps` are on L1, L2 and L3."""

    time: float
    kw: float
    amps: tuple[float, ...]


class SiteMeter:
    """Checks the limits at every change of any car's draw, however briefly it lasts.

    Between changes a draw is steady or falling, so no peak can hide there.
    """

    def __init__(
        self, volts: float = 230.0, *, limit_kw: float = math.inf, limit_amps: float = math.inf
    ) -> None:
        self.volts = volts
        self.limit_kw = limit_kw
        self.limit_amps = limit_amps
        self.peak_kw = 0.0
        self.peak_amps = 0.0
        self.overloads: list[Load] = []
        """The load at the start of each spell above a limit."""
        self._overloaded = False
        self._flows: dict[Hashable, tuple[Flow, Sequence[int]]] = {}
        self._finished_kwh = 0.0

    def record(self, source: Hashable, flow: Flow, wiring: Sequence[int]) -> None:
        """`source` draws `flow` from its start on. `wiring` is the site phase of each terminal."""
        now = flow.start
        if self._overloaded:  # A taper may have ended the spell since the last change.
            self._overloaded = self._exceeds(self.load(now))
        if source in self._flows:
            last, _ = self._flows.pop(source)
            self._finished_kwh += last.stored_kwh(now) - last.start_kwh
        if flow.start_kw:
            self._flows[source] = (flow, wiring[: flow.phases])

        load = self.load(now)
        self.peak_kw = max(self.peak_kw, load.kw)
        self.peak_amps = max(self.peak_amps, *load.amps)
        was_overloaded, self._overloaded = self._overloaded, self._exceeds(load)
        if self._overloaded and not was_overloaded:
            self.overloads.append(load)

    def load(self, now: float) -> Load:
        phase_kw = [0.0, 0.0, 0.0]
        for flow, phases in self._flows.values():
            kw = flow.kw(now) / len(phases)
            for phase in phases:
                phase_kw[phase] += kw
        return Load(now, sum(phase_kw), tuple(kw * 1000 / self.volts for kw in phase_kw))

    def energy_kwh(self, now: float) -> float:
        running = (flow.stored_kwh(now) - flow.start_kwh for flow, _ in self._flows.values())
        return self._finished_kwh + sum(running)

    def _exceeds(self, load: Load) -> bool:
        return load.kw > self.limit_kw + _ROUNDING or max(load.amps) > self.limit_amps + _ROUNDING
