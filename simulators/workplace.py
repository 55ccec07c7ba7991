"""The default scenario: an invented office car park on one Tuesday, drawn from a seed."""

import math
import random
from datetime import datetime
from zoneinfo import ZoneInfo

from simulators.car import Car
from simulators.chargers.spec import ChargerSpec
from simulators.scenario import VERSIONS, Scenario, Stay, Voice, draw_values, rotated

_TIMEZONE = "Europe/Amsterdam"
_MIDNIGHT = datetime(2026, 3, 10, tzinfo=ZoneInfo(_TIMEZONE)).timestamp()
_BAYS = 24
_LIMIT_AMPS = 80.0

# Capacity in kWh, phases, amps on each, and how common the kind is.
_KINDS_OF_CAR = ((14, 1, 16, 2), (40, 1, 32, 3), (58, 3, 16, 6), (77, 3, 16, 4), (52, 3, 32, 1))


def workplace_day(seed: int = 0, limit_kw: float | None = None) -> Scenario:
    """Commuters in every bay, and a second car in those that empty by early afternoon.

    The site has 80 A on each phase. `limit_kw` replaces that with a limit on total power.
    """
    rng = random.Random(seed)
    chargers = tuple(
        ChargerSpec(
            id=f"BAY-{index + 1:02}",
            version=VERSIONS[(index + index // 3) % len(VERSIONS)],  # Each on every phase.
            wiring=rotated(index, 1 if index >= _BAYS - 3 else 3),
            register_wh=rng.randrange(5_000_000),
        )
        for index in range(_BAYS)
    )
    stays: list[Stay] = []
    for spec in chargers:
        arrival_h = rng.triangular(6.75, 10.25, 8.25)
        hours = rng.uniform(3, 4.5) if rng.random() < 0.25 else rng.uniform(7, 9)
        stays.append(_stay(rng, spec, len(stays), arrival_h, hours))
        free_h = (stays[-1].leaves - _MIDNIGHT) / 3600
        if free_h < 14:
            arrival_h = free_h + rng.uniform(0.2, 1.2)
            stays.append(_stay(rng, spec, len(stays), arrival_h, rng.uniform(2.5, 4.5)))
    return Scenario(
        name="Workplace day",
        timezone=_TIMEZONE,
        limit_kw=math.inf if limit_kw is None else limit_kw,
        limit_amps=_LIMIT_AMPS if limit_kw is None else math.inf,
        chargers=chargers,
        stays=tuple(sorted(stays, key=lambda stay: stay.arrival)),
    )


def draw_car(rng: random.Random, spec: ChargerSpec) -> Car:
    """A car that wants a day or two of driving back. One in three fills up, into the taper."""
    weights = [weight for *_, weight in _KINDS_OF_CAR]
    capacity_kwh, phases, max_amps, _ = rng.choices(_KINDS_OF_CAR, weights)[0]
    target_kwh = capacity_kwh * (1.0 if rng.random() < 1 / 3 else 0.8)
    demand_kwh = round(min(rng.triangular(5, 32, 12), target_kwh * 0.85), 1)
    return Car(
        capacity_kwh=capacity_kwh,
        arrival_kwh=target_kwh - demand_kwh,
        target_kwh=target_kwh,
        phases=phases,
        max_amps=max_amps,
        tells_soc=rng.random() < (0.3 if spec.version == "1.6" else 0.7),
    )


def _stay(
    rng: random.Random, spec: ChargerSpec, number: int, arrival_h: float, hours: float
) -> Stay:
    car = draw_car(rng, spec)
    arrival = _MIDNIGHT + round(arrival_h * 3600)
    departure = (arrival + hours * 3600) // 900 * 900
    if rng.random() < 0.2:
        leaves = arrival + round((departure - arrival) * rng.uniform(0.5, 0.85))
    else:
        leaves = departure + rng.randrange(600)
    if spec.version != "1.6" and car.tells_soc and rng.random() < 0.6:
        voice = Voice.CAR
    else:
        voice = Voice.APP if rng.random() < 0.75 else Voice.SILENT
    return Stay(
        charger=spec.id,
        tag=f"DRIVER-{number + 1:03}",
        car=car,
        arrival=arrival,
        departure=departure,
        leaves=leaves,
        voice=voice,
        values=draw_values(rng, car.demand_kwh),
    )
