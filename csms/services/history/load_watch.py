"""Add up what cars and building draw on each circuit, a quarter of an hour at a time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from csms.config import MAIN_CIRCUIT, Settings
from csms.control.situations import FRESH_INTERVALS, FRESH_SECONDS
from csms.services.history.changes import Changed, Changes
from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.car_load import FOLLOW_SECONDS
from csms.site.changes import LiveReading, SessionEnded
from csms.site.chargers import Bay, Charger
from csms.site.events import Reading
from csms.site.headroom import Headroom
from csms.site.installed import ProfileReader
from csms.site.outlets import Outlet
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session
from csms.store.history import QUARTER_SECONDS, Load
from mechanisms.circuits import LINES

FULL_SHARE, OVER_SHARE = 0.9, 1.02


class _Cars(NamedTuple):
    """One bay, or all behind a circuit, at one moment. Watts are on the grid's side."""

    watts: float = 0
    l1: float = 0
    l2: float = 0
    l3: float = 0
    known: float = 0
    unknown: float = 0


@dataclass(slots=True)
class _Circuit:
    """What is behind it."""

    bays: dict[Bay, _Cars] = field(default_factory=dict)
    accepted: set[Charger] = field(default_factory=set)
    online: set[Charger] = field(default_factory=set)


@dataclass(slots=True)
class _Counted:
    """What has been counted for a session since its register last moved."""

    session: Session
    register_kwh: float
    since: float
    until: float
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
        changes: Changes,
        events: EventBus,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._installed = installed
        self._sessions = sessions
        self._headroom = headroom
        self._changes = changes
        self._clock = clock
        self._readings: dict[Bay, tuple[float, Reading]] = {}
        self._counted: dict[Bay, _Counted] = {}
        self._follow_wiring()
        self._last: dict[str, tuple[float, Load]] = {}
        """One second of each circuit as it was at the last look, after when that was added up."""
        self._had_more_than_cars = False
        self._until = clock()
        self._unsaved: defaultdict[tuple[int, str], Load] = defaultdict(Load)
        events.subscribe(LiveReading, self._heard)
        events.subscribe(SessionEnded, self._ended)

    @property
    def is_busy(self) -> bool:
        return bool(self._sessions.by_id or self._headroom.meters or self._readings)

    def take(self) -> dict[tuple[int, str], Load]:
        """The sums up to the last look, by quarter and circuit. They start anew."""
        for name in self._last:
            self._add_up(name)
        taken, self._unsaved = self._unsaved, defaultdict(Load)
        return taken

    def add(self, key: tuple[int, str], load: Load) -> None:
        self._unsaved[key].add(load)

    def forget(self) -> None:
        """Time has passed unwatched since the last look."""
        self._counted.clear()
        self._end_circuits()

    def look(self, now: float, changed: Changed) -> None:
        """All else has stayed as it was."""
        self._until, headroom = now, self._headroom
        if self._wiring is not self._chargers.wiring:
            self._end_circuits()
            self._follow_wiring()
        stale = set[str]()
        for charger in changed.chargers:
            stale.update(self._look_at_charger(charger))
        for bay in changed.bays:
            stale.update(self._look_at_bay(bay, now))
        has_more = bool(headroom.meters or headroom.temporary or headroom.dimming.running)
        if has_more or self._had_more_than_cars or not self._last:
            stale.update(self._circuits)
        self._had_more_than_cars = has_more
        for name in stale:
            if name in self._last:
                self._add_up(name)
            self._last[name] = now, self._second(name, now)

    def _follow_wiring(self) -> None:
        self._wiring = wiring = self._chargers.wiring
        stations = {c.feed for c in self._chargers.listed if c.feed != c.circuit}
        self._circuits = {name: _Circuit() for name in wiring.circuits if name not in stations}
        self._paths = {name: wiring.path(name) for name in self._circuits}

    def _path(self, charger: str) -> Sequence[str]:
        return self._paths[self._chargers.settings(charger).circuit]

    def _add_up(self, name: str) -> None:
        since, second = self._last[name]
        for at, seconds in _quarters(since, self._until):
            self._unsaved[at, name].add(second, seconds)
        self._last[name] = self._until, second

    def _end_circuits(self) -> None:
        for name in self._last:
            self._add_up(name)
        self._last = {}

    def _look_at_charger(self, charger: Charger) -> Iterator[str]:
        """Yields the circuits that this changes."""
        accepted = charger.registration == "accepted"
        online, path = accepted and charger.id in self._chargers.online, self._path(charger.id)
        for name, circuit in self._circuits.items():
            for group, belongs in ((circuit.accepted, accepted), (circuit.online, online)):
                if (belongs and name in path) != (charger in group):
                    group ^= {charger}
                    yield name

    def _look_at_bay(self, bay: Bay, now: float) -> list[str]:
        """Returns the circuits that this changes."""
        session, fresh = self._sessions.by_bay.get(bay), self._fresh_seconds
        if heard := self._readings.get(bay):
            if now - heard[0] > fresh:
                del self._readings[bay]
            else:
                self._changes.expect(bay, heard[0] + fresh)
        outlet, path = self._chargers.outlet(*bay, session), self._path(bay[0])
        if counted := self._counted.pop(bay, None):
            self._correct(counted, path, now)
        cars: _Cars | None = None
        if (drawn := self._drawn(bay, session, outlet, now)) is None:
            cars = _Cars(unknown=1)
        elif session or drawn != (0, 0):
            cars = _on_the_grid(outlet, *drawn, known=bool(session or drawn[0]))
        if session and drawn:
            if counted is None or counted.session is not session:
                counted = _Counted(session, session.net_kwh, now, now)
            self._counted[bay], counted.watts = counted, drawn[0]
        differ = []
        for name, circuit in self._circuits.items():
            if circuit.bays.get(bay) != (here := cars if name in path else None):
                differ.append(name)
                if here is None:
                    del circuit.bays[bay]
                else:
                    circuit.bays[bay] = here
        return differ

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
        draw = session.draw
        if draw.declines_since is not None and draw.declines_since >= (draw.measured_at or 0):
            return 0, 0
        if measured and heard_at >= draw.limit_at + FOLLOW_SECONDS:
            return measured
        obeys = not self._installed.of(charger).ignores_limits
        if not measured:
            for at in (draw.measured_at or 0, session.seen_at):
                if now <= (expires := at + self._fresh_seconds):
                    self._changes.expect(bay, expires)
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

    def _correct(self, counted: _Counted, path: Sequence[str], now: float) -> None:
        session, fresh = counted.session, self._fresh_seconds
        net_kwh, heard_at, active = session.net_kwh, session.heard_at, session.active
        counted.ws += counted.watts * (now - counted.until)
        counted.until = now
        if net_kwh == counted.register_kwh and active:
            if not counted.ws:
                counted.since = max(counted.since, heard_at)
            return
        ws = (net_kwh - counted.register_kwh) * 3.6e6
        # What has been counted since that reading came is not in the register yet.
        later_ws = counted.watts * (now - max(counted.since, heard_at)) * active
        missed_ws = ws - (counted.ws - later_ws)
        start = max(counted.since, now - 2 * fresh)
        end = max(min(now, heard_at), start + 1e-3)
        limit_at = session.draw.limit_at
        start = limit_at if start < limit_at < end - FOLLOW_SECONDS else start
        outlet = self._chargers.outlet(session.charger, session.connector or 1, session)
        if abs(ws) <= 2 * outlet.rating_w * (now - counted.since + fresh) and not session.doubt:
            watts = missed_ws / (end - start)
            missed = _on_the_grid(outlet, watts, watts / outlet.watts_per_amp, known=True)
            for at, seconds in _quarters(start, end):
                for name in path:
                    load = self._unsaved[at, name]
                    load.cars_ws += missed.watts * seconds
                    load.cars_l1_as += missed.l1 * seconds
                    load.cars_l2_as += missed.l2 * seconds
                    load.cars_l3_as += missed.l3 * seconds
        counted.register_kwh, counted.since, counted.ws = net_kwh, end, later_ws

    def _second(self, name: str, now: float) -> Load:
        circuit, behind = self._wiring.circuits[name], self._circuits[name]
        cars = _Cars(*map(math.fsum, zip(*behind.bays.values(), strict=True)))
        load = Load(cars_ws=cars.watts, cars_l1_as=cars.l1, cars_l2_as=cars.l2, cars_l3_as=cars.l3)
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
        if (behind.accepted and not behind.online) or (cars.unknown and not cars.known):
            return load
        load.measured_seconds, load.partial_seconds = 1, bool(cars.unknown)
        load.peak_w = max(0, cars.watts + load.other_ws)
        load.peak_amps = max(
            0, cars.l1 + load.other_l1_as, cars.l2 + load.other_l2_as, cars.l3 + load.other_l3_as
        )
        pairs = (load.peak_w, load.limit_w), (load.peak_amps, load.limit_amps)
        share = max((peak / limit for peak, limit in pairs if limit), default=0)
        load.full_seconds, load.over_seconds = share >= FULL_SHARE, share > OVER_SHARE
        return load


def _on_the_grid(outlet: Outlet, watts: float, amps: float, *, known: bool) -> _Cars:
    watts, on = watts * outlet.volts * outlet.phases / outlet.watts_per_amp, outlet.lines
    return _Cars(watts, amps * ("L1" in on), amps * ("L2" in on), amps * ("L3" in on), known)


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
    while max(start, at) < end:
        yield at, min(end, at + QUARTER_SECONDS) - max(start, at)
        at += QUARTER_SECONDS
