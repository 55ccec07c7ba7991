"""Chargers and their connectors."""

from dataclasses import dataclass, field
from typing import Any, Literal

from csms.site.clocks import ChargerClock
from csms.site.events import Boot, Status
from csms.site.profiles import ProfileVariant, Unit

MAX_CONNECTORS = 64
MAX_KINDS = 100

RegistrationStatus = Literal["accepted", "pending", "removed"]
Admission = Literal["list", "operator", "policy"]
"""An entry in the settings, an approval, or `unknown_chargers = "accept"`."""

Bay = tuple[str, int]
"""A charger's id and one of its connectors."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Capabilities:
    """What a charger says that it can do. `None` is unknown, which is not "no"."""

    units: tuple[Unit, ...] | None = None
    max_periods: int | None = None
    max_stack_level: int | None = None
    connectors: int | None = None
    supply_phases: int | None = None
    max_external_id: int | None = None
    """`MaxExternalConstraintsId`: profile ids up to this one are not the server's to use."""
    update_seconds: int | None = None
    """`UpdateRateLimit`: the least time between two profiles."""


@dataclass(slots=True, kw_only=True)
class Connector:
    status: Status | None = None
    status_at: float = 0.0
    error: str = ""
    last_undated: int = 0
    """The last session that started here without a usable timestamp, and has stopped."""


@dataclass(slots=True, kw_only=True, eq=False)
class Charger:
    id: str
    registration: RegistrationStatus
    admitted_by: Admission | None = None
    """Why it is accepted, or last was."""
    installation: dict[str, Any] | None = None
    """Its rating and wiring as last listed, by which a car counts if the entry is struck out."""
    boot: Boot = field(default_factory=Boot)
    protocol: str = ""
    status: Status | None = None
    error: str = ""
    connectors: dict[int, Connector] = field(default_factory=dict)

    capabilities: Capabilities | None = None
    variant: ProfileVariant | None = None
    """The variant of profile in which it last took a limit."""
    reserved_profile_ids: int = 0
    """It refuses profile ids up to this one."""
    aborted_starts: int = 0
    """Sessions in a row that ended at once, as some do under a default of 0 A."""
    needs_nonzero_default: bool = False
    skipped_steps: dict[str, float] = field(default_factory=dict)
    """Set-up steps after which it dropped the connection, and when."""
    clock: ChargerClock = field(default_factory=ChargerClock)
    discharges: bool = False
    """Its protocol can ask for discharge."""
    violations: dict[str, int] = field(default_factory=dict)

    def record_violation(self, kind: str) -> None:
        """Count one departure from the specification."""
        if kind not in self.violations and len(self.violations) >= MAX_KINDS:
            kind = "other"
        self.violations[kind] = self.violations.get(kind, 0) + 1
