"""Charging profiles without a protocol version, and which of them a charger may be holding."""

from dataclasses import dataclass, field
from typing import Literal

Purpose = Literal["session", "default", "station"]
Unit = Literal["A", "W"]
Kind = Literal["absolute", "relative"]


@dataclass(frozen=True, slots=True)
class Schedule:
    """`amps` up to the moment `until`, and `then_amps` for ever after. It never runs out.

    Negative `amps` is discharge, which must have an `until`.
    """

    amps: int
    until: float | None = None
    then_amps: int = 0

    def at(self, moment: float) -> int:
        return self.amps if self.until is None or moment < self.until else self.then_amps

    @property
    def last_amps(self) -> int:
        return self.amps if self.until is None else self.then_amps


@dataclass(frozen=True, slots=True, kw_only=True)
class ProfileVariant:
    """One way of wording a limit. Chargers differ in which they take."""

    purpose: Purpose = "session"
    unit: Unit = "A"
    kind: Kind = "absolute"
    periods: int = 2
    stack_level: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class Profile:
    """A schedule for one connector. On connector 0, a default stands for all of them."""

    connector: int
    form: ProfileVariant
    schedule: Schedule
    session: int | None = None
    """The session with which it ends, if its purpose is `session`."""
    transaction: str | None = None
    watts_per_amp: int = 0
    """Set if its unit is W."""
    phases: int | None = None
    """Set if watts would otherwise be taken as spread over three phases."""
    lag: int = 0
    """Its start is put back by this many more seconds, for a clock that is behind."""


@dataclass(slots=True, kw_only=True)
class Holding:
    """The profiles that one connector has acknowledged or may have received."""

    profiles: list[Profile] = field(default_factory=list)
    covered: bool = False
    """One of them is acknowledged and outlives any session."""
    unknown: bool = False
    """It may also hold any that was sent after the backup that the database came from."""
    changed_at: float = 0.0
