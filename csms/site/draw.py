"""What a car is allowed, what it is measured to take, and what that says about the car."""

import math
from dataclasses import dataclass
from typing import Literal

from csms.site.events import Reading

IDLE_AMPS = 1.0
_UNUSED_AMPS = 2.5
"""A healthy car may stay this far below its limit."""
_FIRST_PROBE_SECONDS = 900
_LONGEST_PROBE_SECONDS = 7200
_PROMISED_PROBES = 3
"""A car with an open promise is tried this many times as often."""
_DECLINE_SECONDS = 60
"""A car may pause for this long in mid-charge, and is not yet taken for full."""
FULL_MODULE_AMPS = 16
"""A car that is offered this much is taken to start, and on all the phases that it has."""
_PEAK_SECONDS = 30

ChargingState = Literal["charging", "suspended by car", "suspended by charger"]


def wake_seconds(slot_seconds: float) -> float:
    """How long a car gets to start, before it is taken for full or asleep."""
    return min(300.0, 20 * slot_seconds)


def least_power_w(wh: float, seconds: float) -> float:
    """The power that a register's rise proves, though it may count in coarse steps."""
    whole_wh = round(wh)
    step_wh = 20 if whole_wh % 100 else 100 if whole_wh % 1000 else 1000
    return max(0.0, wh - step_wh) * 3600 / seconds


