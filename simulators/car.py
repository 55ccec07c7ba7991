"""A car's battery and on-board charger, as closed-form curves. No I/O, no clock, no losses.

The car takes what it is offered, up to its own rating. Above `taper_from` the most that it takes
falls in step with the room left in the battery, down to a trickle that finishes the job.
"""

import math
from dataclasses import dataclass

MIN_AMPS = 6.0
"""The pilot signal cannot offer less, so a lower limit means no charging."""

_TRICKLE_SHARE = 0.1
_NEGLIGIBLE_KWH = 1e-9


@dataclass(frozen=True, slots=True)
class Offer:
    """What a charger allows: this current on each of so many phases."""

    amps: float
    phases: int


NOTHING = Offer(0.0, 1)


@dataclass(frozen=True, slots=True, kw_only=True)
class Flow:
    """One smooth stretch of charging: steady, or dying away at `decay_per_hour`."""

    start: float
    start_kwh: float
    """What the battery holds at `start`."""
    end: float = math.inf
    end_kwh: float = math.inf
    start_kw: float = 0.0
    decay_per_hour: float = 0.0
    phases: int = 1

    @property
    def sign(self) -> int:
        return -1 if self.start_kw < 0 else 1

    def grid_kwh(self, now: float) -> float:
        """What it has drawn from the site so far."""
        return self.stored_kwh(now) - self.start_kwh

    def kw(self, now: float) -> float:
        if not self.decay_per_hour:
            return self.start_kw
        return self.start_kw * math.exp(-self.decay_per_hour * (now - self.start) / 3600)

    def stored_kwh(self, now: float) -> float:
        """What the battery holds at a time within this stretch."""
        if now >= self.end:
            return self.end_kwh
        if self.decay_per_hour:
            return self.start_kwh + (self.start_kw - self.kw(now)) / self.decay_per_hour
        return self.start_kwh + self.start_kw * max(0.0, now - self.start) / 3600


@dataclass(frozen=True, slots=True, kw_only=True)
class Car:
    """A car as it arrives. It stops by itself at `target_kwh`."""

    capacity_kwh: float
    arrival_kwh: float
    target_kwh: float
    phases: int = 3
    max_amps: float = 16.0
    taper_from: float = 0.8
    tells_soc: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.arrival_kwh <= self.target_kwh <= self.capacity_kwh:
            raise ValueError("a car needs 0 <= arrival_kwh <= target_kwh <= capacity_kwh")
        if not 0 < self.taper_from < 1:
            raise ValueError("taper_from is a share of the capacity, above 0 and below 1")

    @property
    def demand_kwh(self) -> float:
        return self.target_kwh - self.arrival_kwh

    def is_satisfied(self, stored_kwh: float) -> bool:
        return stored_kwh >= self.target_kwh - _NEGLIGIBLE_KWH

    def flow(self, now: float, stored_kwh: float, offer: Offer, volts: float) -> Flow:
        """How it charges from now on, until the offer changes or the curve does."""
        if offer.amps < MIN_AMPS or self.is_satisfied(stored_kwh):
            return Flow(start=now, start_kwh=stored_kwh)
        phases = min(self.phases, offer.phases)
        kw = min(offer.amps, self.max_amps) * phases * volts / 1000
        rated_kw = self.max_amps * self.phases * volts / 1000
        trickle_kw = min(kw, rated_kw * _TRICKLE_SHARE)
        kw_per_free_kwh = rated_kw / (self.capacity_kwh * (1 - self.taper_from))
        taper_starts_kwh = self.capacity_kwh - kw / kw_per_free_kwh
        taper_ends_kwh = self.capacity_kwh - trickle_kw / kw_per_free_kwh

        decay = 0.0
        if stored_kwh < taper_starts_kwh - _NEGLIGIBLE_KWH:
            end_kwh = min(taper_starts_kwh, self.target_kwh)
            hours = (end_kwh - stored_kwh) / kw
        elif stored_kwh < taper_ends_kwh - _NEGLIGIBLE_KWH:
            end_kwh = min(taper_ends_kwh, self.target_kwh)
            free_kwh = self.capacity_kwh - stored_kwh
            kw, decay = min(kw, free_kwh * kw_per_free_kwh), kw_per_free_kwh
            hours = math.log(free_kwh / (self.capacity_kwh - end_kwh)) / decay
        else:
            end_kwh, kw = self.target_kwh, trickle_kw
            hours = (end_kwh - stored_kwh) / kw
        return Flow(
            start=now,
            start_kwh=stored_kwh,
            end=now + hours * 3600,
            end_kwh=end_kwh,
            start_kw=kw,
            decay_per_hour=decay,
            phases=phases,
        )
