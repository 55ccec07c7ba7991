"""In a crowd few limits are rewritten, while the fuse, the room and each car's share are kept."""

import random
from collections import Counter

import pytest

from csms.control.allocation.demand import Demand
from csms.control.allocation.schedules import ScheduleBuilder
from csms.control.allocation.steadiness import MOST_DRIFT_AMP_HOURS
from mechanisms.fit import Claim

LINES = "L1", "L2", "L3"


class Crowd:
    """Equal shares of `limit`, aimed every five minutes."""

    def __init__(self, limit):
        self.builder, self.room = ScheduleBuilder(lambda: 3600), dict.fromkeys(LINES, limit)
        self.held, self.now, self.writes = {}, 0, 0

    def aim(self, planned, lines=None, pressed=()):
        if self.now % 900 == 0:
            self.builder.turns.next_slot()
        demands = [
            Demand(
                session=car,
                claim=Claim(
                    key=car,
                    amps=amps,
                    min_amps=6,
                    max_amps=32,
                    loads=dict.fromkeys(lines[car] if lines else LINES, 1),
                    has_turn=car in self.held and self.held[car].amps > 0,
                ),
                wants_more=True,
                one_period=False,
                last=self.held.get(car),
                most_amps=32,
                watts_per_amp=230 * len(lines[car] if lines else LINES),
                fall_band=1,
                may_lag=car not in pressed,
            )
            for car, amps in planned.items()
        ]
        before = {car: schedule.amps for car, schedule in self.held.items()}
        self.held = self.builder.schedules(demands, self.room, self.room, self.room, self.now)
        self.now += 300
        amps = {car: schedule.amps for car, schedule in self.held.items()}
        self.writes += sum(before.get(car) != now for car, now in amps.items())
        return amps


def test_a_newcomer_gets_its_room_from_a_few_cars_and_not_an_amp_from_each():
    crowd = Crowd(240)
    crowd.aim(dict.fromkeys(range(15), 16))
    amps = crowd.aim(dict.fromkeys(range(16), 15))
    assert sum(amps.values()) == 240
    assert amps[15] >= 8
    assert sum(amps[car] != 16 for car in range(15)) <= 3


@pytest.mark.parametrize("seed", range(5))
def test_as_cars_come_and_go_each_stays_near_its_plan_and_the_room_is_used(seed):
    rng, crowd, cars = random.Random(seed), Crowd(240), list(range(12))
    drift, plain_writes, last = Counter(), 0, {}
    for newcomer in range(100, 300):
        if rng.random() < 0.5 and len(cars) < 24:
            cars.append(newcomer)
        elif len(cars) > 9:
            cars.remove(rng.choice(cars))
        planned = dict.fromkeys(cars, 240 // len(cars))
        amps = crowd.aim(planned, pressed=cars[:2])
        assert sum(planned.values()) - 3 <= sum(amps.values()) <= 240
        assert all(amps[car] >= planned[car] for car in cars[:2])
        drift.update({car: (amps[car] - planned[car]) / 12 for car in cars})
        assert max(abs(drift[car]) for car in cars) <= MOST_DRIFT_AMP_HOURS + 1e-9
        plain_writes += sum(last.get(car) != planned[car] for car in cars)
        last = planned
    assert crowd.writes < plain_writes / 2


@pytest.mark.parametrize("seed", range(5))
def test_no_phase_is_overloaded_whatever_is_planned(seed):
    rng, crowd = random.Random(seed), Crowd(63)
    lines = {car: rng.choice([LINES, *((line,) for line in LINES)]) for car in range(14)}
    for _ in range(100):
        planned = {car: rng.choice([0, 4, 9, 12, 32]) for car in lines if rng.random() < 0.9}
        amps = crowd.aim(planned, lines)
        assert all(sum(a for car, a in amps.items() if line in lines[car]) <= 63 for line in LINES)
        assert all(a == 0 or (6 <= a <= 32 and planned[car]) for car, a in amps.items())


def test_turns_in_a_crowd_are_long_and_come_to_everyone():
    crowd, amp_hours = Crowd(60), Counter()
    for _ in range(12 * 12):
        amp_hours.update({car: a / 12 for car, a in crowd.aim(dict.fromkeys(range(15), 4)).items()})
    assert sum(amp_hours.values()) == pytest.approx(60 * 12)
    assert max(amp_hours.values()) - min(amp_hours.values()) <= 4 * 6 / 4  # Four slots' turn.
    assert crowd.writes <= 15 * 9


def test_a_plan_that_falls_to_spare_a_peak_is_followed_though_the_fuse_has_room():
    crowd = Crowd(240)
    crowd.aim(dict.fromkeys(range(10), 16))
    for amps in (15, 11, 11, 8):
        assert abs(sum(crowd.aim(dict.fromkeys(range(10), amps)).values()) - 10 * amps) <= 3


@pytest.mark.parametrize("seed", range(5))
def test_the_sites_power_follows_its_plan_among_cars_on_one_phase_and_on_three(seed):
    rng, crowd = random.Random(seed), Crowd(400)
    lines = {car: rng.choice([LINES, *((line,) for line in LINES)]) for car in range(12)}
    for _ in range(50):
        planned = {car: rng.randrange(8, 20) for car in lines}
        amps = crowd.aim(planned, lines)
        assert abs(sum((amps[car] - planned[car]) * len(lines[car]) for car in lines)) <= 3 * 3
