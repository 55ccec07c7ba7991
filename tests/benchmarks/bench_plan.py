"""Every live mechanism's slowest plan for 200 cars on three phases, against `plan_timeout`.

python -m tests.benchmarks.bench_plan [MECHANISM ...]
"""

import math
import random
import sys
import time
from dataclasses import replace

import numpy as np

from csms.config.model import SiteConfig
from csms.control.planning.process import run_mechanism
from csms.control.slots import HORIZON_SLOTS
from mechanisms import registry
from mechanisms.market import Battery, Block, Car, Supply
from mechanisms.protocol import Parked, View

CARS, PHASE_KW, FIRST_SLOT = 200, 400 * 0.23, 100_000
LINES = "main/L1", "main/L2", "main/L3"
SLOTS, PLANS_A_SLOT = 4, 3


def parked_cars(rng):
    """Two in three use one phase, and one in five lends its battery."""
    for number in range(CARS):
        kw = rng.choice([3.68, 7.36, 11.04])
        prices = sorted((rng.uniform(0.15, 0.9) for _ in range(3)), reverse=True)
        kwh = rng.uniform(2, 9)
        battery = Battery(kwh=30, min_kwh=15, max_kwh=60, discharge_kw=kw, wear_cost=0.02)
        car = Car(
            id=f"{number}.1",
            driver=str(number),
            arrival=FIRST_SLOT,
            departure=FIRST_SLOT + rng.randint(12, 48),
            max_kw=kw,
            min_kw=4.14 if kw > 11 else 1.38,
            values=tuple(Block(kwh, price) for price in prices),
            energy_kwh=3 * kwh,
            delay_cost=rng.uniform(0.1, 2),
            battery=battery if number % 5 == 0 else None,
            shares=dict.fromkeys(LINES, 1 / 3) if kw > 11 else {rng.choice(LINES): 1.0},
        )
        yield Parked(car=car, usable_kw=kw)


def plan_seconds(name, seed=0):
    """All come at once, as after a power cut. Before each later plan, one leaves early."""
    rng, mechanism, memory = random.Random(seed), registry.create(name), "{}"
    hourly = [0.2 + 0.08 * math.sin(hour / 3.8) + rng.uniform(0, 0.02) for hour in range(80)]
    cars, known = list(parked_cars(rng)), set()
    for step in range(SLOTS * PLANS_A_SLOT):
        slot, part = divmod(step, PLANS_A_SLOT)
        price = np.repeat(hourly, 4)[slot : slot + HORIZON_SLOTS]
        view = View(
            slot=FIRST_SLOT + slot,
            slot_hours=0.25,
            elapsed=part / PLANS_A_SLOT,
            week_hour=8 + slot / 4,
            cars=cars,
            drivers=frozenset(parked.car.driver for parked in cars),
            bays=CARS,
            supply=Supply(
                limit_kw=np.full(HORIZON_SLOTS, 3 * PHASE_KW),
                price=price,
                sell_price=price - 0.05,
                circuits={line: np.full(HORIZON_SLOTS, PHASE_KW) for line in LINES},
                unit_kw=11.04,
            ),
        )
        asked = {p.car.id: "terms" if p.car.id in known else "price list" for p in cars}
        began = time.process_time()
        planned = run_mechanism(mechanism, view, memory, asked)
        yield time.process_time() - began
        memory, known = planned.memory, set(asked)
        assert any(kw[0] for kw in planned.kw.values()) or step, f"{name} planned nothing"
        hours = view.slot_hours / PLANS_A_SLOT
        cars = [
            replace(
                p,
                received_kwh=p.received_kwh + planned.kw[p.car.id][0] * hours,
                exported_kwh=p.exported_kwh - min(0.0, planned.kw[p.car.id][0]) * hours,
            )
            for p in cars[1:]
        ]


def main(*names):
    timeout = SiteConfig(limit_amps=1).plan_timeout
    slow = []
    for name in names or [n for n in registry.names() if not registry.lookup(n).hindsight]:
        seconds = sorted(plan_seconds(name))
        median, slowest = seconds[len(seconds) // 2], seconds[-1]
        print(
            f"{name:14} median {median:6.3f} s, slowest {slowest:6.3f} s, "
            f"{slowest / timeout:4.0%} of plan_timeout",
            flush=True,
        )
        slow += [name] * (slowest > timeout / 3)
    if slow:
        sys.exit(f"over a third of plan_timeout: {', '.join(slow)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
