"""`mva` on 100,000 bids, beside the literal version: `python -m tests.benchmarks.bench_mva`."""

import math
import random
import time

import numpy as np

from mechanisms import Block, Car, Market, Parked, Supply, View, clear, create
from mechanisms.mva.auction import ladder
from tests.mechanisms import literal_mva

BIDS = 100_000
CHARGER_KW = 8.0
LIMIT_KW = 150_000.0
HOURS = 8
SPEEDS_KW = ladder(CHARGER_KW, 4)


def fastest_of_three(work):
    """CPU seconds, so that other load on the machine matters less."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def main():
    rng = random.Random(0)
    cars = tuple(
        Car(
            id=str(number),
            arrival=0,
            departure=1,
            max_kw=CHARGER_KW,
            values=(Block(rng.uniform(3, 30), rng.betavariate(2, 2)),),
            delay_cost=rng.betavariate(2, 2),
        )
        for number in range(BIDS)
    )
    supply = Supply(limit_kw=np.array([LIMIT_KW]), price=np.zeros(1), sell_price=np.zeros(1))
    parked = [Parked(car=car, usable_kw=CHARGER_KW) for car in cars]
    view = View(slot=0, slot_hours=HOURS, cars=parked, supply=supply, live=False)

    def ours(options):
        memory = {}
        create("mva", options).plan(view, memory)
        return {
            seat["id"]: (seat["speed_kw"], memory["bills"][seat["id"]]["rate"])
            for seat in memory["seats"]
        }

    def literal(options):
        bids = [
            literal_mva.Bid(car.id, car.values[0].kwh, car.values[0].price, car.delay_cost, HOURS)
            for car in cars
        ]
        speeds_kw = options.get("speeds_kw") or ladder(
            CHARGER_KW, literal_mva.search(bids, CHARGER_KW, LIMIT_KW)[0]
        )
        return literal_mva.auction(bids, speeds_kw, LIMIT_KW, "revenue")

    print(f"{BIDS:,} bids for {LIMIT_KW:,.0f} kW in one epoch; CPU time, best of three")
    cases = {"4 classes": {"speeds_kw": SPEEDS_KW}, "search, 1 to 10": {"objective": "revenue"}}
    for name, options in cases.items():
        our_seconds, won = fastest_of_three(lambda options=options: ours(options))
        literal_seconds, expected = fastest_of_three(lambda options=options: literal(options))
        assert won.keys() == expected.keys()
        for car_id, (speed_kw, price) in expected.items():
            assert won[car_id][0] == speed_kw
            assert math.isclose(won[car_id][1], price, abs_tol=1e-9)
        print(
            f"{name:<16} ours {our_seconds:.2f} s, literal {literal_seconds:.2f} s, "
            f"ratio {literal_seconds / our_seconds:.1f}; the same {len(won):,} winners and prices"
        )

    options = {"speeds_kw": SPEEDS_KW}
    market = Market(slot_minutes=HOURS * 60, supply=supply, cars=cars, options=options)
    seconds, _ = fastest_of_three(lambda: clear(market, "mva"))
    print(f"mechanisms.clear with 4 classes, metering and billing included: {seconds:.2f} s")


if __name__ == "__main__":
    main()
