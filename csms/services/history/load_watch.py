"""Add up what cars and building draw on each circuit, a quarter of an hour at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from csms.config import MAIN_CIRCUIT, Settings
from csms.services.power import FRESH_INTERVALS, FRESH_SECONDS
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.car_load import FOLLOW_SECONDS
from csms.site.changes import LiveReading, SessionEnded
from csms.site.chargers import Bay
from csms.site.events import Reading
from csms.site.headroom import Headroom
from csms.site.installed import ProfileReader
from csms.site.outlets import Outlet
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.store.history import QUARTER_SECONDS, Load
from mechanisms.circuits import LINES

FULL_SHARE, OVER_SHARE = 0.9, 1.02


@dataclass(slots=True)
class _Cars:
    """Behind one circuit, at one moment. Watts are on the grid's side."""

    watts: float = 0
    amps: dict[str, float] = field(default_factory=lambda: dict.fromkeys(LINES, 0.0))
    known: int = 0
    unknown: int = 0

    def take(self, outlet: Outlet, watts: float, amps: float) -> None:
        self.watts += watts * outlet.volts * outlet.phases / outlet.watts_per_amp
        for line in outlet.lines:
            self.amps[line] += amps

    def over(self, seconds: float) -> Load:
        l1, l2, l3 = (amps * seconds for amps in self.amps.values())
        return Load(cars_ws=self.watts * seconds, cars_l1_as=l1, cars_l2_as=l2, cars_l3_as=l3)


@dataclass(slots=True)
class _Counted:
    """What has been counted for a session since its register last moved."""

    register_kwh: float
    since: float
    ws: float = 0
    watts: float = 0


