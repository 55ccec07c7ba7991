"""The site's own meters: what each says now, and what it usually says at each time of day."""

from collections import deque
from dataclasses import dataclass, field

from csms.config.meters import MeterConfig

Phases = tuple[float, float, float]
"""Watts on L1, L2 and L3."""
NOTHING: Phases = (0.0, 0.0, 0.0)

HOLD_SECONDS = 60
"""Room is taken away at once, but given back only after it has lasted this long."""
BINS = 96
_BIN_SECONDS = 86400 / BINS
_NEWEST_DAY_WEIGHT = 0.4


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
    fault: str = ""
    """Why the last message was no reading."""
    _seconds: deque[tuple[int, Phases]] = field(default_factory=deque)
    _bin: int | None = None
    _bin_w: float = 0.0
    _bin_count: int = 0

    def under(self, config: MeterConfig, now: float, *, volts_changed: bool) -> "Meter":
        """The meter with new settings. It keeps only the readings that still mean the same."""

        def same(*keys: str) -> bool:
            return all(getattr(config, key) == getattr(self.config, key) for key in keys)

        if not same("measures", "circuit", "unit", "sign", "path"):
            return Meter(config, now)
        if not same("topic", "url") or (volts_changed and config.unit == "A"):
            return Meter(config, now, self.usual_w)
        self.config = config
        return self

    def is_fresh(self, now: float) -> bool:
        return self.heard_at is not None and now - self.heard_at < self.config.stale_after

    def take(self, watts: Phases, now: float) -> bool:
        """True if that completed a quarter of an hour, and so changed `usual_w`."""
        self.heard_at, self.latest, self.fault = now, watts, ""
        peak = watts
        if self._seconds and self._seconds[-1][0] == int(now):
            peak = _highest([watts, self._seconds.pop()[1]])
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
        """The highest of the last minute, on each phase."""
        return _highest([self.latest, *(w for at, w in self._seconds if at >= now - HOLD_SECONDS)])

    def expected_w(self, moment: float) -> float:
        """With no history for that time of day: no sun, and the load as it is."""
        usual = self.usual_w[int(moment // _BIN_SECONDS) % BINS]
        if usual is not None:
            return usual
        return 0.0 if self.config.measures == "solar" else max(0.0, sum(self.latest))


def _highest(values: list[Phases]) -> Phases:
    first, second, third = (max(phase) for phase in zip(*values, strict=True))
    return first, second, third
