"""The site's own meters: what each says now, and what it usually says at each time of day."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from csms.config.meters import MeterConfig
from csms.config.model import SiteConfig
from csms.site.meter_readings import NOTHING, MeterError, Phases, Reading, phases, plain_reading
from csms.site.reversed_clamps import NightWatch, refuse_export
from mechanisms.circuits import LINES
from mechanisms.market import Floats

HOLD_SECONDS = 60
"""Room is taken away at once, but given back only after it has lasted this long."""
BINS = 96
_BIN_SECONDS = 86400 / BINS
_NEWEST_DAY_WEIGHT = 0.4
_SURELY_CHARGING_W = 1000
_MEANING = ("measures", "circuit", "unit", "sign", "path", "model", "registers", "wiring")
_ORIGIN = ("topic", "url", "modbus", "device_id", "p1", "current_path", "exports", "may_read_zero")


class Load(NamedTuple):
    """A limit in kW counts the watts. A limit in amps counts the current, whatever its angle."""

    watts: Phases
    volt_amps: Phases
    """Amps times the site's voltage."""


NO_LOAD = Load(NOTHING, NOTHING)


@dataclass(slots=True)
class Meter:
    """Its values are load that is not the cars': solar is negative."""

    config: MeterConfig
    since: float = 0.0
    """When the server began to listen for it."""
    usual_w: list[float | None] = field(default_factory=lambda: [None] * BINS)
    """For each quarter of an hour of the day, in UTC: a mean over recent days."""
    heard_at: float | None = None
    latest: Phases = NOTHING
    """In watts."""
    latest_va: Phases = NOTHING
    reading: Reading | None = None
    """The last one as the meter gave it, so for a grid meter with the cars in it."""
    fault: str = ""
    """Why the last message was no reading."""
    _night_watch: NightWatch = field(default_factory=NightWatch)
    _seconds: deque[tuple[int, Load]] = field(default_factory=deque)
    _bin: int | None = None
    _bin_w: float = 0.0
    _bin_count: int = 0

    def under(self, config: MeterConfig, now: float, *, volts_changed: bool) -> "Meter":
        """The meter with new settings. It keeps only the readings that still mean the same."""

        def same(*keys: str) -> bool:
            return all(getattr(config, key) == getattr(self.config, key) for key in keys)

        gives_amps = config.unit == "A" or config.is_checked
        if not same(*_MEANING):
            return Meter(config, now)
        if not same(*_ORIGIN) or (volts_changed and gives_amps):
            return Meter(config, now, self.usual_w)
        self.config = config
        return self

    def is_fresh(self, now: float) -> bool:
        return self.heard_at is not None and now - self.heard_at < self.config.stale_after

    def measure(
        self,
        value: float | Sequence[float] | Reading,
        now: float,
        site: SiteConfig,
        cars_w: Callable[[str], tuple[Floats, Floats]],
        sun_w: float | None = None,
    ) -> bool:
        """Count a reading, or plain values in the meter's own unit and sign, as `take` does.

        `cars_w` gives the least and the most that a circuit's cars may be drawing. `sun_w` is what
        the solar meters on its circuit and below show, if there are any. Raises `MeterError`.
        """
        config, volts = self.config, site.voltage
        reading = value if isinstance(value, Reading) else plain_reading(value, config, volts)
        load = np.array([reading.watts, reading.volt_amps(volts)])
        least = most = np.zeros(3)
        if config.measures == "grid":
            least, most = cars_w(config.circuit)
            if not reading.by_phase and config.unit != "A":
                # The cars were spread with the rest, or a one-phase car would hide its phase's load.
                lines = config.wiring or LINES
                share = np.array([line in lines for line in LINES]) / len(lines)
                least, most = least.sum() * share, most.sum() * share
        if config.is_checked and config.measures != "solar":
            self._doubt(reading, least, sun_w, now, site.timezone)
        if config.measures == "solar":
            # Only its real current offsets a load's.
            load = -np.maximum(0.0, [load[0], load.min(axis=0)])
        elif config.measures == "grid":
            # A change that the cars can account for is theirs, or each start would cut itself.
            before = np.array([self.latest, self.latest_va]) if self.is_fresh(now) else math.inf
            load = np.clip(before, load - most, load - least)
        self.reading = reading
        return self.take(phases(load[0]), now, phases(load[1]))

    def _doubt(
        self, reading: Reading, least_cars_w: Floats, sun_w: float | None, now: float, zone: str
    ) -> None:
        if not any(reading.amps + reading.watts) and least_cars_w.sum() > _SURELY_CHARGING_W:
            raise MeterError(
                "every value is 0 while cars are charging behind it. Check model and device_id,"
                ' or set measures = "building" if the chargers are not behind it'
            )
        without_discharge = phases(reading.watts - np.minimum(0.0, least_cars_w))
        refuse_export(without_discharge, self.config, sun_w)
        if self.config.exports == "solar":
            hour = datetime.fromtimestamp(now, ZoneInfo(zone)).hour
            self._night_watch.check(without_discharge, now, hour)

    def take(self, watts: Phases, now: float, volt_amps: Phases | None = None) -> bool:
        """True if that completed a quarter of an hour, and so changed `usual_w`."""
        self.heard_at, self.latest, self.fault = now, watts, ""
        self.latest_va = volt_amps or watts
        peak = Load(watts, self.latest_va)
        if self._seconds and self._seconds[-1][0] == int(now):
            peak = _highest([peak, self._seconds.pop()[1]])
        self._seconds.append((int(now), peak))
        while self._seconds[0][0] < now - HOLD_SECONDS:
            self._seconds.popleft()

        ended = self._bin if self._bin != int(now // _BIN_SECONDS) else None
        if ended is not None:
            mean_w, before = self._bin_w / self._bin_count, self.usual_w[ended % BINS]
            blended = mean_w if before is None else before + _NEWEST_DAY_WEIGHT * (mean_w - before)
            self.usual_w[ended % BINS], self._bin_w, self._bin_count = round(blended), 0.0, 0
        self._bin = int(now // _BIN_SECONDS)
        self._bin_w, self._bin_count = self._bin_w + sum(watts), self._bin_count + 1
        return ended is not None

    def held(self, now: float) -> Phases:
        return self.held_load(now).watts

    def held_load(self, now: float) -> Load:
        """The highest of the last minute, on each phase."""
        recent = (load for at, load in self._seconds if at >= now - HOLD_SECONDS)
        return _highest([Load(self.latest, self.latest_va), *recent])

    def expected_w(self, moment: float) -> float:
        """With no history for that time of day: no sun, and the load as it is."""
        usual = self.usual_w[int(moment // _BIN_SECONDS) % BINS]
        if usual is not None:
            return usual
        return 0.0 if self.config.measures == "solar" else max(0.0, sum(self.latest))


def _highest(loads: list[Load]) -> Load:
    watts, volt_amps = (
        phases(map(max, zip(*each, strict=True))) for each in zip(*loads, strict=True)
    )
    return Load(watts, volt_amps)
