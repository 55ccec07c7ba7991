"""The depot's night over the wire: lending pays the site and every lender."""

import pytest

from csms.demo.run import run_demo
from simulators.depot import depot_night


@pytest.mark.parametrize(("mechanism", "seed"), [("fair", 0), ("v2g-policy", 1)])
def test_the_site_gains_and_each_lender_pays_less_than_the_cheapest_hours_cost(mechanism, seed):
    night = depot_night(seed)
    summary = run_demo(night, mechanism)
    assert summary.exported_kwh > 100 and summary.notes == []
    assert summary.payments > summary.cost
    cheapest = min(rate.price for rate in night.tariff)
    cars = {car.charger: car for car in summary.cars}
    lenders = [stay for stay in night.stays if stay.battery and stay.leaves >= stay.departure]
    saved = [cheapest * cars[s.charger].kwh - cars[s.charger].payment for s in lenders]
    assert min(saved) > 0
    least_wear = min(stay.battery.wear_cost for stay in lenders)
    assert sum(saved) > least_wear * summary.exported_kwh
