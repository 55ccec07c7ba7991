"""Turns past stays into a scenario, filling in what a session file does not say."""

import heapq
import math
import random
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from csms.formats.session_file import Drivers, PastStay
from simulators.car import Car
from simulators.chargers.spec import ChargerSpec
from simulators.scenario import Scenario, Stay, Voice, draw_values, rotated

_VERSIONS = ("1.6", "2.0.1")
_VOLTS = 208.0
_AMPS = 32.0
_USABLE_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")


def scenario_from(
    past: Sequence[PastStay],
    *,
    name: str,
    seed: int = 0,
    limit_kw: float | None = None,
    timezone: str | None = None,
    drivers: Drivers = Drivers.EXACT,
) -> Scenario:
    """One-phase 6.656 kW stations, on which cars tell nothing: no needs, and no state of charge.

    Without `limit_kw`, the limit is half of the uncontrolled peak, and at least one station's.
    """
    rng = random.Random(seed)
    bays, tags = assign_bays(past), _tags(past)
    stations = sorted(set(bays))
    usable = {station.lower() for station in stations if _USABLE_ID.fullmatch(station)}
    keep_names = len(usable) == len(stations)
    chargers = {
        station: ChargerSpec(
            id=station if keep_names else f"BAY-{index + 1:02}",
            version=_VERSIONS[index % len(_VERSIONS)],
            wiring=rotated(index, 1),
            max_amps=_AMPS,
            volts=_VOLTS,
        )
        for index, station in enumerate(stations)
    }
    scenario = Scenario(
        name=name,
        timezone=timezone or _fixed_zone(past[0].arrival),
        volts=_VOLTS,
        chargers=tuple(chargers.values()),
        stays=tuple(
            _played(stay, chargers[bay].id, tag, drivers, rng)
            for stay, bay, tag in zip(past, bays, tags, strict=True)
        ),
    )
    if limit_kw is None:
        peak_kw = max(load.kw for load in scenario.uncontrolled_loads())
        limit_kw = math.ceil(max(peak_kw / 2, _VOLTS * _AMPS / 1000))
    return replace(scenario, limit_kw=limit_kw)


def _played(past: PastStay, charger: str, tag: str, drivers: Drivers, rng: random.Random) -> Stay:
    silent = Stay(
        line=past.line,
        charger=charger,
        tag=tag,
        car=_car_that_wants(past.energy_kwh, past.max_kw),
        arrival=past.arrival.timestamp(),
        departure=past.departure.timestamp(),
        leaves=past.departure.timestamp(),
        voice=Voice.SILENT,
    )
    if drivers is Drivers.EXACT:
        return replace(silent, voice=Voice.APP, values=draw_values(rng, past.energy_kwh))
    if drivers is Drivers.SILENT or past.stated_departure is None:  # A request needs a departure.
        return silent
    return replace(
        silent,
        voice=Voice.APP,
        departure=past.stated_departure.timestamp(),
        stated_kwh=past.requested_kwh,
        values=past.stated_values,
    )


def _tags(past: Sequence[PastStay]) -> list[str]:
    """A card for each stay, numbered by its driver's first. A name may not fit in an OCPP tag."""
    first: dict[str | int, int] = {}
    return [
        f"DRIVER-{first.setdefault(stay.driver or number, number):03}"
        for number, stay in enumerate(past, 1)
    ]


def assign_bays(past: Sequence[PastStay]) -> list[str]:
    """A bay for each stay, in which it meets no other: its own station's wherever that is free.

    Stays without a station, and those that overlap at one, get as few further bays as will do.
    """
    places = {stay: _place(*stay) for stay in {(s.station, s.connector) for s in past}}
    taken = set(places.values())
    names: dict[str | None, list[str]] = defaultdict(list)
    free: dict[str | None, list[int]] = defaultdict(list)
    busy: dict[str | None, list[tuple[datetime, int]]] = defaultdict(list)
    bays = [""] * len(past)
    for index in sorted(range(len(past)), key=lambda index: past[index].arrival):
        stay = past[index]
        place = places[stay.station, stay.connector]
        while busy[place] and busy[place][0][0] <= stay.arrival:
            heapq.heappush(free[place], heapq.heappop(busy[place])[1])
        if not free[place]:
            count = len(names[place])
            name = f"BAY-{count + 1:02}" if place is None else f"{place}.{count + 1}"
            while name in taken:
                name += "_"
            taken.add(name)
            names[place].append(name if count or place is None else place)
            free[place].append(count)
        number = heapq.heappop(free[place])
        heapq.heappush(busy[place], (stay.departure, number))
        bays[index] = names[place][number]
    return bays


def _place(station: str | None, connector: str | None) -> str | None:
    return f"{station}-{connector}" if station and connector else station


def _car_that_wants(energy_kwh: float, max_kw: float | None) -> Car:
    """It takes that energy at full power, below its taper, and then stops."""
    capacity_kwh = max(60.0, energy_kwh / 0.7)
    target_kwh = capacity_kwh * 0.75
    return Car(
        capacity_kwh=capacity_kwh,
        arrival_kwh=target_kwh - energy_kwh,
        target_kwh=target_kwh,
        phases=1,
        max_amps=_AMPS if max_kw is None else min(_AMPS, max_kw * 1000 / _VOLTS),
    )


def _fixed_zone(moment: datetime) -> str:
    """The zone nearest to this offset, to the hour. Such zones' names have the sign reversed."""
    hours = round((moment.utcoffset() or timedelta()) / timedelta(hours=1))
    return f"Etc/GMT{-hours:+}" if hours and -12 <= hours <= 14 else "UTC"
