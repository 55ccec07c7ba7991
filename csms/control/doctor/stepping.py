"""Step a car's limit up and down, and note what its charger and the site's meters then measure."""

from collections.abc import Callable
from dataclasses import dataclass, field

from csms.config.chargers import DC_EFFICIENCY
from csms.control.doctor.probe import Probe
from csms.control.doctor.response import PATTERN, Amps, Hold, Response, Unclear, respond
from csms.site.draw import FULL_MODULE_AMPS
from csms.site.events import Reading
from csms.site.outlets import Outlet
from csms.site.site_meters import Meter

_STEP_AMPS = 10
_WATCH_SECONDS = 15
_SLOWEST_METER_SECONDS = 150
_LOOK_SLACK_SECONDS = 2
_OTHERS_W = 250
"""Other cars may change by this much between two holds."""
_PATIENCE = 6
"""After so many holds, it gives up on a car that does not follow, or on others that do."""


class CannotTell(Exception):
    """The message says why."""


@dataclass(slots=True)
class _Watch:
    meter: Meter
    holds: list[Hold] = field(default_factory=list)
    readings: list[Amps] = field(default_factory=list)
    heard_at: float | None = None
    others_w: dict[int, float] = field(default_factory=dict)
    others_changed: bool = False
    by_phase: bool = True
    looked: bool = False
    quiet_at: float = 0.0
    """When the other cars will have followed their last change."""
    seen: Response | Unclear = field(default_factory=lambda: Unclear("few_readings", 0))


class Stepping:
    """It never pauses the car. Each limit is fitted and guarded, so it may come out lower."""

    def __init__(self, probe: Probe, meters: list[Meter]) -> None:
        self._probe = probe
        self._watches = [_Watch(meter) for meter in meters]
        self._phases: int | None = None
        self.read_by_phase = False
        """Whether the charger gave the current of each phase."""

    async def run(self, deadline: float, tell: Callable[[str], None]) -> list[Response | Unclear]:
        """Each meter's response. Raises `CannotTell`."""
        probe, outlet = self._probe, self._probe.outlet
        low = max(outlet.min_amps, probe.session.draw.min_amps if probe.session else 0)
        high = min(outlet.max_amps, max(FULL_MODULE_AMPS, low + _STEP_AMPS))
        longest = 0.0
        for done, is_high in enumerate(PATTERN, 1):
            began, amps = probe.clock(), high if is_high else low
            if began + longest > deadline:
                break
            tell(f"Step {done}: limiting to {amps} A, and watching the meter.")
            await self._hold(amps)
            longest = max(longest, probe.clock() - began)
            if all(_is_settled(watch.seen, done) for watch in self._watches):
                break
        return [watch.seen for watch in self._watches]

    async def _hold(self, amps: int) -> None:
        probe = self._probe
        assert probe.session is not None
        grant = await probe.ask_for(amps)
        if grant.no_room:
            raise CannotTell("The site has no room for this car now. Try again later.")
        if not grant.amps:
            raise CannotTell("The charger stopped taking limits.")
        granted_at, began = probe.session.draw.limit_at, probe.clock()
        settled_at = began + probe.settle_seconds
        for watch in self._watches:
            watch.readings, watch.heard_at = [], None

        def watched() -> bool:
            for watch in self._watches:
                self._look(watch, settled_at)
            now = probe.clock()
            heard = all(w.readings or not w.meter.is_fresh(now) for w in self._watches)
            return heard and now >= settled_at + _WATCH_SECONDS

        await probe.until(watched, probe.settle_seconds + 2 * _SLOWEST_METER_SECONDS)
        reading = await probe.reading()
        watched()
        car = self._car_amps(reading, probe.outlet, grant.amps) if reading else None
        if car is None:
            raise CannotTell("The charger reports no current or power to compare the meter's with.")
        if not any(watch.readings for watch in self._watches):
            raise CannotTell("No reading came from the meter. See Settings, Meters.")
        if probe.session.draw.limit_at != granted_at:  # The room changed meanwhile.
            return
        for watch in (watch for watch in self._watches if watch.readings):
            watch.holds.append(Hold(car, watch.readings, watch.others_changed))
            # A change that reached into these readings spoils the next step too.
            watch.others_changed = watch.quiet_at > settled_at + _LOOK_SLACK_SECONDS
            watch.seen = respond(watch.holds, by_phase=watch.by_phase)

    def _look(self, watch: _Watch, settled_at: float) -> None:
        meter, probe = watch.meter, self._probe
        if probe.headroom.meters.get(meter.config.id) is not meter:
            raise CannotTell("The meter's settings were changed meanwhile. Run the doctor again.")
        others_w = probe.other_cars_w(meter.config.circuit)
        cars = others_w.keys() | watch.others_w.keys()
        if sum(abs(others_w.get(n, 0) - watch.others_w.get(n, 0)) for n in cars) > _OTHERS_W:
            if watch.looked:
                watch.others_changed = True
                watch.quiet_at = probe.clock() + probe.settle_seconds
            watch.others_w = others_w
        watch.looked = True
        if meter.reading is None or meter.heard_at == watch.heard_at:
            return
        # A reading may be a mean since the one before, so that one must be of the settled car too.
        if watch.heard_at is not None and watch.heard_at >= settled_at:
            # Not the amps, which a building's reactive current would keep from adding up.
            volts = probe.config.site.voltage
            first, second, third = (watts / volts for watts in meter.reading.watts)
            watch.readings.append((first, second, third))
            watch.by_phase &= meter.reading.by_phase
        watch.heard_at = meter.heard_at

    def _car_amps(self, reading: Reading, outlet: Outlet, limit_amps: int) -> Amps | None:
        phases, given = outlet.supply_phases, reading.amps
        if given is not None and not outlet.dc:
            first, second, third = (amps or 0.0 for amps in given)
            if phases == 1:
                return max(first, second, third), 0.0, 0.0
            if None not in given[:phases]:
                self.read_by_phase = True
                return first, second, third
        if reading.power_w is not None:
            total = reading.power_w / outlet.volts / (DC_EFFICIENCY if outlet.dc else 1)
            if not outlet.dc:
                # At the first and lowest limit, a car takes what it is offered on all its phases.
                self._phases = self._phases or min(phases, round(total / limit_amps))
                phases = self._phases or phases
            each = total / phases
            return each, each * (phases > 1), each * (phases > 2)
        if reading.total_amps is not None and phases == 1 and not outlet.dc:
            return reading.total_amps, 0.0, 0.0
        return None


def _is_settled(seen: Response | Unclear, done: int) -> bool:
    """Whether more steps would change nothing."""
    if isinstance(seen, Response):
        return True
    hopeless = seen.why in ("car", "other_cars") and done >= _PATIENCE and seen.lacking > 5
    return hopeless or seen.lacking > len(PATTERN) - done
