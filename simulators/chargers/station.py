"""A charger's hardware: connectors, their meters, and the current that profiles let through.

No I/O and no clock. Whoever changes anything calls `settle`, and again at the time it returns.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

from simulators.car import MIN_AMPS, NOTHING, Car, Flow, PilotSignal
from simulators.chargers.profiles import ProfileStore, Purpose, Rules
from simulators.chargers.spec import ChargerSpec
from simulators.meter import Circuit, SiteMeter


class State(Enum):
    EMPTY = "empty"
    PLUGGED = "plugged in"
    """A car is there, and no transaction runs."""
    CHARGING = "charging"
    HELD = "waiting"
    """The charger offers nothing."""
    SATISFIED = "full"
    """The car takes nothing."""


class Reading(NamedTuple):
    """What a connector's meter shows. `amps` has one entry for each terminal, and none for DC.

    `watts` and `amps` are negative in discharge.
    """

    time: float
    register_wh: int
    export_register_wh: int
    watts: float
    amps: tuple[float, ...]
    volts: float
    offer: PilotSignal
    soc_percent: float | None


@dataclass(slots=True, eq=False)
class Connector:
    number: int
    car: Car | None = None
    charging_since: float | None = None
    offer: PilotSignal = NOTHING
    flow: Flow = field(default_factory=lambda: Flow(start=0.0, start_kwh=0.0))
    lowest_kwh: float = 0.0
    """The least that the present or last car has held, up to the start of `flow`."""
    _earlier_kwh: dict[int, float] = field(default_factory=lambda: {1: 0.0, -1: 0.0})

    def follow(self, flow: Flow) -> None:
        self._earlier_kwh[self.flow.sign] = self.moved_kwh(flow.start, self.flow.sign)
        self.lowest_kwh = min(self.lowest_kwh, flow.start_kwh)
        self.flow = flow

    def moved_kwh(self, now: float, sign: int) -> float:
        """All that it has ever given to cars (1), or taken from them (-1)."""
        moving_kwh = self.flow.stored_kwh(now) - self.flow.start_kwh
        return self._earlier_kwh[sign] + max(0.0, sign * moving_kwh)

    def taken_kwh(self, now: float) -> float:
        """What the present car has gained."""
        return self.flow.stored_kwh(now) - self.car.arrival_kwh if self.car else 0.0

    @property
    def state(self) -> State:
        if self.car is None:
            return State.EMPTY
        if self.charging_since is None:
            return State.PLUGGED
        if self.flow.start_kw:
            return State.CHARGING
        declines = self.offer.usable or self.car.is_satisfied(self.flow.start_kwh)
        return State.SATISFIED if declines else State.HELD


@dataclass(slots=True)
class Display:
    """What it shows of prices and costs."""

    idle_text: str = ""
    """Before any card. It is kept in flash."""
    writes: int = 0
    text: str = ""
    """The last price or receipt that it was told."""
    running: dict[str, float] = field(default_factory=dict)
    """By transaction, the cost so far."""
    final: dict[str, float] = field(default_factory=dict)

    def store(self, idle_text: str) -> None:
        self.idle_text = idle_text
        self.writes += 1

    def show_cost(self, transaction: str, cost: float, *, final: bool) -> None:
        if final:
            self.running.pop(transaction, None)
        (self.final if final else self.running)[transaction] = cost


class Station:
    def __init__(self, spec: ChargerSpec, rules: Rules, meter: SiteMeter) -> None:
        self.spec = spec
        self.meter = meter
        self.profiles = ProfileStore(spec, rules)
        self.clock_offset_s = 0
        """How far its own clock is ahead. Readings and profiles go by that clock."""
        self.ignores_profiles = False
        self.connectors = {number: Connector(number) for number in range(1, spec.connectors + 1)}
        self._circuit = spec.circuit
        if spec.station_amps is not None:
            self._circuit = f"station {spec.id}"
            meter.circuits[self._circuit] = Circuit(self._circuit, spec.circuit, spec.station_amps)

    def plug(self, number: int, car: Car, now: float) -> None:
        connector = self.connectors[number]
        if connector.car is not None:
            raise ValueError(f"connector {number} of {self.spec.id} is in use")
        connector.car, connector.lowest_kwh = car, car.arrival_kwh
        connector.follow(Flow(start=now, start_kwh=car.arrival_kwh))

    def switch_on(self, number: int, now: float) -> None:
        self.connectors[number].charging_since = now

    def switch_off(self, number: int, now: float) -> None:
        """End the transaction, and with it the profiles that belong to it."""
        connector = self.connectors[number]
        connector.charging_since = None
        self.profiles.clear(connector=number, purpose=Purpose.TX)
        self._apply(connector, NOTHING, now)

    def unplug(self, number: int, now: float) -> None:
        self.switch_off(number, now)
        self.connectors[number].car = None

    def running_since(self) -> dict[int, float]:
        """When each running transaction started, by connector, on the station's own clock."""
        return {
            number: connector.charging_since + self.clock_offset_s
            for number, connector in self.connectors.items()
            if connector.charging_since is not None
        }

    def settle(self, now: float) -> float:
        """Bring every car's draw in line with the profiles. Returns when to do so again."""
        running, own_now = self.running_since(), now + self.clock_offset_s
        offers = self._offers(running, own_now)
        # One controller serves all connectors, so it lowers before it raises.
        rises = {n: abs(o.amps) - abs(self.connectors[n].offer.amps) for n, o in offers.items()}
        for number in sorted(offers, key=rises.__getitem__):
            self._apply(self.connectors[number], offers[number], now)
        changes = [self.connectors[number].flow.end for number in running]
        for number, since in running.items():
            change = self.profiles.next_change(number, own_now, since) - self.clock_offset_s
            changes.append(max(change, math.nextafter(now, math.inf)))
        return min(changes, default=math.inf)

    def read(self, number: int, now: float) -> Reading:
        connector = self.connectors[number]
        car, flow = connector.car, connector.flow
        watts = flow.kw(now) * 1000
        amps = watts / self.spec.volts / flow.phases
        terminals = 0 if self.spec.dc else self.spec.phases
        soc = flow.stored_kwh(now) / car.capacity_kwh * 100 if car and car.tells_soc else None
        return Reading(
            time=now + self.clock_offset_s,
            register_wh=self.spec.register_wh + round(connector.moved_kwh(now, 1) * 1000),
            export_register_wh=self.spec.export_register_wh
            + round(connector.moved_kwh(now, -1) * 1000),
            watts=watts,
            amps=((amps,) * flow.phases + (0.0, 0.0, 0.0))[:terminals],
            volts=self.spec.volts,
            offer=connector.offer,
            soc_percent=soc,
        )

    def _offers(self, running: dict[int, float], now: float) -> dict[int, PilotSignal]:
        """Each connector's own limit, with the station's maximum shared evenly among them."""
        if self.ignores_profiles:
            return dict.fromkeys(running, self.spec.rating)
        own = {n: self.profiles.connector_limit(n, now, since) for n, since in running.items()}
        station = self.profiles.station_limit(now)
        if station.amps == math.inf and all(o.phases <= station.phases for o in own.values()):
            return {n: offer if offer.usable else NOTHING for n, offer in own.items()}
        usable = [n for n in sorted(running, key=running.__getitem__) if own[n].usable]
        served = [n for n in usable if own[n].amps > 0]
        while served and not self.spec.dc and len(served) * MIN_AMPS > station.amps:
            served.pop()
        offers = dict.fromkeys(running, NOTHING) | {n: own[n] for n in usable if own[n].amps < 0}
        left_amps = station.amps
        for index, number in enumerate(sorted(served, key=lambda n: own[n].amps)):
            amps = min(own[number].amps, left_amps / (len(served) - index))
            offer, phases = own[number], min(own[number].phases, station.phases)
            unchanged = amps == offer.amps and phases == offer.phases
            offers[number] = offer if unchanged else replace(offer, amps=amps, phases=phases)
            left_amps -= amps
        return offers

    def _apply(self, connector: Connector, offer: PilotSignal, now: float) -> None:
        if connector.car is None or (offer == connector.offer and now < connector.flow.end):
            return
        stored_kwh = connector.flow.stored_kwh(now)
        connector.offer = offer
        connector.follow(connector.car.flow(now, stored_kwh, offer, self.spec.volts))
        spec = self.spec
        self.meter.record(connector, connector.flow, spec.wiring, self._circuit, spec.volts)
