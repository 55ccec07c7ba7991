"""The site's wiring: a tree of circuits, flattened to limits that are linear in each car's amps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

LINES = ("L1", "L2", "L3")

Loads = Mapping[str, int]
"""What one amp at a connector adds to each limit: 1 on a phase, some watts on a power limit."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Circuit:
    """A fuse or a cable. `limit_amps` holds on each phase, `limit_kw` on all together."""

    id: str
    parent: str | None = None
    limit_amps: float | None = None
    limit_kw: float | None = None


def phase_limit(circuit: str, line: str) -> str:
    return f"{circuit}/{line}"


def power_limit(circuit: str) -> str:
    return f"{circuit}/W"


def is_power_limit(name: str) -> bool:
    return name.endswith("/W")


class Wiring:
    """`limits` holds whole amps for each phase and whole watts for each power limit."""

    def __init__(self, circuits: Iterable[Circuit]) -> None:
        self.circuits = {circuit.id: circuit for circuit in circuits}
        self.limits: dict[str, int] = {}
        for circuit in self.circuits.values():
            self.path(circuit.id)
            if circuit.limit_amps is not None:
                for line in LINES:
                    self.limits[phase_limit(circuit.id, line)] = int(circuit.limit_amps)
            if circuit.limit_kw is not None:
                self.limits[power_limit(circuit.id)] = int(circuit.limit_kw * 1000 + 1e-6)

    def path(self, circuit: str) -> list[str]:
        """A circuit and all that feed it, up to the grid connection."""
        path: list[str] = []
        step: str | None = circuit
        while step is not None:
            if step in path:
                raise ValueError(f"circuit {step!r} feeds itself: {' -> '.join([*path, step])}")
            if step not in self.circuits:
                raise ValueError(
                    f"no circuit is called {step!r}; there is {', '.join(self.circuits)}"
                )
            path.append(step)
            step = self.circuits[step].parent
        return path

    def loads(self, circuit: str, lines: Iterable[str], watts_per_amp: int) -> Loads:
        """The loads of a connector on these site phases.

        A load between two phases counts in full on both. Currents are added as plain numbers,
        which never gives less than adding them as vectors.
        """
        loads = {}
        for step in self.path(circuit):
            loads.update({phase_limit(step, line): 1 for line in lines})
            loads[power_limit(step)] = watts_per_amp
        return {name: weight for name, weight in loads.items() if name in self.limits}
