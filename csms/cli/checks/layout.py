"""A site's circuits, what hangs on each phase, and how many cars its limits can feed."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import highspy

from csms.config import MAIN_CIRCUIT, Config
from csms.config.connectors import Connector, connectors_of
from mechanisms.circuits import LINES, Wiring


@dataclass(frozen=True, slots=True, kw_only=True)
class Branch:
    id: str
    limit_amps: float | None
    limit_kw: float | None
    phases: dict[str, list[str]]
    """The connectors on this circuit itself that count on each phase."""
    circuits: list["Branch"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Layout:
    name: str
    connectors: int
    cars_at_minimum: int
    circuit: Branch


def layout_of(config: Config) -> Layout:
    wiring = config.wiring()
    connectors = list(connectors_of(config, wiring))
    phases: dict[str, dict[str, list[str]]] = defaultdict(lambda: {line: [] for line in LINES})
    for connector in connectors:
        for line in connector.charger.lines(connector.number):
            phases[connector.charger.feed][line].append(connector.name)
    children = defaultdict(list)
    for circuit in wiring.circuits.values():
        children[circuit.parent].append(circuit.id)

    def branch(name: str) -> Branch:
        return Branch(
            id=name,
            limit_amps=wiring.circuits[name].limit_amps,
            limit_kw=wiring.circuits[name].limit_kw,
            phases=phases[name],
            circuits=[branch(child) for child in children[name]],
        )

    return Layout(
        name=config.site.name,
        connectors=len(connectors),
        cars_at_minimum=_cars_at_minimum(connectors, wiring),
        circuit=branch(MAIN_CIRCUIT),
    )


def _cars_at_minimum(connectors: list[Connector], wiring: Wiring) -> int:
    """The most, if each uses all of its charger's phases. A default current is always reserved."""
    alike = Counter(
        (c.charger.default_amps or 0, c.charger.least_amps, tuple(sorted(c.loads.items())))
        for c in connectors
    )
    if not alike:
        return 0
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.silent()
    counts, terms = [], defaultdict(list)
    for (default, least, loads), count in alike.items():
        charging = solver.addIntegral(lb=count if default else 0, ub=count)
        counts.append(charging)
        for limit, weight in loads:
            terms[limit].append((default or least) * weight * charging)
    for limit, drawn in terms.items():
        solver.addConstr(solver.qsum(drawn) <= wiring.limits[limit])
    solver.maximize(solver.qsum(counts))
    return round(solver.getObjectiveValue())
