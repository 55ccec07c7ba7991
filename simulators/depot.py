"""The V2G scenario: an invented depot whose vans stand through the evening peak and the night."""

import math
import random
from datetime import datetime, time
from zoneinfo import ZoneInfo

from mechanisms.market import Battery
from simulators.car import Car
from simulators.chargers.spec import ChargerSpec
from simulators.scenario import VERSIONS, Rate, Scenario, Stay, Voice, draw_values, rotated

_TIMEZONE = "Europe/Amsterdam"
_MIDNIGHT = datetime(2026, 3, 10, tzinfo=ZoneInfo(_TIMEZONE)).timestamp()
_BAYS = 12
_LIMIT_AMPS = 125.0
_EXPORT_LIMIT_KW = 60.0
_TARIFF = (
    Rate(time(0), 0.14, sell=0.05),
    Rate(time(7), 0.26, sell=0.12),
    Rate(time(17), 0.42, sell=0.34),
    Rate(time(21), 0.24, sell=0.10),
    Rate(time(23), 0.14, sell=0.05),
)


def depot_night(seed: int = 0, limit_kw: float | None = None) -> Scenario:
    """A van in every bay. Two drivers keep their batteries to themselves, and one is called out.

    The site has 125 A on each phase. `limit_kw` replaces that with a limit on total power.
    """
    rng = random.Random(seed)
    chargers = tuple(_charger(rng, index) for index in range(_BAYS))
    called_out, *keepers = rng.sample(range(_BAYS), 3)
    stays = (
        _stay(rng, spec, index, lends=index not in keepers, called_out=index == called_out)
        for index, spec in enumerate(chargers)
    )
    return Scenario(
        name="Depot night",
        timezone=_TIMEZONE,
        limit_kw=math.inf if limit_kw is None else limit_kw,
        limit_amps=_LIMIT_AMPS if limit_kw is None else math.inf,
        export_limit_kw=_EXPORT_LIMIT_KW,
        tariff=_TARIFF,
        chargers=chargers,
        stays=tuple(sorted(stays, key=lambda stay: stay.arrival)),
    )


def _charger(rng: random.Random, index: int) -> ChargerSpec:
    """Each version has two AC chargers and two DC."""
    version = VERSIONS[index % len(VERSIONS)]
    return ChargerSpec(
        id=f"VAN-{index + 1:02}",
        version=version,
        wiring=rotated(index, 3),
        max_amps=16,
        dc_kw=11 if index >= _BAYS // 2 else None,
        negative_limits=version != "2.1",
        register_wh=rng.randrange(5_000_000),
        export_register_wh=rng.randrange(1_000_000),
    )


def _stay(
    rng: random.Random, spec: ChargerSpec, index: int, *, lends: bool, called_out: bool
) -> Stay:
    capacity_kwh = rng.choice((50, 68, 75))
    car = Car(
        capacity_kwh=capacity_kwh,
        arrival_kwh=round(capacity_kwh * rng.uniform(0.45, 0.7), 1),
        required_kwh=capacity_kwh * 0.8,
        target_kwh=capacity_kwh * 0.9,
        floor_kwh=capacity_kwh * 0.1,
        discharge_kw=10,
        tells_soc=True,
    )
    battery = Battery(
        kwh=car.arrival_kwh,
        min_kwh=capacity_kwh * 0.25,
        max_kwh=car.target_kwh,
        discharge_kw=car.discharge_kw,
        wear_cost=round(rng.uniform(0.03, 0.09), 2),
    )
    departure = _MIDNIGHT + 30 * 3600 + 900 * rng.randrange(7)
    leaves = _MIDNIGHT + round(rng.uniform(22, 26) * 3600) if called_out else departure
    return Stay(
        charger=spec.id,
        tag=f"DRIVER-{index + 1:03}",
        car=car,
        arrival=_MIDNIGHT + round(rng.triangular(15.5, 18.5, 16.75) * 3600),
        departure=departure,
        leaves=leaves + rng.randrange(600),
        voice=Voice.APP,
        values=draw_values(rng, car.demand_kwh),
        battery=battery if lends else None,
    )
