"""A small random site, and the cars that come to it, from a seed."""

import math
import random
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time

from csms.demo.run import site_config
from mechanisms.market import Battery
from simulators.chargers.engine import LINKS
from simulators.chargers.spec import ChargerSpec
from simulators.faults.kinds import DISOBEDIENT, SHARES
from simulators.meter import MAIN, Circuit
from simulators.scenario import TIME_OF_USE, Rate, Scenario, Stay, Voice, draw_values, rotated
from simulators.workplace import draw_car

DAY_S = 86_400
START = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
COMMISSIONING_S = 3600
"""No car comes and the server stays up for this long, as a new charger holds no profile yet."""
MECHANISMS = (
    *("fair", "v2g-policy", "equal-share", "edf", "uncontrolled", "fair"),
    *("marginal-cost", "fcfs", "msp", "quote", "mva"),
)
"""The default has two turns."""
DEAR_NIGHT = (Rate(time(0), 0.42, sell=0.34), Rate(time(5), 0.14, sell=0.05))
"""For sites that discharge: cars come while it pays."""


@dataclass(frozen=True, kw_only=True)
class RandomSite:
    seed: int
    days: int
    scenario: Scenario
    mechanism: str
    faults: frozenset[str]
    slot_s: int
    meter_interval_s: int
    standing_charger: str | None
    """It has a default of 6 A, and not 0."""
    managed: bool
    """Its settings are changed while it runs."""

    @property
    def top_value(self):
        """The highest stated value of a kWh, or the one assumed of a driver who says nothing."""
        assumed = 3 * max(rate.price for rate in self.scenario.tariff)
        return max([assumed, *(b.price for stay in self.scenario.stays for b in stay.values)])

    def config(self, database, ocpp_port, http_port):
        config = site_config(self.scenario, self.mechanism, database)
        return _changed(
            config,
            site=_changed(config.site, slot=self.slot_s, fallback_after=2 * self.slot_s),
            server=_changed(
                config.server,
                ocpp_port=ocpp_port,
                http_port=http_port,
                meter_interval=self.meter_interval_s,
                heartbeat_interval=6 * 3600,
            ),
            chargers=[
                _changed(charger, default_amps=6)
                if charger.id == self.standing_charger
                else charger
                for charger in config.chargers
            ],
        )


def _changed(settings, **changes):
    return settings.model_copy(update=changes)


def draw_site(seed, days):
    """Every limit is below what its chargers could draw, so only control keeps the fuses whole."""
    rng = random.Random(f"site {seed}")
    circuits = []
    for number in range(rng.choice((0, 1, 1, 2))):
        parent = rng.choice([MAIN, *(circuit.id for circuit in circuits)])
        circuits.append(Circuit(f"row-{number}", parent, limit_amps=rng.choice((13, 16, 20, 25))))
    chargers = tuple(
        ChargerSpec(
            id=f"BAY-{index + 1}",
            version=rng.choice(sorted(LINKS)),
            wiring=rotated(rng.randrange(3), rng.choice((1, 3, 3, 3))),
            circuit=rng.choice([MAIN, *(circuit.id for circuit in circuits)]),
            max_amps=rng.choice((16, 32, 32)),
            connectors=rng.choice((1, 1, 1, 2)),
            register_wh=rng.choice((0, rng.randrange(5_000_000))),
        )
        for index in range(rng.choice((2, 3, 3, 4)))
    )
    mechanism = MECHANISMS[seed % len(MECHANISMS)]
    lends = mechanism == "v2g-policy"
    chargers = tuple(_varied(rng, spec, lends) for spec in chargers)
    stays = [
        stay
        for spec in chargers
        for connector in range(1, spec.connectors + 1)
        for stay in _stays(rng, spec, connector, days, lends)
    ]
    in_kw = rng.random() < 0.25 and not lends
    return RandomSite(
        seed=seed,
        days=days,
        scenario=Scenario(
            name=f"Site {seed}",
            timezone="UTC",
            limit_amps=rng.choice((25, 30) if lends else (16, 20, 25, 30)),
            limit_kw=rng.choice((7, 9, 11)) if in_kw else math.inf,
            export_limit_kw=rng.choice((7, 11, math.inf)),
            tariff=DEAR_NIGHT if lends else TIME_OF_USE,
            circuits=tuple(circuits),
            chargers=chargers,
            stays=tuple(stays),
        ),
        mechanism=mechanism,
        faults=frozenset(
            kind for kind in SHARES if rng.random() < (0.15 if kind in DISOBEDIENT else 0.8)
        ),
        slot_s=rng.choice((1800, 3600, 3600)),
        meter_interval_s=rng.choice((900, 1800, 1800)),
        standing_charger=chargers[0].id if not in_kw and rng.random() < 0.2 else None,
        managed=rng.random() < 0.75,
    )


def _varied(rng, spec, lends):
    dc = spec.phases == 3 and rng.random() < 0.2
    return replace(
        spec,
        dc_kw=rng.choice((11, 20)) if dc else None,
        negative_limits=lends and spec.version != "2.1",
        max_amps=16 if lends else spec.max_amps,
    )


def _car(rng, spec, lends):
    """Some need 8 A to start, and some leave a phase unused at 6 A."""
    odd = rng.choice(({}, {}, {}, {"min_amps": 8}, {"two_phases_up_to_amps": 6}))
    car = replace(draw_car(rng, spec), **odd)
    if not lends or rng.random() < 0.2:
        return car, None
    held_kwh = car.target_kwh * 0.8
    car = replace(
        car, arrival_kwh=held_kwh, required_kwh=held_kwh + 1, discharge_kw=10, tells_soc=True
    )
    return car, Battery(
        kwh=held_kwh, min_kwh=held_kwh / 3, max_kwh=car.target_kwh, discharge_kw=10, wear_cost=0.03
    )


def _stays(rng, spec, connector, days, lends):
    """Cars come at much the same time each day, to compete. Some follow another at once."""
    for day in range(days):
        arrival = START + day * DAY_S + COMMISSIONING_S + rng.uniform(0, 2 * 3600)
        for turn in range(1 if lends else rng.choice((1, 1, 2))):
            car, battery = _car(rng, spec, lends)
            departure = arrival + (rng.uniform(1, 4) + 4 * lends) * 3600
            leaves = arrival + (departure - arrival) * rng.choice((0.01, 0.6, 1, 1, 1, 1.3))
            yield Stay(
                charger=spec.id,
                connector=connector,
                tag=f"{spec.id}.{connector}.{day}.{turn}",
                car=car,
                arrival=arrival,
                departure=departure,
                leaves=leaves,
                voice=Voice.APP if battery else rng.choice(list(Voice)),
                battery=battery,
                values=draw_values(rng, car.demand_kwh),
            )
            arrival = leaves + rng.choice((2, 60, 1800))
