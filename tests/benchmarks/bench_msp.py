"""`msp` with all payments, beside one LP for each car: python -m tests.benchmarks.bench_msp"""

import math
import random
import time
from dataclasses import replace
from functools import partial

from mechanisms import clear, create, read_market
from tests.mechanisms.literal_second_price import PlainAuction

CARS, SLOTS = 300, 96


def day_ahead_market(seed=0, cars=CARS):
    """One round: every car bids at midnight, and is away until it arrives and for an errand."""
    rng = random.Random(seed)
    fleet = []
    for number in range(cars):
        comes = rng.randrange(64)
        departure = min(SLOTS, comes + rng.randint(16, 56))
        errand = rng.randrange(comes, departure - 4)
        prices = sorted((rng.uniform(0.1, 0.9) for _ in range(4)), reverse=True)
        fleet.append(
            {
                "id": f"car-{number}",
                "arrival": 0,
                "departure": departure,
                "away": [*range(comes), *range(errand, errand + rng.choice([0, 0, 4]))],
                "max_kw": rng.choice([3.7, 7.4, 11]),
                "values": [{"kwh": rng.uniform(2, 8), "price": price} for price in prices],
            }
        )
    wave = [math.sin(2 * math.pi * slot / SLOTS) for slot in range(SLOTS)]
    return read_market(
        {
            "slot_minutes": 15,
            "slots": SLOTS,
            "limit_kw": [cars * (0.6 + 0.1 * height) for height in wave],
            "price": [0.2 - 0.08 * height + rng.uniform(0, 0.02) for height in wave],
            "cars": fleet,
        }
    )


def on_three_phases(market, seed=0):
    """Each phase has a third of the limit. All but the 11 kW cars use one phase."""
    rng, lines = random.Random(seed), ("L1", "L2", "L3")
    cars = [
        replace(
            car, shares=dict.fromkeys(lines, 1 / 3) if car.max_kw == 11 else {rng.choice(lines): 1}
        )
        for car in market.cars
    ]
    circuits = dict.fromkeys(lines, market.supply.limit_kw / 3)
    return replace(market, cars=tuple(cars), supply=replace(market.supply, circuits=circuits))


def timed(work):
    """In CPU seconds, which other load on the machine disturbs less than it does the clock."""
    start = time.process_time()
    result = work()
    return result, time.process_time() - start


def compare(market, mechanism):
    ours, our_seconds = timed(lambda: clear(market, mechanism))
    (welfare, kwh, payment, _), plain_seconds = timed(lambda: PlainAuction(market).clear())

    kwh_gap = max(abs(sum(got.kwh) - kwh[car]) for car, got in ours.cars.items())
    payment_gap = max(abs(got.payment - payment[car]) for car, got in ours.cars.items())
    assert math.isclose(ours.welfare, welfare, rel_tol=1e-9), (ours.welfare, welfare)
    assert max(kwh_gap, payment_gap) < 1e-6, (kwh_gap, payment_gap)
    share = sum(kwh.values()) / sum(car.need_kwh for car in market.cars)
    print(f"{len(market.cars)} cars, {SLOTS} slots, {share:.0%} of the energy bid for is sold")
    print(f"one LP for each car  {plain_seconds:6.2f} s")
    print(
        f"msp                  {our_seconds:6.2f} s  {plain_seconds / our_seconds:.0f} times faster"
    )
    print(f"largest difference   {kwh_gap:.0e} kWh, {payment_gap:.0e} in a payment")
    return welfare


def main():
    market, mechanism = day_ahead_market(), create("msp")
    print("On three phases: ", end="")
    compare(on_three_phases(day_ahead_market(cars=200)), mechanism)
    others = (on_three_phases(day_ahead_market(seed, 200), seed) for seed in range(1, 5))
    times = [f"{timed(partial(clear, other, mechanism))[1]:.1f}" for other in others]
    print(f"msp on four other such markets: {', '.join(times)} s")
    welfare = compare(market, mechanism)
    comes = [min(set(range(SLOTS)) - set(car.away)) for car in market.cars]
    cars = [
        replace(car, arrival=slot, away=tuple(gap for gap in car.away if gap > slot))
        for car, slot in zip(market.cars, comes, strict=True)
    ]
    online, seconds = timed(lambda: clear(replace(market, cars=tuple(cars)), mechanism))
    print(
        f"the same cars in {len(set(comes))} rounds, as they arrive: {seconds:.2f} s, "
        f"{online.welfare / welfare:.1%} of the welfare"
    )


if __name__ == "__main__":
    main()
