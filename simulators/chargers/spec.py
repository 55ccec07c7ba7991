"""What a simulated charger is: its name, protocol, rating and smart-charging capabilities."""

from dataclasses import dataclass

from simulators.car import PilotSignal
from simulators.meter import MAIN


@dataclass(frozen=True, slots=True, kw_only=True)
class ChargerSpec:
    id: str
    version: str = "1.6"
    wiring: tuple[int, ...] = (0, 1, 2)
    """The site phase (0 is L1) on each of its terminals: one entry or three, or two for one
    phase between two lines."""
    circuit: str = MAIN
    max_amps: float = 32.0
    dc_kw: float | None = None
    """Makes it a DC charger with this output, in place of `max_amps`. Its limits are in W."""
    volts: float = 230.0
    connectors: int = 1
    station_amps: float | None = None
    """A fuse on each phase that its connectors share. The charger does nothing to protect it."""
    negative_limits: bool = False
    """It reads a negative limit as discharge, and does not reject it."""
    password: str | None = None
    register_wh: int = 0
    """What each connector's energy meter shows before the first car."""
    export_register_wh: int = 0
    units: tuple[str, ...] = ("A", "W")
    max_stack_level: int = 8
    max_periods: int = 48
    max_profiles: int = 16
    display: bool | None = None
    """It shows prices and costs. With `None` it does in OCPP 2, and lacks the extension of 1.6."""

    @property
    def has_display(self) -> bool:
        return self.version != "1.6" if self.display is None else self.display

    @property
    def phases(self) -> int:
        return 3 if len(self.wiring) == 3 else 1

    @property
    def dc(self) -> bool:
        return self.dc_kw is not None

    @property
    def discharges(self) -> bool:
        return self.negative_limits or self.version == "2.1"

    @property
    def rate_units(self) -> tuple[str, ...]:
        return ("W",) if self.dc else self.units

    @property
    def rating(self) -> PilotSignal:
        if self.dc_kw is None:
            return PilotSignal(self.max_amps, self.phases)
        return self.offer(self.dc_kw * 1000, "W")

    def offer(self, limit: float, unit: str, phases: int | None = None) -> PilotSignal:
        """What a limit in A or W means here."""
        phases = self.phases if self.dc else min(phases or 3, self.phases)
        if unit == "W":
            limit = round(limit / (PilotSignal(1000, phases, self.dc).kw(self.volts)), 9)
        return PilotSignal(limit, phases, self.dc)
