"""What a simulated charger is: its name, protocol, rating and smart-charging capabilities."""

from dataclasses import dataclass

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
    volts: float = 230.0
    connectors: int = 1
    password: str | None = None
    register_wh: int = 0
    """What each connector's energy meter shows before the first car."""
    units: tuple[str, ...] = ("A", "W")
    max_stack_level: int = 8
    max_periods: int = 48
    max_profiles: int = 16

    @property
    def phases(self) -> int:
        return 3 if len(self.wiring) == 3 else 1