class LoadWatch:
    """A reading stands until the next, and the register then puts the energy right."""

    def __init__(
        self,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        installed: ProfileReader,
        sessions: ActiveSessions,
        headroom: Headroom,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._headroom = headroom
        self._clock = clock
        self._readings: dict[Bay, tuple[float, Reading]] = {}
        self._counted: dict[Session, _Counted] = {}
        self._last: dict[str, Load] = {}
        """One second of each circuit, as it was at the last look."""
        self.unsaved: dict[tuple[int, str], Load] = {}
        events.subscribe(LiveReading, self._heard)
        events.subscribe(SessionEnded, self._ended)

    @property
    def is_busy(self) -> bool:
        return bool(self._sessions.by_id or self._headroom.meters or self._readings)

    def pass_time(self, start: float, end: float) -> None:
        """All stayed as it was at the last look."""
        for at, seconds in _quarters(start, end):
            for circuit, second in self._last.items():
                self.add((at, circuit), second.times(seconds))
        for counted in self._counted.values():
            counted.ws += counted.watts * (end - start)

    def forget(self) -> None:
        """Time has passed unwatched."""
        self._counted.clear()

    def add(self, key: tuple[int, str], load: Load) -> None:
        if (known := self.unsaved.setdefault(key, load)) is not load:
            known.add(load)

    def look(self, now: float) -> None:
        chargers, fresh = self._chargers, self._fresh_seconds
        self._readings = {b: r for b, r in self._readings.items() if now - r[0] <= fresh}
        cars = {circuit: _Cars() for circuit in chargers.wiring.circuits}
        paths = {circuit: chargers.wiring.path(circuit) for circuit in cars}
        for session in list(self._counted):
            self._correct(session, now)
        before, self._counted = self._counted, {}
        for bay in self._sessions.by_bay.keys() | self._readings.keys():
            there = self._sessions.by_bay.get(bay)
            outlet = chargers.outlet(*bay, there)
            drawn = self._drawn(bay, there, outlet, now)
            if there and drawn:
                counted = self._counted[there] = before.get(there) or _Counted(there.net_kwh, now)
                counted.watts = drawn[0]
            for circuit in paths[chargers.settings(bay[0]).circuit]:
                if drawn:
                    cars[circuit].take(outlet, *drawn)
                cars[circuit].known += bool(drawn and (there or drawn[0]))
                cars[circuit].unknown += drawn is None
        fed, heard = set[str](), set[str]()
        for charger in chargers:
            if charger.registration == "accepted":
                path = paths[chargers.settings(charger.id).circuit]
                (heard if charger.id in chargers.online else fed).update(path)
        stations = {listed.feed for listed in chargers.listed if listed.feed != listed.circuit}
        self._last = {
            circuit: self._second(circuit, drawn, circuit in fed - heard, now)
            for circuit, drawn in cars.items()
            if circuit not in stations
        }

    @property
    def _fresh_seconds(self) -> float:
        return max(FRESH_SECONDS, FRESH_INTERVALS * self._config.server.meter_interval)

    def _heard(self, event: LiveReading) -> None:
        reading = event.reading
        if reading.power_w is not None or reading.amps or reading.total_amps is not None:
            self._readings[event.charger.id, event.connector] = self._clock(), reading

    def _ended(self, event: SessionEnded) -> None:
        self._readings.pop((event.session.charger, event.session.connector or 0), None)

    def _drawn(
        self, bay: Bay, session: Session | None, outlet: Outlet, now: float
    ) -> tuple[float, float] | None:
        """Watts, and amps on each of its lines. `None` if that is not known."""
        charger = self._chargers.get(bay[0])
        if charger is None or bay[0] not in self._chargers.online:
            return None if session else (0, 0)
        heard_at, reading = self._readings.get(bay, (0.0, None))
        measured = reading and _measured(reading, outlet)
        if session is None:
            connector = charger.connectors.get(bay[1])
            left = connector and connector.status == "available" and connector.status_at > heard_at
            return (
                measured if measured and reading and reading.shows_charging and not left else (0, 0)
            )
        draw, obeys = session.draw, not self._installed.of(charger).ignores_limits
        if draw.declines_since is not None and draw.declines_since >= (draw.measured_at or 0):
            return 0, 0
        if measured and heard_at >= draw.limit_at + FOLLOW_SECONDS:
            return measured
        if not measured:
            if draw.power_w is None or now - (draw.measured_at or 0) > self._fresh_seconds:
                is_new = now - session.seen_at <= self._fresh_seconds
                return (0, 0) if is_new or (obeys and not draw.limit_amps) else None
            measured = draw.power_w, draw.power_w / outlet.watts_per_amp
        # A reading from before a cut, added to a neighbour's from after it, would be a false peak.
        least, most = (-outlet.rating_amps, outlet.rating_amps)
        if obeys:
            least, most = min(0, draw.limit_amps), max(0, draw.limit_amps)
        watts, amps = measured
        share = min(most, max(least, amps)) / amps if amps else 1
        return watts * share, amps * share

    def _correct(self, session: Session, now: float) -> None:
        counted, draw = self._counted[session], session.draw
        if session.net_kwh == counted.register_kwh and session.active:
            if not counted.ws:
                counted.since = max(counted.since, session.heard_at)
            return
        ws = (session.net_kwh - counted.register_kwh) * 3.6e6
        # What has been counted since that reading came is not in the register yet.
        later_ws = counted.watts * (now - max(counted.since, session.heard_at)) * session.active
        missed_ws = ws - (counted.ws - later_ws)
        start = max(counted.since, now - 2 * self._fresh_seconds)
        end = max(min(now, session.heard_at), start + 1e-3)
        start = draw.limit_at if start < draw.limit_at < end - FOLLOW_SECONDS else start
        outlet = self._chargers.outlet(session.charger, session.connector or 1, session)
        plausible = abs(ws) <= 2 * outlet.rating_w * (now - counted.since + self._fresh_seconds)
        if plausible and not session.doubt:
            missed, watts = _Cars(), missed_ws / (end - start)
            missed.take(outlet, watts, watts / outlet.watts_per_amp)
            path = self._chargers.wiring.path(self._chargers.settings(session.charger).circuit)
            for at, seconds in _quarters(start, end):
                for circuit in path:
                    self.add((at, circuit), missed.over(seconds))
        counted.register_kwh, counted.since, counted.ws = session.net_kwh, end, later_ws

    def _second(self, name: str, cars: _Cars, all_offline: bool, now: float) -> Load:
        circuit, load = self._chargers.wiring.circuits[name], cars.over(1)
        load.seconds, load.limit_amps = 1, circuit.limit_amps
        load.limit_w = None if circuit.limit_kw is None else circuit.limit_kw * 1000
        watts_per_amp = 3 * self._config.site.voltage
        for limit in self._headroom.temporary.values():
            if limit.circuit == name and limit.starts <= now and now < (limit.ends or now + 1):
                watts = (limit.amps or 0) * watts_per_amp + (limit.kw or 0) * 1000
                load.add(Load(temporary_w=watts, temporary_amps=watts / watts_per_amp))
        if name == MAIN_CIRCUIT and (dimmed_w := self._headroom.dimmed_w) is not None:
            load.add(Load(temporary_w=dimmed_w, temporary_amps=dimmed_w / watts_per_amp))
        if other := self._headroom.other_load(name):
            load.metered_seconds, load.other_ws = 1, other["total"] * 1000
            load.other_l1_as, load.other_l2_as, load.other_l3_as = (other[line] for line in LINES)
        if all_offline or (cars.unknown and not cars.known):
            return load
        load.measured_seconds, load.partial_seconds = 1, bool(cars.unknown)
        load.peak_w = max(0, cars.watts + load.other_ws)
        load.peak_amps = max(0, *(cars.amps[line] + other.get(line, 0) for line in LINES))
        pairs = (load.peak_w, load.limit_w), (load.peak_amps, load.limit_amps)
        share = max((peak / limit for peak, limit in pairs if limit), default=0)
        load.full_seconds, load.over_seconds = share >= FULL_SHARE, share > OVER_SHARE
        return load


def _measured(reading: Reading, outlet: Outlet) -> tuple[float, float] | None:
    """`None` if it says nothing of the grid's side, or what no such charger can draw."""
    currents = [] if outlet.dc else [amps for amps in reading.amps or () if amps is not None]
    watts = reading.power_w
    if watts is None:
        if not currents:
            return None
        watts = sum(currents) * outlet.volts
    amps = max(currents) if currents and watts >= 0 else watts / outlet.watts_per_amp
    most = 2 * outlet.rating_amps
    fits = abs(amps) <= most and abs(watts) <= most * outlet.volts * outlet.supply_phases
    return (watts, amps) if fits else None


def _quarters(start: float, end: float) -> Iterator[tuple[int, float]]:
    """Each quarter of an hour that a time touches, and the seconds that it has there."""
    at = int(start // QUARTER_SECONDS) * QUARTER_SECONDS
    while at < end:
        yield at, min(end, at + QUARTER_SECONDS) - max(start, at)
        at += QUARTER_SECONDS
