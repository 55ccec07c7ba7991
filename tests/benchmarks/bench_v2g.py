"""`v2g-policy` with transfers for 300 cars, beside the literal version.

Run: python -m tests.benchmarks.bench_v2g
"""

from dataclasses import replace
from time import process_time

from pytest import approx

from csms.analysis.studies.v2g import UNIT_KWH, car_park
from mechanisms import clear, create
from tests.mechanisms.literal_v2g import clear_policy

CARS = 300


def timed(run):
    start = process_time()
    result = run()
    return result, process_time() - start


def main():
    create("v2g-policy")  # Importing it is not part of the time.
    day = car_park(1, cars=CARS + 30)
    market = replace(day, cars=day.cars[:CARS], options={})
    assert len(market.cars) == CARS
    ours, our_seconds = timed(lambda: clear(market, "v2g-policy"))
    literal, literal_seconds = timed(lambda: clear_policy(market, UNIT_KWH))
    for car_id, (kwh, payment) in literal.items():
        assert ours.cars[car_id].kwh == approx(kwh, abs=1e-9)
        assert ours.cars[car_id].payment == approx(payment, abs=1e-5)
    paid = sum(payment < 0 for _, payment in literal.values())
    print(f"v2g-policy, {CARS} cars, {paid} of them paid a transfer; results equal")
    print(f"ours {our_seconds:.2f} s, literal {literal_seconds:.2f} s of CPU")
    print(f"ratio {literal_seconds / our_seconds:.1f}")


if __name__ == "__main__":
    main()
