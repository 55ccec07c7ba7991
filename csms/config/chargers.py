"""One `[[chargers]]` entry: its electrical facts, and overrides of what the server would learn."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, model_validator

from csms.config.fields import Name, Positive, Strict, Volts, Zone, no_repeats
from csms.config.meter_keys import MeterKeyConfig
from mechanisms.circuits import LINES

MAIN_CIRCUIT = "main"
AC_MIN_AMPS = 6
DC_EFFICIENCY = 0.92
"""A DC charger is taken to draw its output divided by this from the grid."""

SecurityProfile = Annotated[int, Field(ge=0, le=3, strict=True)]
Lines = list[Literal["L1", "L2", "L3"]]


class ChargerConfig(Strict):
    id: Name
    password: SecretStr | None = Field(default=None, min_length=1)
    security_profile: SecurityProfile = 0
    serial_number: Name | None = None
    """The CN of its client certificate, where that is not its id."""
    free_vend: bool = False

    phases: Literal[1, 2, 3] = 3
    voltage: Volts | None = None
    max_amps: Annotated[float, Field(ge=AC_MIN_AMPS, le=2000)] = 32
    min_amps: Annotated[int, Field(ge=1)] | None = None
    dc_kw: Annotated[float, Field(ge=1, le=2000)] | None = None
    connectors: Annotated[int, Field(ge=1, le=64)] = 1
    station_amps: Positive | None = None
    circuit: Name = MAIN_CIRCUIT
    wiring: Lines | None = None
    connector_wiring: list[Lines] | None = None
    reports_site_phases: bool = False
    discharge: Literal["off", "negative-limit"] = "off"
    meter_keys: list[MeterKeyConfig] = Field(default=[], max_length=64)
    """With one, a connector's bills must be borne out by its meter's signed readings."""

    protocol: Literal["1.6", "2.0.1", "2.1"] | None = None
    purpose: Literal["session", "default", "station"] | None = None
    unit: Literal["A", "W"] | None = None
    kind: Literal["absolute", "relative"] | None = None
    stack_level: Annotated[int, Field(ge=0, le=1000)] | None = None
    max_periods: Annotated[int, Field(ge=1)] | None = None
    default_amps: Annotated[int, Field(ge=0)] | None = None
    forgets_offline: bool = False
    energy_scale: Positive = 1
    timezone: Zone = "UTC"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.dc_kw is None and not AC_MIN_AMPS <= self.least_amps <= self.max_amps:
            raise ValueError(f"min_amps must lie between {AC_MIN_AMPS} and max_amps")
        if self.dc_kw is not None and "max_amps" in self.model_fields_set:
            raise ValueError("set dc_kw or max_amps, not both")
        if self.dc_kw is not None and self.unit == "A":
            raise ValueError('a DC charger is limited in watts; remove unit = "A"')
        if self.default_amps and not self.least_amps <= self.default_amps <= self.max_amps:
            raise ValueError("default_amps must be 0, or lie between min_amps and max_amps")
        if self.purpose == "station" and self.connectors > 1:
            raise ValueError('purpose = "station" can steer only a charger with one connector')
        if self.connector_wiring is not None and len(self.connector_wiring) != self.connectors:
            raise ValueError("connector_wiring needs one list for each of its connectors")
        for lines in filter(None, [self.wiring, *(self.connector_wiring or ())]):
            no_repeats("wiring", lines)
            if len(lines) != self.phases and (self.phases, len(lines)) != (1, 2):
                raise ValueError(f"wiring must name {self.phases} site phase(s), as phases does")
        return self

    @property
    def least_amps(self) -> int:
        return self.min_amps or (AC_MIN_AMPS if self.dc_kw is None else 2)

    @property
    def feed(self) -> str:
        """The innermost circuit: its own, if its connectors share a limit."""
        return self.circuit if self.station_amps is None else f"{self.id} (station)"

    def rating_amps(self, volts: int) -> int:
        """The most that a connector draws from the grid, on each phase."""
        if self.dc_kw is None:
            return math.ceil(self.max_amps)
        return math.ceil(self.dc_kw * 1000 / DC_EFFICIENCY / volts / self.phases)

    def stated_wiring(self, connector: int) -> Lines | None:
        own = self.connector_wiring or ()
        return own[connector - 1] if connector <= len(own) else None if own else self.wiring

    def lines(self, connector: int) -> tuple[str, ...]:
        """The site phases that a connector loads. If the wiring is not stated, it could be any."""
        return tuple(self.stated_wiring(connector) or LINES)
