"""What a replay is given. Times are seconds since 1970, UTC."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

from csms.config.model import DriversConfig
from csms.formats.session_file import Drivers
from mechanisms.market import Block, Floats


class ReplayError(ValueError):
    """The inputs do not fit together. The message names the cause and the cure."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Visit:
    """One past stay. `station` is empty where the export names none."""

    station: str
    arrival: float
    departure: float
    energy_kwh: float
    driver: str | None = None
    max_kw: float | None = None
    """The car's own limit."""
    charger_kw: float | None = None
    """Where it is known for this stay."""
    stated_departure: float | None = None
    stated_kwh: float | None = None
    stated_values: tuple[Block, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Steps:
    """A value that holds from each start to its end. In order of time; there may be gaps."""

    source: str
    starts: Floats
    ends: Floats
    values: Floats


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Inputs:
    """`None` leaves a value to be assumed."""

    visits: Sequence[Visit]
    drivers: Drivers = Drivers.EXACT
    defaults: DriversConfig = field(default_factory=DriversConfig)
    zone: tzinfo = UTC
    slot_seconds: float = 300
    charger_kw: float | None = None
    min_amps: int = 6
    prices: Steps | float | None = None
    load_kw: Steps | None = None
    solar_kw: Steps | None = None
    demand_charge: float = 0
    """For each kW of a month's peak."""
