"""What chargers tell the site, whatever version they speak. Times are Unix seconds."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

Status = Literal["available", "occupied", "charging", "reserved", "unavailable", "faulted"]
TagStatus = Literal["accepted", "blocked", "ended", "unknown"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Boot:
    vendor: str = ""
    model: str = ""
    serial: str = ""
    firmware: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class StatusChange:
    connector: int
    """0 is the station as a whole."""
    status: Status
    error: str = ""
    conclusive: bool = True
    """Whether `available` shows that no session runs. Some chargers say it with a car plugged in."""


@dataclass(slots=True)  # One is made for each message, and keywords would take twice as long.
class Reading:
    """One moment's measurements. `None` is not measured, which is not zero."""

    at: float
    live: bool = False
    """It shows the present. A backlog is billed, but kept out of control."""
    recap: bool = False
    """It came with a stop, so a register below the last one is only an older reading."""
    begins: bool = False
    """It is labelled Transaction.Begin."""
    import_wh: Decimal | None = None
    export_wh: Decimal | None = None
    power_w: float | None = None
    amps: tuple[float | None, float | None, float | None] | None = None
    """On the charger's own L1, L2 and L3."""
    total_amps: float | None = None
    """A current that came without a phase."""
    soc: float | None = None

    @property
    def shows_charging(self) -> bool:
        """By more than a charger's own electronics or a meter's noise would."""
        amps = max(a or 0 for a in (self.total_amps, *(self.amps or ())))
        return amps >= 3 or (self.power_w or 0) >= 700


@dataclass(frozen=True, slots=True, kw_only=True)
class SignedValue:
    """A meter's signed record, out of its wrapping and otherwise untouched."""

    at: float
    data: bytes
    sent_key: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Start:
    connector: int | None
    key: str
    """The same for every repeat of one start, and different for any other on this charger."""
    transaction: str | None = None
    """The charger's name for the session. `None` asks the site to name it."""
    tag: str | None = None
    at: float
    readings: tuple[Reading, ...] = ()
    signed: tuple[SignedValue, ...] = ()


@dataclass(slots=True)
class MeterUpdate:
    transaction: str | None = None
    connector: int | None = None
    readings: tuple[Reading, ...] = ()
    signed: tuple[SignedValue, ...] = ()
    tag: str | None = None
    tagged_at: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Stop:
    transaction: str | None
    at: float
    reason: str = ""
    readings: tuple[Reading, ...] = ()
    final: Reading | None = None
    signed: tuple[SignedValue, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Needs:
    """What the car itself asks for (ISO 15118). `energy_wh` counts from the moment it asks."""

    departure: float | None = None
    energy_wh: float | None = None
    max_amps: float | None = None
    max_w: float | None = None
    min_amps: float | None = None
    min_w: float | None = None
    phases: int | None = None
    soc: float | None = None
    capacity_wh: float | None = None
    discharge_w: float | None = None
    """The most that it can give: 0 if it cannot, `None` if it does not say."""
    floor_wh: float | None = None
    """The net energy, mostly negative, below which the car itself will not be discharged."""
