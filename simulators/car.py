"""A car's battery and on-board charger, as closed-form curves. No I/O and no clock.

The car takes what it is offered, up to its own rating. Above `taper_from` the most that it takes
falls in step with the room left in the battery, down to a trickle that finishes the job.
"""

import math
from dataclasses import dataclass

MIN_AMPS = 6.0
"""The pilot signal cannot offer less, so a lower limit means no charging."""

DC_EFFICIENCY = 0.92
"""Of a DC charger, in each direction. Nothing else loses energy."""

_TRICKLE_SHARE = 0.1
_NEGLIGIBLE_KWH = 1e-9


@dataclass(frozen=True, slots=True)
class PilotSignal:
    """What a charger allows: this current on each of so many phases. Negative asks for discharge.

    For DC it is the current that the charger draws from the site to give that power.
    """

    amps: float
    phases: int
    dc: bool = False

    @property
    def usable(self) -> bool:
        return self.amps != 0 if self.dc else abs(self.amps) >= MIN_AMPS

    def kw(self, volts: float) -> float:
        return self.amps * self.phases * volts / 1000 * (DC_EFFICIENCY if self.dc else 1)


NOTHING = PilotSignal(0.0, 1)


@dataclass(frozen=True, slots=True, kw_only=True)
class Flow:
    """One smooth stretch at the connector: steady, or dying away. Negative is discharge."""

    start: float
    start_kwh: float
    """What the battery holds at `start`."""
    end: float = math.inf
    end_kwh: float = math.inf
    start_kw: float = 0.0
    decay_per_hour: float = 0.0
    phases: int = 1
    grid_share: float = 1.0
    """The power on the site's wires for each kW at the connector."""

    @property
    def sign(self) -> int:
        return -1 if self.start_kw < 0 else 1

    def grid_kwh(self, now: float) -> float:
        """What it has drawn from the site so far."""
        return (self.stored_kwh(now) - self.start_kwh) * self.grid_share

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
    required_kwh: float | None = None
    """What its driver needs it to hold on leaving, if that is less than `target_kwh`."""
    phases: int = 3
    max_amps: float = 16.0
    min_amps: float = MIN_AMPS
    """It takes no AC below this."""
    two_phases_up_to_amps: float = 0.0
    """At this current or less it leaves its third phase unused."""
    dc_kw: float = 50.0
    discharge_kw: float = 0.0
    floor_kwh: float = 0.0
    """It stops discharging here, whatever it is asked."""
    taper_from: float = 0.8
    tells_soc: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.arrival_kwh <= self.target_kwh <= self.capacity_kwh:
            raise ValueError("a car needs 0 <= arrival_kwh <= target_kwh <= capacity_kwh")
        if not 0 < self.taper_from < 1:
            raise ValueError("taper_from is a share of the capacity, above 0 and below 1")

    @property
    def demand_kwh(self) -> float:
        required_kwh = self.target_kwh if self.required_kwh is None else self.required_kwh
        return required_kwh - self.arrival_kwh

    def is_satisfied(self, stored_kwh: float) -> bool:
        return stored_kwh >= self.target_kwh - _NEGLIGIBLE_KWH

    def most_kw(self, offer: PilotSignal, volts: float) -> float:
        """The power that both the offer and its own rating allow, in either direction."""
        if offer.dc:
            return min(abs(offer.kw(volts)), self.dc_kw)
        if abs(offer.amps) < self.min_amps:
            return 0.0
        return min(abs(offer.amps), self.max_amps) * self._phases(offer) * volts / 1000

    def _phases(self, offer: PilotSignal) -> int:
        most = 2 if abs(offer.amps) <= self.two_phases_up_to_amps else 3
        return min(self.phases, offer.phases, most)

    def flow(self, now: float, stored_kwh: float, offer: PilotSignal, volts: float) -> Flow:
        """How it charges from now on, until the offer changes or the curve does."""
        kw = self.most_kw(offer, volts) if offer.usable else 0.0
        phases = offer.phases if offer.dc else self._phases(offer)
        efficiency = DC_EFFICIENCY if offer.dc else 1.0
        if offer.amps < 0:
            kw, spare_kwh = min(kw, self.discharge_kw), stored_kwh - self.floor_kwh
            if not kw or spare_kwh < _NEGLIGIBLE_KWH:
                return Flow(start=now, start_kwh=stored_kwh)
            return Flow(
                start=now,
                start_kwh=stored_kwh,
                end=now + spare_kwh / kw * 3600,
                end_kwh=self.floor_kwh,
                start_kw=-kw,
                phases=phases,
                grid_share=efficiency,
            )
        if not kw or self.is_satisfied(stored_kwh):
            return Flow(start=now, start_kwh=stored_kwh)
        rated_kw = self.dc_kw if offer.dc else self.max_amps * self.phases * volts / 1000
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
            grid_share=1 / efficiency,
        )
