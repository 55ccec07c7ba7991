"""What open-source OCPP 2 stacks have been seen to do with profiles and settings."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from simulators.chargers.controller import ChargeController
from simulators.chargers.profiles import Profile, Purpose, Refused
from simulators.chargers.spec import ChargerSpec

RESERVED_IDS = 500
UPDATE_SECONDS = 20

STACKS: dict[str, Callable[[ChargerSpec], bool]] = {
    "rate limit": lambda spec: spec.version == "2.1",
    "reserved ids": lambda spec: spec.version == "2.1",
    "three phases by default": lambda spec: spec.version != "1.6" and spec.phases == 1,
    "highest default wins": lambda spec: spec.version != "1.6",
    "negative is no limit": lambda spec: spec.version == "2.0.1" and spec.negative_limits,
    "bare starts and ends": lambda spec: spec.version != "1.6",
}
"""Each behaviour, and the chargers that can have it."""


class Stack:
    """Gives a charger these behaviours. `counts` notes each profile that one of them strikes."""

    def __init__(self, charger: ChargeController, names: set[str], counts: Counter[str]) -> None:
        self._names = names
        self._counts = counts
        self._store = charger.station.profiles
        self._tried_at: dict[Purpose, float] = {}
        self._store.highest_default_wins = "highest default wins" in names
        if "bare starts and ends" in names:
            charger.settings.start_measurands = charger.settings.end_measurands = ()
        charger.screen = self._screen

    def _screen(self, profile: Profile) -> Profile | None:
        if "rate limit" in self._names:
            now = asyncio.get_running_loop().time()
            before = self._tried_at.get(profile.purpose, -math.inf)
            self._tried_at[profile.purpose] = now
            if now < before + UPDATE_SECONDS:
                raise self._refusal("RateLimitExceeded", "it came too soon after the last try")
        if "reserved ids" in self._names and profile.id <= RESERVED_IDS:
            raise self._refusal("InvalidProfileId", "that id is for external constraints")
        if self._store.highest_default_wins and any(
            old.purpose is profile.purpose is Purpose.TX_DEFAULT
            and old.stack_level == profile.stack_level
            and bool(old.connector) != bool(profile.connector)
            for old in self._store.installed
        ):
            raise self._refusal("DuplicateProfile", "EVSE 0 and an EVSE share a level")
        if "three phases by default" in self._names and not all(p.phases for p in profile.periods):
            self._counts["stacks"] += 1
            return None
        if "negative is no limit" in self._names and any(p.limit < 0 for p in profile.periods):
            self._counts["stacks"] += 1
            periods = tuple(replace(p, limit=1e9) if p.limit < 0 else p for p in profile.periods)
            return replace(profile, periods=periods)
        return profile

    def _refusal(self, code: str, why: str) -> Refused:
        self._counts["stacks"] += 1
        return Refused(code, why)
