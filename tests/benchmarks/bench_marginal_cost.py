"""`marginal-cost` beside the paper's method in plain Python: 300 cars for 48 hours.

    python -m tests.benchmarks.bench_marginal_cost [--cars N]

The plain version sets prices, amounts and bills. Ours also solves the schedule in every slot.
"""

import argparse
import sys
import time

import numpy as np

from csms.analysis.paper_markets import marginal_cost_market
from mechanisms import clear, market_to_dict
from tests.mechanisms import literal_marginal_cost as literal

TARGET_RATIO = 50
TARGET_CARS = 300


def timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def differing_cars(result, expected, unit_kwh):
    """Those whose amount (Eq. 8), pace (Eq. 9) or bill (Eq. 10) is not the paper's."""
    for car_id, (upper, units, payment) in expected.items():
        got = result.cars[car_id]
        taken = np.cumsum(got.kwh) / unit_kwh
        too_early = (taken > np.array(upper) + 1e-6).any()
        if too_early or abs(taken[-1] - units) > 1e-6 or abs(got.payment - payment) > 1e-5:
            yield car_id


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cars", type=int, default=TARGET_CARS)
    cars = parser.parse_args().cars
    market = marginal_cost_market(cars, seed=0)
    clear(marginal_cost_market(3, seed=0), "marginal-cost")  # Imports are not timed.

    result, fast_seconds = timed(lambda: clear(market, "marginal-cost"))
    expected, plain_seconds = timed(lambda: literal.outcomes(market_to_dict(market)))
    differing = list(differing_cars(result, expected, market.supply.unit_kw * market.slot_hours))
    ratio = plain_seconds / fast_seconds
    print(f"{cars} cars, {market.slots} slots, in CPU seconds")
    print(f"plain Python   {plain_seconds:8.2f}")
    print(f"marginal-cost  {fast_seconds:8.2f}")
    print(f"ratio          {ratio:8.0f}  (target {TARGET_RATIO} at {TARGET_CARS} cars)")
    print(f"results differ for {', '.join(differing)}" if differing else "results are equal")
    return int(bool(differing) or (cars >= TARGET_CARS and ratio < TARGET_RATIO))


if __name__ == "__main__":
    sys.exit(main())
