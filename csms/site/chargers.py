"""Chargers and their connectors."""

from dataclasses import dataclass, field

from csms.site.clocks import ChargerClock
from csms.site.events import Boot, RegistrationStatus, Status
from csms.site.profiles import Holding, ProfileVariant, Unit

MAX_CONNECTORS = 64
MAX_KINDS = 100

Bay = tuple[str, int]
"""A charger's id and one of its connectors."""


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
    status_at: float = 0.0
    error: str = ""
    holding: Holding = field(default_factory=Holding)
    last_undated: int = 0
    """The last session that started here without a usable timestamp, and has stopped."""


@dataclass(slots=True, kw_only=True, eq=False)
class Charger:
    id: str
    standing: RegistrationStatus
    boot: Boot = field(default_factory=Boot)
    protocol: str = ""
    status: Status | None = None
    error: str = ""
    connectors: dict[int, Connector] = field(default_factory=dict)

    capabilities: Capabilities | None = None
    form: ProfileVariant | None = None
    """The form in which it last took a limit."""
    default_amps: int | None = None
    """The acknowledged default on all its connectors. With none, a new car is not limited."""
    distrusted: bool = False
    """It has been measured above its limit, and not since seen to obey one."""
    stillborn: int = 0
    """Sessions in a row that ended at once, as some do under a default of 0 A."""
    needs_nonzero_default: bool = False
    skipped_steps: dict[str, float] = field(default_factory=dict)
    """Set-up steps after which it dropped the connection, and when."""
    clock: ChargerClock = field(default_factory=ChargerClock)
    discharges: bool = False
    """Its protocol can ask for discharge."""
    deviations: dict[str, int] = field(default_factory=dict)

    def forget_profiles(self) -> None:
        """Count it at its rating until it has acknowledged a lasting profile again."""
        self.default_amps = None
        for connector in self.connectors.values():
            connector.holding.covered = False

    def record_violation(self, kind: str) -> None:
        """Count one departure from the specification."""
        if kind not in self.deviations and len(self.deviations) >= MAX_KINDS:
            kind = "other"
        self.deviations[kind] = self.deviations.get(kind, 0) + 1
