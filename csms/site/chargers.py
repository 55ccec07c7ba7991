"""Chargers and their connectors."""

from dataclasses import dataclass, field

from csms.site.events import Boot, Standing, Status
from csms.site.profiles import Form, Holding, Unit

MAX_CONNECTORS = 64


@dataclass(frozen=True, slots=True, kw_only=True)
class Capabilities:
    """What a charger says that it can do. `None` is unknown, which is not "no"."""

    units: tuple[Unit, ...] | None = None
    max_periods: int | None = None
    max_stack_level: int | None = None
    connectors: int | None = None


@dataclass(slots=True, kw_only=True)
class Connector:
    status: Status | None = None
    error: str = ""
    holding: Holding = field(default_factory=Holding)


@dataclass(slots=True, kw_only=True, eq=False)
class Charger:
    id: str
    standing: Standing
    boot: Boot = field(default_factory=Boot)
    protocol: str = ""
    status: Status | None = None
    error: str = ""
    connectors: dict[int, Connector] = field(default_factory=dict)

    capabilities: Capabilities | None = None
    form: Form | None = None
    """The form in which it last took a limit."""
    default_amps: int | None = None
    """The acknowledged default on all its connectors. With none, a new car is not limited."""
    deviations: dict[str, int] = field(default_factory=dict)

    def deviate(self, kind: str) -> None:
        """Count one departure from the specification."""
        self.deviations[kind] = self.deviations.get(kind, 0) + 1
