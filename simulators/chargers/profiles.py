"""Which charging profiles a charger accepts, and what limit they add up to. No I/O, no clock.

Times are Unix seconds. Connector 0 is the whole station.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise

from simulators.car import PilotSignal
from simulators.chargers.spec import ChargerSpec


class Purpose(Enum):
    STATION_MAX = "station maximum"
    TX_DEFAULT = "transaction default"
    TX = "transaction"
    EXTERNAL = "external constraints"


class Kind(Enum):
    ABSOLUTE = "Absolute"
    RELATIVE = "Relative"
    RECURRING = "Recurring"


class Rules(Enum):
    """The versions differ in what they refuse and in what a new profile replaces."""

    OCPP_1 = 1
    OCPP_2 = 2


class Refused(Exception):
    """The charger does not accept a profile. `code` suits OCPP 2's `reasonCode`."""

    def __init__(self, code: str, why: str) -> None:
        super().__init__(why)
        self.code = code


@dataclass(frozen=True, slots=True)
class Period:
    start_s: int
    limit: float
    """Negative is discharge."""
    phases: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Profile:
    id: int
    connector: int
    purpose: Purpose
    periods: tuple[Period, ...]
    stack_level: int = 0
    kind: Kind = Kind.ABSOLUTE
    unit: str = "A"
    start: float | None = None
    duration_s: float = math.inf
    repeat_s: float | None = None
    valid_from: float = -math.inf
    valid_to: float = math.inf
    transaction_id: str | None = None

    def period_at(self, now: float, charging_since: float) -> Period | None:
        """The period in force, or None while this profile has nothing to say."""
        begins = self._begins(now, charging_since)
        if not (self.valid_from <= now < self.valid_to and now < begins + self.duration_s):
            return None
        return next((p for p in reversed(self.periods) if begins + p.start_s <= now), None)

    def next_change(self, now: float, charging_since: float) -> float:
        """The first time after `now` at which `period_at` may answer differently."""
        if now >= self.valid_to:
            return math.inf
        if now < self.valid_from:
            return self.valid_from
        begins = self._begins(now, charging_since)
        offsets = [p.start_s for p in self.periods] + [self.duration_s, self.repeat_s or math.inf]
        return min([self.valid_to, *(begins + s for s in offsets if begins + s > now)])

    def _begins(self, now: float, charging_since: float) -> float:
        start = charging_since if self.kind is Kind.RELATIVE or self.start is None else self.start
        if self.repeat_s and now > start:
            return start + (now - start) // self.repeat_s * self.repeat_s
        return start


