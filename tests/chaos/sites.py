"""A small random site, and the cars that come to it, from a seed."""

import math
import random
from dataclasses import dataclass
from datetime import UTC, datetime

from csms.demo.run import site_config
from simulators.chargers.engine import LINKS
from simulators.chargers.spec import ChargerSpec
from simulators.faults.kinds import DISOBEDIENT, SHARES
from simulators.meter import MAIN, Circuit
from simulators.scenario import Scenario, Stay, Voice, draw_values, rotated
from simulators.workplace import draw_car

DAY_S = 86_400
START = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
COMMISSIONING_S = 3600
"""No car comes and the server stays up for this long, as a new charger holds no profile yet."""
MECHANISMS = ("equal-share", "edf", "uncontrolled", "marginal-cost", "fcfs", "msp", "quote", "mva")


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
    stays = [
        stay
        for spec in chargers
        for connector in range(1, spec.connectors + 1)
        for stay in _stays(rng, spec, connector, days)
    ]
    in_kw = rng.random() < 0.25
    return RandomSite(
        seed=seed,
        days=days,
        scenario=Scenario(
            name=f"Site {seed}",
            timezone="UTC",
            limit_amps=rng.choice((16, 20, 25, 30)),
            limit_kw=rng.choice((7, 9, 11)) if in_kw else math.inf,
            circuits=tuple(circuits),
            chargers=chargers,
            stays=tuple(stays),
        ),
        mechanism=MECHANISMS[seed % len(MECHANISMS)],
        faults=frozenset(
            kind for kind in SHARES if rng.random() < (0.15 if kind in DISOBEDIENT else 0.8)
        ),
        slot_s=rng.choice((1800, 3600, 3600)),
        meter_interval_s=rng.choice((900, 1800, 1800)),
        standing_charger=chargers[0].id if not in_kw and rng.random() < 0.2 else None,
    )


def _stays(rng, spec, connector, days):
    """Cars come at much the same time each day, to compete. Some follow another at once."""
    for day in range(days):
        arrival = START + day * DAY_S + COMMISSIONING_S + rng.uniform(0, 2 * 3600)
        for turn in range(rng.choice((1, 1, 2))):
            car = draw_car(rng, spec)
            departure = arrival + rng.uniform(1, 4) * 3600
            leaves = arrival + (departure - arrival) * rng.choice((0.01, 0.6, 1, 1, 1, 1.3))
            yield Stay(
                charger=spec.id,
                connector=connector,
                tag=f"{spec.id}.{connector}.{day}.{turn}",
                car=car,
                arrival=arrival,
                departure=departure,
                leaves=leaves,
                voice=rng.choice(list(Voice)),
                values=draw_values(rng, car.demand_kwh),
            )
            arrival = leaves + rng.choice((2, 60, 1800))
