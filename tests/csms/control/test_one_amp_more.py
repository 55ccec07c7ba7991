"""A slow car is offered an amp more than it takes, to see whether it has become faster."""

import pytest

from csms.control.allocation.demand import Demand
from csms.control.allocation.schedules import ScheduleBuilder
from mechanisms.fit import Claim


def demand(key, amps, most, *, tried):
    claim = Claim(key=key, amps=amps, min_amps=6, max_amps=most, loads={"L1": 1}, firm=tried)
    return Demand(
        session=key,
        claim=claim,
        wants_more=True,
        one_period=False,
        last=None,
        most_amps=32,
        at_ev_limit=tried,
        one_amp_more=tried,
    )


@pytest.mark.parametrize(
    ("limit", "planned", "amps"), [(16, 6, [10, 6]), (17, 7, [11, 6]), (13, 3, [11, 0])]
)
def test_that_amp_may_slow_another_car_down_but_does_not_pause_it(limit, planned, amps):
    demands = [demand(1, 11, 11, tried=True), demand(2, planned, 32, tried=False)]
    room = {"L1": limit}
    schedules = ScheduleBuilder(lambda: 1800).schedules(demands, room, room, {"L1": 6}, 0.0)
    assert [schedules[key].amps for key in (1, 2)] == amps
