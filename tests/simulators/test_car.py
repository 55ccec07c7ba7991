from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.car import Car, PilotSignal

CAR = Car(capacity_kwh=50, arrival_kwh=10, target_kwh=50, phases=3, max_amps=16)


def kw(car, offer, stored_kwh=10):
    return car.flow(0, stored_kwh, offer, 230).start_kw


def stored_after(car, offer, seconds):
    flow = car.flow(0, car.arrival_kwh, offer, 230)
    while flow.end < seconds:
        flow = car.flow(flow.end, flow.end_kwh, offer, 230)
    return flow.stored_kwh(seconds)


def test_a_car_takes_nothing_below_six_amps():
    assert kw(CAR, PilotSignal(5.9, 3)) == 0
    assert kw(CAR, PilotSignal(6, 3)) == pytest.approx(4.14)


def test_a_car_keeps_to_its_own_rating_and_to_the_phases_that_both_sides_have():
    assert kw(CAR, PilotSignal(32, 3)) == pytest.approx(11.04)
    assert (
        kw(CAR, PilotSignal(32, 1))
        == kw(replace(CAR, phases=1), PilotSignal(32, 3))
        == pytest.approx(3.68)
    )


def test_power_tapers_to_a_trickle_near_full():
    powers = [kw(CAR, PilotSignal(32, 3), stored_kwh) for stored_kwh in (40, 45, 49.5, 50)]
    assert powers == pytest.approx([11.04, 5.52, 1.104, 0])


@pytest.mark.parametrize("target_kwh", [30, 47, 50])
def test_a_car_stops_exactly_at_its_target(target_kwh):
    assert (
        stored_after(replace(CAR, target_kwh=target_kwh), PilotSignal(16, 3), 86_400) == target_kwh
    )


@given(st.floats(30, 50), st.floats(6, 32), st.sampled_from([1, 3]), st.integers(1, 7200))
def test_the_closed_form_agrees_with_small_steps(arrival_kwh, amps, phases, seconds):
    stored_kwh = arrival_kwh
    for _ in range(seconds):
        accepted_kw = max(1.104, 11.04 * min(1, (50 - stored_kwh) / 10))
        offered_kw = min(amps, 16) * phases * 0.23
        stored_kwh = min(50, stored_kwh + min(accepted_kw, offered_kw) / 3600)
    car = replace(CAR, arrival_kwh=arrival_kwh)
    assert stored_after(car, PilotSignal(amps, phases), seconds) == pytest.approx(
        stored_kwh, abs=0.002
    )


def test_a_car_cannot_want_more_than_its_battery_holds():
    with pytest.raises(ValueError, match="capacity"):
        replace(CAR, target_kwh=51)