class ProfileStore:
    """The profiles that one charger holds."""

    def __init__(self, spec: ChargerSpec, rules: Rules) -> None:
        self.spec = spec
        self.rules = rules
        self.installed: list[Profile] = []
        self.highest_default_wins = False
        """By stack level, even if it is on connector 0 and the connector has its own."""

    def install(self, new: Profile, now: float, running: Mapping[int, str | None]) -> None:
        """Add a profile or raise `Refused`. `running` has each busy connector's transaction id."""
        self._check_schedule(new)
        self._check_target(new, running)
        kept = [old for old in self.installed if old.id != new.id]
        rivals = [old for old in kept if _place(old) == _place(new)]
        if self.rules is Rules.OCPP_1:
            kept = [old for old in kept if old not in rivals]
        elif any(new.purpose is Purpose.TX or _overlap(old, new) for old in rivals):
            raise Refused("DuplicateProfile", "another id holds this purpose and stack level")
        if len(kept) >= self.spec.max_profiles:
            raise Refused("TooManyElements", f"it holds at most {self.spec.max_profiles} profiles")
        if new.purpose is Purpose.STATION_MAX and (new.start is None or new.kind is Kind.RELATIVE):
            new = replace(new, kind=Kind.ABSOLUTE, start=now)  # It has no transaction to follow.
        self.installed = sorted([*kept, new], key=lambda profile: -profile.stack_level)

    def clear(
        self,
        *,
        id: int | None = None,
        connector: int | None = None,
        purpose: Purpose | None = None,
        stack_level: int | None = None,
    ) -> bool:
        """Remove the profile with this id, or else all that match the rest. Was there any?"""

        def matches(profile: Profile) -> bool:
            if id is not None:
                return profile.id == id
            wanted = zip((connector, purpose, stack_level), _place(profile), strict=True)
            return all(want is None or want == has for want, has in wanted)

        before = len(self.installed)
        self.installed = [profile for profile in self.installed if not matches(profile)]
        return len(self.installed) < before

    def connector_limit(self, connector: int, now: float, charging_since: float) -> PilotSignal:
        """What one connector may give, before the station's maximum. No profile, no limit."""
        rating = self.spec.rating
        for place in (
            (connector, Purpose.TX),
            (connector, Purpose.TX_DEFAULT),
            (0, Purpose.TX_DEFAULT),
        ):
            if offer := self._prevailing(*place, now, charging_since):
                amps = max(-rating.amps, min(offer.amps, rating.amps))
                return offer if amps == offer.amps else replace(offer, amps=amps)
        return rating

    def station_limit(self, now: float) -> PilotSignal:
        """What all connectors may give together."""
        offer = self._prevailing(0, Purpose.STATION_MAX, now, now)
        return offer or PilotSignal(math.inf, self.spec.phases)

    def next_change(self, connector: int, now: float, charging_since: float) -> float:
        relevant = (p for p in self.installed if p.connector in (0, connector))
        return min((p.next_change(now, charging_since) for p in relevant), default=math.inf)

    def composite(
        self, connector: int, now: float, duration_s: int, unit: str, since: Mapping[int, float]
    ) -> list[Period]:
        """The limit from now on. `since` has the start of each running transaction."""
        numbers = [connector] if connector else range(1, self.spec.connectors + 1)
        starts = {number: since.get(number, now) for number in numbers}
        periods: dict[int, Period] = {}
        time = now
        while not periods or time < now + duration_s:
            offers = [self.connector_limit(n, time, start) for n, start in starts.items()]
            station = self.station_limit(time)
            amps = min(station.amps, sum(offer.amps for offer in offers))
            phases = min(station.phases, max(offer.phases for offer in offers))
            limit = (
                amps
                if unit == "A"
                else PilotSignal(amps, phases, self.spec.dc).kw(self.spec.volts) * 1000
            )
            offset_s = math.ceil(time - now)
            periods[offset_s] = Period(offset_s, round(limit, 1), phases)
            time = min(self.next_change(n, time, start) for n, start in starts.items())
        return list(_without_repeats(periods.values()))

    def _prevailing(
        self, connector: int, purpose: Purpose, now: float, charging_since: float
    ) -> PilotSignal | None:
        for profile in self.installed:
            shared = self.highest_default_wins and purpose is Purpose.TX_DEFAULT
            if profile.purpose is not purpose or profile.connector not in (
                connector,
                0 if shared else connector,
            ):
                continue
            if period := profile.period_at(now, charging_since):
                return self.spec.offer(period.limit, profile.unit, period.phases)
        return None

    def _check_schedule(self, new: Profile) -> None:
        spec, starts = self.spec, [period.start_s for period in new.periods]
        if new.unit not in spec.rate_units:
            raise Refused("UnsupportedRateUnit", f"it takes no limits in {new.unit}")
        if not 0 <= new.stack_level <= spec.max_stack_level:
            raise Refused("InvalidStackLevel", f"stack levels run from 0 to {spec.max_stack_level}")
        if len(starts) > spec.max_periods:
            raise Refused("TooManyElements", f"it takes at most {spec.max_periods} periods")
        if starts[:1] != [0] or any(a >= b for a, b in pairwise(starts)):
            raise Refused("InvalidSchedule", "periods must start at 0 and increase")
        two_way = spec.discharges and new.purpose is not Purpose.STATION_MAX
        if any(not math.isfinite(p.limit) or (p.limit < 0 and not two_way) for p in new.periods):
            raise Refused("InvalidSchedule", "a limit must be 0 or more")
        if spec.dc and self.rules is Rules.OCPP_2 and any(p.phases for p in new.periods):
            raise Refused("InvalidSchedule", "numberPhases means nothing for DC")
        most_phases = 3 if self.rules is Rules.OCPP_1 else spec.phases
        if any(p.phases is not None and not 1 <= p.phases <= most_phases for p in new.periods):
            raise Refused("InvalidSchedule", f"numberPhases runs from 1 to {most_phases}")
        if new.kind is Kind.RECURRING and (new.repeat_s is None or new.start is None):
            raise Refused("InvalidProfile", "Recurring needs recurrencyKind and startSchedule")
        if self.rules is Rules.OCPP_2 and (new.kind is Kind.RELATIVE) != (new.start is None):
            raise Refused("InvalidSchedule", "all kinds but Relative have a startSchedule")

    def _check_target(self, new: Profile, running: Mapping[int, str | None]) -> None:
        strict = self.rules is Rules.OCPP_2
        if not 0 <= new.connector <= self.spec.connectors:
            raise Refused("UnknownEvse", f"there is no connector {new.connector}")
        if new.purpose is Purpose.EXTERNAL:
            raise Refused("InvalidProfile", "external constraints are not the server's to set")
        if new.purpose is Purpose.STATION_MAX and new.connector:
            raise Refused("InvalidProfile", "the station maximum goes on connector 0")
        if new.purpose is Purpose.STATION_MAX and strict and new.kind is Kind.RELATIVE:
            raise Refused("InvalidProfile", "the station maximum cannot be Relative")
        if new.purpose is not Purpose.TX:
            if strict and new.transaction_id is not None:
                raise Refused("InvalidProfile", "only a TxProfile names a transaction")
        elif new.connector not in running:
            raise Refused("TxNotFound", f"connector {new.connector} has no transaction")
        elif new.transaction_id is None:
            if strict:
                raise Refused("MissingParam", "a TxProfile must name its transaction")
        elif new.transaction_id != running[new.connector]:
            raise Refused("TxNotFound", "that is not the running transaction")


def _place(profile: Profile) -> tuple[int, Purpose, int]:
    return profile.connector, profile.purpose, profile.stack_level


def _overlap(a: Profile, b: Profile) -> bool:
    return a.valid_from < b.valid_to and b.valid_from < a.valid_to


def _without_repeats(periods: Iterable[Period]) -> Iterable[Period]:
    last = None
    for period in periods:
        if (period.limit, period.phases) != last:
            yield period
        last = period.limit, period.phases
