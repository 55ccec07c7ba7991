"""A promise rests on the charger's rating until the car's power is known, so that must be soon."""

from dataclasses import replace

import pytest

from mechanisms import create
from tests.csms.control.test_precedence import now_kw, parked, view_of


def plan_with_newcomer(mechanism, departure, **newcomer):
    """The first car's promise needs a part of every slot."""
    running, memory = create(mechanism), {}
    first = replace(parked("first", kwh=1.5 * departure, departure=departure), proven_kw=11)
    running.plan(replace(view_of([first], 8), drivers=frozenset(["first"])), memory)
    new = replace(parked("new", kwh=30, departure=departure), **newcomer)
    view = replace(view_of([first, new], 8), drivers=frozenset(["first", "new"]))
    kw = {car: round(plan[0], 3) for car, plan in running.plan(view, memory).items()}
    return kw, running.explain(view, memory, first)


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
def test_a_new_car_is_tried_at_full_power_on_a_site_that_is_sold_out(mechanism):
    kw, promise = plan_with_newcomer(mechanism, 16, proven_kw=0)
    assert kw == {"first": 0, "new": 8}
    assert (promise.promised_kwh, promise.short_kwh) == (24, 0)


@pytest.mark.parametrize("mechanism", ["fair", "quote"])
@pytest.mark.parametrize(("departure", "proven_kw"), [(6, 0), (16, 7.5)])
def test_no_promise_gives_way_near_its_end_or_to_a_car_that_has_taken_all_there_is(
    mechanism, departure, proven_kw
):
    kw, _ = plan_with_newcomer(mechanism, departure, proven_kw=proven_kw)
    assert kw["first"] > 3


@pytest.mark.parametrize(("proven_kw", "had_kwh", "kw"), [(0, 0, 11), (11, 0, 0), (0, 2, 0)])
def test_priority_waits_for_the_trial_of_a_promise_and_no_longer(proven_kw, had_kwh, kw):
    booked = replace(parked("booked", kwh=12), proven_kw=proven_kw, received_kwh=had_kwh)
    view = view_of([booked, parked("pool", kwh=10)], 11)
    assert now_kw(view, {"pool": 1}, owed_kwh={"booked": 10}) == {"booked": kw, "pool": 11 - kw}
