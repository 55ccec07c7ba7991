"""What is left of each limit for the cars, after the building, the sun, dimming and other limits."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from types import MappingProxyType
from typing import Literal

import numpy as np
import orjson

from csms.config import MAIN_CIRCUIT, Settings
from csms.config.meters import MeterConfig
from csms.site.alerts import DAY_SECONDS, Alerts
from csms.site.bus import EventBus
from csms.site.changes import ChargerSettingsChanged, HeadroomChanged
from csms.site.dimming import Dimming
from csms.site.meter_readings import Reading
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.site_meters import NO_LOAD, Load, Meter
from mechanisms.circuits import LINES, Wiring, phase_limit, power_limit
from mechanisms.market import Floats

NOTE = "headroom"
MAX_TEMPORARY_LIMITS = 200
LEAD_SECONDS = 30
"""Cars are cut this long before a temporary limit begins."""
_WATT_STEP = 250
_MAIN_W = power_limit(MAIN_CIRCUIT)

Cause = Literal[
    "dimmed", "dimmed_failsafe", "dimmed_test", "temporary_limit", "silent_meter", "building"
]
_DIMMED: dict[str, Cause] = {
    "contact": "dimmed",
    "failsafe": "dimmed_failsafe",
    "test": "dimmed_test",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class TemporaryLimit:
    """On what the chargers behind a circuit draw together. One of `amps` and `kw` is set."""

    id: str
    circuit: str = MAIN_CIRCUIT
    amps: float | None = None
    kw: float | None = None
    starts: float
    ends: float | None = None


class Headroom:
    """Solar offsets other load, but never lifts a limit above its rating: a cloud is quicker."""

    def __init__(
        self,
        config: Settings,
        notes: Mapping[str, str],
        cars_w: Callable[[str], tuple[Floats, Floats]],
        *,
        chargers: ChargerRegistry,
        alerts: Alerts,
        journal: Journal,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        """`cars_w` gives the least and the most that a circuit's cars draw, on each phase."""
        self._chargers, self._volts, self._cars_w = chargers, config.site.voltage, cars_w
        self._journal, self._alerts, self._events, self._clock = journal, alerts, events, clock
        self._config = config
        saved = orjson.loads(notes.get(NOTE, "{}"))
        self.meters = {meter.id: Meter(meter, clock()) for meter in config.meters}
        for name, usual_w in saved.get("usual_w", {}).items():
            if name in self.meters:
                self.meters[name].usual_w = usual_w
        limits = (TemporaryLimit(**limit) for limit in saved.get("temporary", ()))
        self.temporary = {limit.id: limit for limit in limits}
        self.dimming = Dimming(
            config,
            notes,
            chargers=chargers,
            alerts=alerts,
            journal=journal,
            events=events,
            clock=clock,
        )

        self._lasting: dict[str, int] = {}
        self._limits: dict[str, int] = {}
        self.lasting: Mapping[str, int] = MappingProxyType(self._lasting)
        """A read-only view of what is safe with no meter at all, and so with no server."""
        self.limits: Mapping[str, int] = MappingProxyType(self._limits)
        """A read-only view, as of the last `refresh`. Whole amps and watts, like the wiring's."""
        self._follow_wiring()
        events.subscribe(ChargerSettingsChanged, lambda _: self._follow_settings())

    @property
    def volts(self) -> int:
        return self._volts

    def measure(self, meter_id: str, value: float | Sequence[float] | Reading) -> None:
        """Plain values are in the meter's own unit and sign. Raises `MeterError`."""
        meter, now = self.meters[meter_id], self._clock()
        sun_w = self._sun_w(meter.config.circuit, now)
        if meter.measure(value, now, self._config.site, self._cars_w, sun_w):
            self._save()
        self.refresh()

    def set_limit(self, limit: TemporaryLimit) -> None:
        """Add one, or replace the one with its id. Raises `ValueError`."""
        self._wiring.path(limit.circuit)
        amounts = [amount for amount in (limit.amps, limit.kw) if amount is not None]
        if len(amounts) != 1 or not 0 <= amounts[0] < 1e9:
            raise ValueError("give either amps or kw, as a number from 0")
        if limit.ends is not None and limit.ends <= max(limit.starts, self._clock()):
            raise ValueError("it must end after it starts, and after now")
        if limit.id not in self.temporary and len(self.temporary) >= MAX_TEMPORARY_LIMITS:
            raise ValueError(f"at most {MAX_TEMPORARY_LIMITS} temporary limits can stand at once")
        self.temporary[limit.id] = limit
        self._limits_edited()

    def remove_limit(self, limit_id: str) -> bool:
        found = self.temporary.pop(limit_id, None) is not None
        if found:
            self._limits_edited()
        return found

    def refresh(self) -> None:
        """Bring `limits` up to this moment."""
        self.dimming.look()
        now = self._clock()
        for name, meter in self.meters.items():
            if meter.is_fresh(now):
                self._alerts.end("meter", name)
            elif now >= meter.since + meter.config.stale_after:
                solar = meter.config.measures == "solar"
                effect = "counts as 0" if solar else "has its fallback in force"
                cause = f" The last fault: {meter.fault}." if meter.fault else ""
                self._alerts.begin("meter", name, f"Gives no readings, so it {effect}.{cause}")
        limits = self._left(lambda meter: meter.held_load(now) if meter.is_fresh(now) else None)
        for limit in list(self.temporary.values()):
            if limit.ends is not None and limit.ends <= now:
                del self.temporary[limit.id]
                self._save()
            elif limit.starts - LEAD_SECONDS <= now:
                self._cap(limits, limit.circuit, limit.amps, limit.kw)
        lasting, dimming = dict(self._metered_lasting), self.dimming
        if (dimmed_w := self.dimmed_w) is not None:
            limits[_MAIN_W] = min(limits[_MAIN_W], dimmed_w)
        if dimming.settings and (dimming.running or dimming.settings.dim_without_server):
            lasting[_MAIN_W] = min(lasting[_MAIN_W], dimming.limit_w or 0)
        if limits != self._limits or lasting != self._lasting:
            self._limits.update(limits)
            self._lasting.update(lasting)
            self._events.publish(HeadroomChanged())

    @property
    def dimmed_w(self) -> int | None:
        """What the running dimming leaves the chargers, with any spare solar that may be added."""
        settings, limit_w = self.dimming.settings, self.dimming.limit_w
        if self.dimming.running is None or settings is None or limit_w is None:
            return None
        if not (settings.add_solar and self.other_load(MAIN_CIRCUIT)):
            return limit_w
        now, meters = self._clock(), self._counted[MAIN_CIRCUIT]
        spare_w = -sum(sum(meter.held(now)) for meter in meters if meter.is_fresh(now))
        return limit_w + int(max(0.0, spare_w) // _WATT_STEP) * _WATT_STEP

    @property
    def firm_w(self) -> int | None:
        """What guarantees may count on, if they are to outlast any dimming.

        Only `fair` shares out what it does not sell. Under `quote` the rest would stand idle.
        """
        settings = self.dimming.settings
        firm = settings and settings.firm_guarantees and self._config.site.mechanism == "fair"
        return self.dimming.limit_w if firm else None

    @property
    def grid_w(self) -> float | None:
        """What a grid meter on the main circuit says now, cars and all."""
        for meter in self._counted[MAIN_CIRCUIT]:
            config = meter.config
            if (config.circuit, config.measures) == (MAIN_CIRCUIT, "grid"):
                reading = meter.reading if meter.is_fresh(self._clock()) else None
                return None if reading is None else float(sum(reading.watts))
        return None

    @property
    def limit_kw(self) -> float:
        """What the main circuit leaves for three-phase cars now."""
        most = (self.limits[name] / per_watt for name, per_watt in self._per_watt(MAIN_CIRCUIT))
        return round(min(most) / 1000, 3)

    def lowered_by(self, name: str, until: float = -math.inf) -> tuple[Cause, float | None] | None:
        """What holds a limit below its rating, and when that ends, if it is known.

        With `until`, a temporary limit that begins before then counts too.
        """
        now, rated = self._clock(), self._wiring.limits
        spell = self.dimming.running
        if spell and name == _MAIN_W and rated[name] > self.limits[name] == self.dimmed_w:
            return _DIMMED[spell.cause], None
        lowest, ends = rated[name], None
        for limit in self.temporary.values():
            capped = dict(rated)
            self._cap(capped, limit.circuit, limit.amps, limit.kw)
            if limit.starts - LEAD_SECONDS <= max(now, until) and capped[name] < lowest:
                lowest, ends = capped[name], limit.ends
        if lowest < rated[name] and lowest <= self.limits[name]:
            return "temporary_limit", ends
        if self.limits[name] >= rated[name]:
            return None
        heard = self._left(lambda meter: meter.held_load(now) if meter.is_fresh(now) else NO_LOAD)
        return "silent_meter" if self.limits[name] < heard[name] else "building", None

    def other_load(self, circuit: str) -> dict[str, float]:
        """Amps on each line and `total` kW, as last measured. Empty if a load is not known."""
        now, meters = self._clock(), self._counted[circuit]
        fresh = [meter for meter in meters if meter.is_fresh(now)]
        silent = (meter for meter in meters if not meter.is_fresh(now))
        if not fresh or any(meter.config.measures != "solar" for meter in silent):
            return {}
        watts, volt_amps = np.sum([(meter.latest, meter.latest_va) for meter in fresh], axis=0)
        amps: dict[str, float] = dict(zip(LINES, (volt_amps / self._volts).tolist(), strict=True))
        return amps | {"total": float(watts.sum()) / 1000}

    @property
    def due_at(self) -> float:
        """When `limits` may next change with no news."""
        now = self._clock()
        moments = [(m.heard_at or m.since) + m.config.stale_after for m in self.meters.values()]
        moments.append(self.dimming.due_at)
        for limit in self.temporary.values():
            moments += [limit.starts - LEAD_SECONDS, limit.ends or math.inf]
        return min((moment for moment in moments if moment > now), default=math.inf)

    def outlook(self, starts: Floats, seconds: float) -> dict[str, Floats]:
        """Each limit in the slots that begin at these moments. The first is the present one."""
        now = self._clock()
        limits = {name: np.full(len(starts), float(v)) for name, v in self._wiring.limits.items()}
        for circuit, meters in self._counted.items():
            if meters:
                other_w = self._expected_w(meters, starts + seconds / 2)
                # The forecast is of the total. The phases are taken to stay as uneven as they are.
                loads = (np.array([m.latest, m.latest_va]) for m in meters if m.is_fresh(now))
                now_w, now_va = sum(loads, np.zeros((2, 3)))
                names = (phase_limit(circuit, line) for line in LINES)
                skew_w = dict(zip(names, 3 * now_va - now_w.sum(), strict=True))
                for name, per_watt in self._per_watt(circuit):
                    if self._is_rated(name):
                        limits[name] -= np.maximum(0.0, other_w + skew_w.get(name, 0.0)) * per_watt
        for name, most in self._left(lambda m: NO_LOAD if m.is_fresh(now) else None).items():
            limits[name] = np.clip(limits[name], 0, most)
        for limit in self.temporary.values():
            during = (starts + seconds > limit.starts) & (starts < (limit.ends or math.inf))
            capped = dict(self._wiring.limits)
            self._cap(capped, limit.circuit, limit.amps, limit.kw)
            for name, values in limits.items():
                if capped[name] < self._wiring.limits[name]:
                    values[during] = np.minimum(values[during], capped[name])
        # Nobody says when a dimming will end. But under `quote` a car gets only what it books as it
        # arrives, so it would stay short long after.
        if self.dimming.running and self._config.site.mechanism != "quote":
            during = starts < (self.dimming.ends_at or math.inf)
            limits[_MAIN_W][during] = np.minimum(limits[_MAIN_W][during], self.dimming.limit_w or 0)
        for name, values in limits.items():
            values[0] = self.limits[name]
        return limits

    def other_kw(self, starts: Floats, seconds: float) -> Floats:
        """The site's expected load without the cars, in the same slots. Negative is spare solar."""
        now, meters = self._clock(), self._counted[MAIN_CIRCUIT]
        other_w = self._expected_w(meters, starts + seconds / 2)
        other_w[0] = sum(sum(m.held(now)) for m in meters if m.is_fresh(now))
        if any(not m.is_fresh(now) for m in meters if m.config.measures != "solar"):
            other_w = np.maximum(0.0, other_w)
        return other_w / 1000

    @property
    def _wiring(self) -> Wiring:
        return self._chargers.wiring

    def _is_rated(self, name: str) -> bool:
        """A site with a limit in amps alone has one in watts only for a dimming to lower."""
        if name == _MAIN_W:
            return self._wiring.circuits[MAIN_CIRCUIT].limit_kw is not None
        return name in self._wiring.limits

    def _follow_settings(self) -> None:
        before, now = dict(self.meters), self._clock()
        volts_changed = self._volts != self._config.site.voltage
        self._volts = self._config.site.voltage
        self.meters.clear()
        for config in self._config.meters:
            known = before.get(config.id) or Meter(config, now)
            self.meters[config.id] = known.under(config, now, volts_changed=volts_changed)
        gone = [name for name, meter in before.items() if self.meters.get(name) is not meter]
        for name in gone:
            self._alerts.end("meter", name)
        if gone:
            self._save()
        self._follow_wiring()

    def _follow_wiring(self) -> None:
        circuits = self._wiring.circuits
        for limit in [v for v in self.temporary.values() if v.circuit not in circuits]:
            del self.temporary[limit.id]
            self._save()
            message = (
                f"This temporary limit has ended, because its circuit {limit.circuit!r} was removed."
                " If it is still needed, have it set again on another circuit."
            )
            self._alerts.begin("limit dropped", limit.id, message, lasts_seconds=DAY_SECONDS)
        self._counted = {circuit: self._meters_on(circuit) for circuit in circuits}
        lasting = self._metered_lasting = self._left(lambda meter: None)
        for limits in (self._lasting, self._limits):
            limits.clear()
            limits.update(lasting)
        self.refresh()

    def _left(self, load_of: Callable[[Meter], Load | None]) -> dict[str, int]:
        """Each limit, given each meter's load, or `None` for one that is silent."""
        limits = dict(self._wiring.limits)
        for circuit, meters in self._counted.items():
            other, fallbacks = np.zeros((2, 3)), []
            for meter in meters:
                config, load = meter.config, load_of(meter)
                if load is not None:
                    other += load
                elif config.circuit == circuit:
                    fallbacks.append(config)
                elif config.measures != "solar":
                    other += self._worst_w(config) / 3
            for name, used in self._used(circuit, *other) if meters else ():
                limits[name] = max(0, limits[name] - used)
            for config in fallbacks:
                self._cap(limits, circuit, config.fallback_amps, config.fallback_kw)
        return limits

    def _sun_w(self, circuit: str, now: float) -> float | None:
        """What the solar meters on a circuit and below show. `None` if it has none."""
        panels = [
            meter
            for meter in self.meters.values()
            if meter.config.measures == "solar"
            and circuit in self._wiring.path(meter.config.circuit)
        ]
        return -sum(sum(m.latest) for m in panels if m.is_fresh(now)) if panels else None

    def _worst_w(self, config: MeterConfig) -> float:
        """For the circuits above a silent meter: all of its own that the fallback does not leave."""
        rated = self._wiring.limits
        rated_w = min(rated[name] / per_watt for name, per_watt in self._per_watt(config.circuit))
        safe_w = (config.fallback_amps or 0) * 3 * self._volts + (config.fallback_kw or 0) * 1000
        return max(0.0, rated_w - safe_w)

    def _expected_w(self, meters: Sequence[Meter], moments: Floats) -> Floats:
        total_w = np.zeros(len(moments))
        for meter in meters:
            total_w += [meter.expected_w(at) for at in moments.tolist()]
        return total_w

    def _meters_on(self, circuit: str) -> list[Meter]:
        """Those whose values add up to a circuit's other load. A grid meter covers all below."""
        behind = [m for m in self.meters.values() if circuit in self._wiring.path(m.config.circuit)]
        grids = [m for m in behind if m.config.measures == "grid"]
        return [
            meter
            for meter in behind
            if not any(
                g is not meter and g.config.circuit in self._wiring.path(meter.config.circuit)
                for g in grids
            )
        ]

    def _per_watt(self, circuit: str) -> list[tuple[str, float]]:
        """What a watt that is spread over the phases takes of each of a circuit's limits."""
        names = [(phase_limit(circuit, line), 1 / 3 / self._volts) for line in LINES]
        return [
            (n, part)
            for n, part in [*names, (power_limit(circuit), 1.0)]
            if n in self._wiring.limits
        ]

    def _used(self, circuit: str, watts: Floats, volt_amps: Floats) -> list[tuple[str, int]]:
        used = [
            (phase_limit(circuit, line), math.ceil(max(0.0, w) / self._volts - 1e-9))
            for line, w in zip(LINES, volt_amps.tolist(), strict=True)
        ]
        used.append(
            (
                power_limit(circuit),
                math.ceil(max(0.0, watts.sum()) / _WATT_STEP - 1e-9) * _WATT_STEP,
            )
        )
        return [(name, value) for name, value in used if self._is_rated(name)]

    def _cap(
        self, limits: dict[str, int], circuit: str, amps: float | None, kw: float | None
    ) -> None:
        """In its own unit if the circuit has such a limit, and else spread over three phases."""
        if amps is None and kw is None:
            return
        watts = (amps or 0) * 3 * self._volts if kw is None else kw * 1000
        by_phase = phase_limit(circuit, LINES[0]) in limits
        by_power = self._is_rated(power_limit(circuit))
        if by_phase and (kw is None or not by_power):
            for name in (phase_limit(circuit, line) for line in LINES):
                limits[name] = min(limits[name], int(watts / 3 / self._volts + 1e-9))
        else:
            limits[power_limit(circuit)] = min(limits[power_limit(circuit)], int(watts + 1e-9))

    def _limits_edited(self) -> None:
        self._save()
        self.refresh()
        self._events.publish(HeadroomChanged())

    def _save(self) -> None:
        state = {
            "usual_w": {name: meter.usual_w for name, meter in self.meters.items()},
            "temporary": [asdict(limit) for limit in self.temporary.values()],
        }
        self._journal.note(NOTE, orjson.dumps(state).decode())
