"""`python -m tests.benchmarks.bench_quote [ACN_MONTH.csv ...]`

Times one quote with 300 cars parked. For each file, compares quote with its rivals.
"""

import copy
import random
import statistics
import sys
import time
from pathlib import Path

import numpy as np

import mechanisms
from mechanisms import Block, Car, Parked, Supply, View
from mechanisms.quote.history import History
from tests.mechanisms.real_month import month_market

LINES = ("L1", "L2", "L3")


def one_quote(*, live):
    """The whole `plan` call in which the 301st car arrives, after eight weekdays of history."""
    rng, quote, memory = random.Random(0), mechanisms.create("quote"), {}
    price = np.resize(np.repeat([0.15, 0.3, 0.2, 0.35], 24), 288)
    circuits = {line: np.full(288, 170.0) for line in LINES} if live else {}
    supply = Supply(
        limit_kw=np.full(288, 500.0), price=price, sell_price=price * 0, circuits=circuits
    )

    def parked(name, slot):
        prices = sorted((rng.uniform(0.15, 1) for _ in range(3)), reverse=True)
        car = Car(
            id=name,
            arrival=slot,
            departure=slot + rng.randrange(16, 44),
            max_kw=rng.choice([3.7, 7.4, 11]),
            values=tuple(Block(rng.uniform(2, 8), price) for price in prices),
            shares=rng.choice([dict.fromkeys(LINES, 1 / 3), {rng.choice(LINES): 1}]),
        )
        return Parked(car=car, usable_kw=car.max_kw)

    def view(slot, cars):
        return View(
            slot=slot,
            slot_hours=0.25,
            week_hour=slot / 4 % 168,
            cars=cars,
            supply=supply,
            live=live,
        )

    for day in (
        0,
        1,
        2,
        3,
        4,
        7,
        8,
        9,
    ):  # Written straight into the history, which is all that lasts.
        history = History(memory, view(day * 96, []), {})
        for _ in range(450):
            history.record(parked("", 0).car, rng.uniform(6, 14), rng.uniform(4, 10))
    slot = 10 * 96 + 36
    cars = [parked(str(number), slot) for number in range(300)]
    quote.plan(view(slot, cars), memory)
    seconds = []
    for _ in range(21):
        trial, now = copy.deepcopy(memory), view(slot, [*cars, parked("new", slot)])
        began = time.process_time()
        quote.plan(now, trial)
        seconds.append(time.process_time() - began)
    return statistics.median(seconds) * 1000


def month(path):
    print(
        f"\n{path.name}: welfare of the optimum's, energy of demand, drivers with under 1% of theirs"
    )
    for limit_kw in (75, 50, 30):
        market, best = month_market(path, limit_kw), None
        for name in ("optimal", "quote", "marginal-cost", "equal-share", "llf", "fcfs-priced"):
            began = time.process_time()
            result = mechanisms.clear(market, name)
            seconds, best = time.process_time() - began, best or result.welfare
            got = [(sum(result.cars[car.id].kwh), car.need_kwh) for car in market.cars]
            share = sum(kwh for kwh, _ in got) / sum(need for _, need in got)
            unserved = sum(kwh < 0.01 * need for kwh, need in got)
            print(
                f"{limit_kw} kW {name:14}{result.welfare / best:7.1%}{share:7.1%}{unserved:5}",
                f"{seconds:6.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    print(f"one quote, 300 cars parked, one limit: {one_quote(live=False):.0f} ms")
    print(f"the same live, on three phases: {one_quote(live=True):.0f} ms")
    for argument in sys.argv[1:]:
        month(Path(argument))