@dataclass(slots=True, kw_only=True)
class Draw:
    limit_amps: int = 0
    """As its charger last acknowledged. Negative is discharge."""
    limit_w: float = 0.0
    limit_at: float = 0.0
    limit_until: float | None = None
    later_amps: int = 0
    """What its schedule steps to at `limit_until`."""
    renegotiated_at: float = 0.0
    switched_at: float | None = None
    """When it last went from nothing to something, or back. `None` until it first got power."""
    pauses: int = 0

    power_w: float | None = None
    """Measured, or worked out from the register."""
    measured_at: float | None = None
    last_wh: tuple[float, float] | None = None
    """The last net energy, after its time."""
    expected_w: float = 0.0
    expected_at: float = 0.0
    unmetered_wh: float = 0.0
    watched_at: float = 0.0
    """The time of the last register that came as it was read."""
    peak_w: float = 0.0
    """The steepest rise of the register since then."""
    allowed_amps: int = 0
    """The highest limit that it may have been under since then."""

    terminals: tuple[int, ...] | None = None
    """Those of the charger's L1, L2 and L3 that it uses, once that is known."""
    terminals_up_to_amps: int | None = None
    """Above this current it may use more of them. `None` if they hold at any current."""
    min_amps: int = 0
    """It has been seen to take nothing under a lower limit."""
    drew_under_amps: int | None = None
    """The lowest limit under which it has taken current."""
    declined_amps: int = 0
    """It took nothing under this limit, which may be less than it needs. 0 if that is not it."""
    top_amps: int | None = None
    """The most that it takes however much it is offered."""
    ceiling_amps: int | None = None
    """The most that it takes for now, until `probe_at`. 0 is a full or sleeping car."""
    probe_at: float = 0.0
    probes: int = 0
    most_amps: float = 0.0
    drew_at: float = 0.0
    low_readings: int = 0
    declines_since: float | None = None
    """Since when its charger has said that it is the car which takes nothing."""
    declined_offer: bool = False
    """It last stopped taking current by its own choice, and not for a pause."""
    stopped_itself: bool = False
    """It was charging, and stopped with power still on offer."""

    def unmetered_kwh(self, now: float) -> float:
        """What it has probably had since the last reading. For planning, never for billing."""
        if now <= self.expected_at:
            return self.unmetered_wh / 1000
        return (self.unmetered_wh + self.expected_w * (now - self.expected_at) / 3600) / 1000

    def grant(self, amps: int, watts_per_amp: int, now: float) -> None:
        self.unmetered_wh, self.expected_at = self.unmetered_kwh(now) * 1000, now
        if bool(amps) != bool(self.limit_amps):
            self.switched_at = now
            self.pauses += not amps
        if amps != self.limit_amps:
            self.limit_amps, self.limit_at, self.low_readings = amps, now, 0
            self.expected_w = min(amps, self.usable_amps(now, amps)) * watts_per_amp
        self.limit_w = amps * watts_per_amp

    def metered(self, reading: Reading, net_wh: float | None, now: float) -> None:
        at, power_w = reading.at, reading.power_w
        if net_wh is None:
            self.unmetered_wh = self.unmetered_kwh(now) * 1000
        else:
            if power_w is None and self.last_wh and at > self.last_wh[0]:
                power_w = (net_wh - self.last_wh[1]) * 3600 / (at - self.last_wh[0])
            self.note_peak(at, net_wh)
            self.last_wh, self.unmetered_wh = (at, net_wh), 0.0
        self.expected_at = now
        if power_w is not None and reading.live:
            self.power_w, self.measured_at = power_w, at
            if reading.power_w is not None and at > self.limit_at:
                least, most = (0.0, self.limit_w) if self.limit_w > 0 else (self.limit_w, 0.0)
                self.expected_w = most if power_w > most else least if power_w < least else power_w

    def note_peak(self, at: float, net_wh: float) -> None:
        if self.last_wh and (seconds := at - self.last_wh[0]) >= _PEAK_SECONDS:
            self.peak_w = max(self.peak_w, least_power_w(net_wh - self.last_wh[1], seconds))

    def saw_terminals_at(self, amps: float, *, settled: bool) -> None:
        """It used no others at this current. A settled car may stay a little below its limit."""
        offered = min(self.limit_amps, int(amps + _UNUSED_AMPS)) if settled else 0
        seen = max(round(amps), offered, self.terminals_up_to_amps or 0)
        self.terminals_up_to_amps = None if seen >= FULL_MODULE_AMPS else seen

    @property
    def may_need_more(self) -> bool:
        """It is taken for full, but may only have been offered too little."""
        return 0 < self.declined_amps < FULL_MODULE_AMPS

    @property
    def is_yet_to_start(self) -> bool:
        """It has taken nothing at all, so it is more likely waiting for its own timer than full."""
        return self.ceiling_amps == 0 and not self.most_amps

    def _took_nothing(self) -> None:
        first = self.ceiling_amps != 0 and not self.probes and not self.stopped_itself
        untried = self.limit_amps < (self.drew_under_amps or math.inf)
        if self.declined_amps or (first and untried):
            self.declined_amps = max(self.declined_amps, self.limit_amps)
            if self.min_amps and self.drew_under_amps and untried:  # The first guess was too low.
                self.min_amps = min(self.drew_under_amps, FULL_MODULE_AMPS)

    def _took_current(self) -> None:
        if self.may_need_more and self.limit_amps > self.declined_amps:
            self.min_amps = min(self.limit_amps, max(self.min_amps, self.declined_amps + 2))
        self.drew_under_amps = min(self.limit_amps, self.drew_under_amps or self.limit_amps)
        self.declined_amps = 0

    def usable_amps(self, now: float, most: int) -> int:
        if self.ceiling_amps is not None and now < self.probe_at:
            most = min(most, self.ceiling_amps)
        return most if self.top_amps is None else min(most, self.top_amps)

    def note_state(self, state: ChargingState, now: float) -> bool:
        """Take in what its charger says, which comes sooner than a reading. True calls for a plan."""
        declined = self.declines_since is not None
        if state == "suspended by car":
            self.declines_since = self.declines_since or now
            self.declined_offer |= self.drew_at >= (self.switched_at or math.inf) and (
                self.limit_amps > 0
            )
            return not declined and self.limit_amps > 0 and self.usable_amps(now, 1) > 0
        self.declines_since = None
        if state == "charging" and self.limit_amps > 0:
            self.drew_at, self.stopped_itself = now, False
        self.declined_offer &= state != "charging"
        if self.ceiling_amps != 0 or not declined:
            return False
        if state == "charging":
            self.ceiling_amps, self.probes = None, 0
        else:  # The car may be asking again, or the charger says this whenever it offers nothing.
            self.probe_at = min(self.probe_at, now + self._probe_gap)
        return True

    def full_at(self, now: float, wake: float) -> float:
        """When it is to be taken for full or asleep, if its charger goes on saying so."""
        if self.declines_since is None or self.limit_amps <= 0 or not self.usable_amps(now, 1):
            return math.inf
        switched_at = self.switched_at or 0
        awake = self.stopped_itself or self.drew_at > switched_at
        return max(self.declines_since, switched_at) + min(
            wake, _DECLINE_SECONDS if awake else wake
        )

    def take_for_full(self, now: float, *, promised: bool) -> None:
        """One that is `promised` more is soon offered power again, in case it only paused."""
        self.stopped_itself |= self.drew_at > (self.switched_at or 0) and not self._stopped_at_a_cut
        self._took_nothing()
        self.probes += self.ceiling_amps == 0
        self.unmetered_wh = max(0.0, self.unmetered_kwh(self.declines_since or now)) * 1000
        self.ceiling_amps, self.expected_w, self.expected_at = 0, 0.0, now
        gap = _LONGEST_PROBE_SECONDS if self.stopped_itself and self.probes else self._probe_gap
        self.probe_at = now + (self._probe_gap / _PROMISED_PROBES if promised else gap)

    @property
    def _stopped_at_a_cut(self) -> bool:
        """It has taken nothing since its limit fell to one that may be less than it needs."""
        untried = self.limit_amps < min(self.drew_under_amps or 0, FULL_MODULE_AMPS)
        return untried and self.drew_at <= self.limit_at <= (self.declines_since or 0)

    @property
    def _probe_gap(self) -> float:
        return float(min(_LONGEST_PROBE_SECONDS, _FIRST_PROBE_SECONDS * 2 ** min(self.probes, 5)))

    def took_its_limit(self, amps: float, at: float) -> bool:
        """As `learn_appetite`, for the usual current, which shows nothing new. If not, False."""
        limit = self.limit_amps
        unhindered = self.ceiling_amps is self.top_amps is self.declines_since is None
        if not unhindered or self.declined_amps or amps < IDLE_AMPS or limit - amps >= _UNUSED_AMPS:
            return False
        if amps > self.most_amps:
            self.most_amps = amps
        if not self.drew_under_amps or limit < self.drew_under_amps:
            self.drew_under_amps = limit
        self.drew_at, self.declined_offer, self.low_readings = at, False, 0
        return True

    def learn_appetite(
        self, amps: float, at: float, min_amps: int, settle: float, wake: float
    ) -> None:
        """Take in a current that was measured under a settled, positive limit.

        A car gets `wake` seconds to start before it is taken for full or asleep.
        """
        if self.ceiling_amps is not None and at >= self.probe_at:
            self.ceiling_amps, self.probes = None, self.probes + 1
        if amps >= IDLE_AMPS:
            self.drew_at, self.most_amps = at, max(self.most_amps, amps)
            self.declined_offer &= self.declines_since is not None
            self._took_current()
            if self.declines_since is not None and at > self.declines_since + settle:
                self.declines_since, self.stopped_itself = (
                    None,
                    False,
                )  # The meter outranks a status.
        if self.top_amps is not None and amps > self.top_amps + 0.5:
            self.top_amps = None
        if self.ceiling_amps is not None and amps > max(IDLE_AMPS, self.ceiling_amps + 0.5):
            self.ceiling_amps, self.probes = None, 0

        probed_in_vain = self.top_amps is not None and self.limit_amps > self.top_amps
        if self.limit_amps - amps < _UNUSED_AMPS and not probed_in_vain:
            self.low_readings = 0
            return
        self.low_readings += 1
        waited = at - self.limit_at
        if not (waited >= 2 * settle and self.low_readings >= 2) and waited < 8 * settle:
            return
        started = self.drew_at > (self.switched_at or 0)
        if amps < IDLE_AMPS and not started and at < (self.switched_at or 0) + wake:
            return
        if amps < IDLE_AMPS:
            self._took_nothing()
            self.declined_offer |= started
        self.ceiling_amps = 0 if amps < IDLE_AMPS else max(min_amps, math.ceil(amps - 0.05))
        full = self.stopped_itself and self.declines_since is not None and self.probes
        self.probe_at = at + (_LONGEST_PROBE_SECONDS if full else self._probe_gap)
        if self.top_amps is None and amps >= max(min_amps - 0.5, self.most_amps - 0.5):
            self.top_amps = self.ceiling_amps
