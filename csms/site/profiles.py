"""Charging profiles without a protocol version, and which of them a charger may be holding."""

import math
from dataclasses import dataclass, replace
from typing import Literal

Purpose = Literal["session", "default", "station"]
Unit = Literal["A", "W"]
Kind = Literal["absolute", "relative"]
Outcome = Literal["accepted", "refused", "unanswered", "unsent"]
Reason = Literal["too soon", "reserved id", "no transaction", "crossed"]
"""Why a profile was refused or not answered, where that is no fault of its variant."""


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
    omits_phases: bool = False
    """For a charger that refuses `numberPhases` beside a limit in amps."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Profile:
    """A schedule for one connector. On connector 0, a default stands for all of them."""

    connector: int
    variant: ProfileVariant
    schedule: Schedule
    session: int | None = None
    """The session with which it ends, if its purpose is `session`."""
    transaction: str | None = None
    watts_per_amp: int = 0
    """Set if its unit is W."""
    phases: int | None = None
    """Set if there are fewer than three, which is what a charger takes its absence for."""
    lag: int = 0
    """Its start is put back by this many more seconds, for a clock that is behind."""

    def in_amps(self, watts_per_amp: int) -> Schedule:
        """Watts allow more amps if the charger has since been given fewer phases or volts."""
        schedule = self.schedule
        if self.watts_per_amp <= watts_per_amp:
            return schedule

        def scaled(amps: int) -> int:
            most = math.ceil(abs(amps) * self.watts_per_amp / watts_per_amp)
            return most if amps >= 0 else -most

        return Schedule(scaled(schedule.amps), schedule.until, scaled(schedule.then_amps))


@dataclass(frozen=True, slots=True, kw_only=True)
class ConnectorProfiles:
    """The profiles that one connector has acknowledged or may have received."""

    profiles: tuple[Profile, ...] = ()
    lasting_purpose: Purpose | None = None
    """The purpose of one among them that is acknowledged, and outlives any session."""
    unknown: bool = False
    """It may also hold others: sent after the backup that was restored, or before its removal."""
    stray_current: bool = False
    """Current was measured there with no session, so it follows none of the profiles on record."""
    changed_at: float = 0.0


_NO_PROFILES = ConnectorProfiles()


@dataclass(frozen=True, slots=True, kw_only=True)
class ChargerProfiles:
    """What one charger holds or may hold, and how far it can be relied on to follow that."""

    default: Profile | None = None
    """The acknowledged default on all its connectors."""
    unconfirmed_defaults: tuple[Profile, ...] = ()
    """Those that it may hold in its place."""
    connectors: tuple[ConnectorProfiles, ...] = ()
    """From connector 1 on. Read them with `connector`."""
    ignores_limits: bool = False
    """It has been measured above its limit, and not since seen to obey one."""
    clock_is_right: bool = False
    limited_since: float | None = None
    """When it first took a profile of ours."""
    obeys_negative_limits: bool = False
    """Export has been measured under one. Some chargers accept it, and take it for no limit."""

    def connector(self, number: int) -> ConnectorProfiles:
        return self.connectors[number - 1] if number <= len(self.connectors) else _NO_PROFILES

    @property
    def defaults(self) -> tuple[Profile, ...]:
        """All that it may hold."""
        others = self.unconfirmed_defaults
        return others if self.default is None else (self.default, *others)

    @property
    def default_amps(self) -> int:
        """The highest default that it may hold. See `limits_new_cars` for whether it holds any."""
        if self.default and not self.unconfirmed_defaults:
            return max(self.default.schedule.amps, self.default.schedule.last_amps)
        return max((max(p.schedule.amps, p.schedule.last_amps) for p in self.defaults), default=0)

    def limits_new_cars(self, number: int) -> bool:
        """Whether it has acknowledged a limit for a car that has no profile of its own yet."""
        return self.default is not None or self.connector(number).lasting_purpose is not None

    def is_limited(self, number: int) -> bool:
        """Whether the connector stays within its profiles. If not, it counts at its rating."""
        return (
            self.limits_new_cars(number)
            and not self.ignores_limits
            and not self.connector(number).unknown
            and not self.connector(number).stray_current
        )

    def covers(self, profile: Profile) -> bool:
        """Whether profiles of the same kind allow all that this one does, at every moment."""
        number, new = profile.connector, profile.schedule
        kind = profile.variant.purpose, profile.watts_per_amp
        held = [
            other.schedule
            for other in (self.connector(number).profiles if number else self.defaults)
            if (other.variant.purpose, other.watts_per_amp) == kind
        ]
        for moment in (-math.inf, *(s.until for s in (new, *held) if s.until is not None)):
            amps = [0, *(schedule.at(moment) for schedule in held)]
            if not min(amps) <= new.at(moment) <= max(amps):
                return False
        return True

    def at(self, number: int, connector: ConnectorProfiles) -> "ChargerProfiles":
        """A copy with one connector replaced."""
        padded = self.connectors + (_NO_PROFILES,) * (number - len(self.connectors))
        return replace(self, connectors=(*padded[: number - 1], connector, *padded[number:]))

    def plus(self, profile: Profile) -> "ChargerProfiles":
        """A copy in which it may hold this profile too."""
        if profile.connector == 0:
            return replace(self, unconfirmed_defaults=(*self.unconfirmed_defaults, profile))
        held = self.connector(profile.connector)
        return self.at(profile.connector, replace(held, profiles=(*held.profiles, profile)))

    def without_default(self) -> "ChargerProfiles":
        """A copy in which it may or may not still hold its default."""
        return replace(self, default=None, unconfirmed_defaults=tuple(dict.fromkeys(self.defaults)))

    def forgotten(self) -> "ChargerProfiles":
        """A copy in which it may or may not still hold any of its profiles."""
        connectors = tuple(replace(held, lasting_purpose=None) for held in self.connectors)
        return replace(self.without_default(), connectors=connectors)
