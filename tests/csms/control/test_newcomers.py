"""A new car begins its first charge without waiting for a slow plan, and within the fuse rule."""

import asyncio
import random
from collections import Counter

import pytest

from csms.control.allocation.demand import Demand
from csms.control.allocation.schedules import ScheduleBuilder
from csms.control.profiles.accounts import CLOCK_ERROR_SECONDS
from mechanisms import registry
from mechanisms.fit import Claim
from tests.csms.park import InlineHost, both_versions, fast

LINES = "L1", "L2", "L3"


def demand(car, amps, lines=LINES, **options):
    claim = Claim(key=car, amps=amps, min_amps=6, max_amps=32, loads=dict.fromkeys(lines, 1))
    usual = {"wants_more": True, "one_period": False, "last": None, "most_amps": 32, "fall_band": 1}
    return Demand(session=car, claim=claim, **usual | options)


def allotted(demands, limit, lasting=None):
    builder, room = ScheduleBuilder(lambda: 3600), dict.fromkeys(LINES, limit)
    lasting_room = dict.fromkeys(LINES, lasting or limit)
    builder.schedules(demands, room, lasting_room, dict.fromkeys(LINES, 8), 0)
    return builder.allotment


def admit(allotment, new, present=range(100), may_give=lambda car: True):
    return {car: s.amps for car, s in allotment.admit(new, present, may_give).items()}


def test_free_room_and_that_of_a_car_that_has_left_come_before_anyone_is_slowed():
    allotment = allotted([demand(1, 16), demand(2, 16)], 38)
    assert admit(allotment, demand(3, 0)) == {3: 6}
    assert admit(allotment, demand(4, 0), present={2, 3, 4}) == {4: 6}


def test_the_car_with_most_to_spare_on_the_full_phase_gives_way():
    cars = [demand(1, 20, ["L1"]), demand(2, 12, ["L1"]), demand(3, 32, ["L2"])]
    assert admit(allotted(cars, 32), demand(4, 0, ["L1"])) == {1: 14, 4: 6}


def test_an_urgent_promise_a_forced_limit_and_a_charger_out_of_reach_give_nothing():
    cars = [demand(1, 20, urgent=True), demand(2, 20, fall_band=0), demand(3, 20), demand(4, 12)]
    allotment = allotted(cars, 72)
    assert admit(allotment, demand(5, 0), may_give=lambda car: car != 3) == {4: 6, 5: 6}
    assert admit(allotment, demand(6, 0), may_give=lambda car: car != 3) == {}


def test_no_car_is_paused_or_slowed_in_vain_for_a_new_one():
    allotment = allotted([demand(1, 8), demand(2, 8)], 16)
    before = dict(allotment.schedules)
    assert admit(allotment, demand(3, 0)) == {}
    assert allotment.schedules == before


@pytest.mark.parametrize("seed", range(20))
def test_however_many_join_every_phase_holds_now_and_for_ever_with_clocks_a_little_wrong(seed):
    rng, limit = random.Random(seed), 100
    lasting = rng.choice([70, 100])

    def any_car(car, amps):
        lines = rng.choice([LINES, *([line] for line in LINES)])
        return demand(car, amps, lines, one_period=rng.random() < 0.2)

    cars = {car: any_car(car, rng.choice([0, 10, 32, 32])) for car in range(10)}
    allotment = allotted(list(cars.values()), limit, lasting)
    held, joined = dict(allotment.schedules), 0
    for new in range(10, 40):
        if rng.random() < 0.3:
            del held[rng.choice(list(held))]
        cars[new] = any_car(new, 0)
        changed = allotment.admit(cars[new], {*held, new}, lambda car: True)
        assert all(6 <= s.amps < held[car].amps for car, s in changed.items() if car != new)
        assert not (changed and cars[new].one_period and changed[new].until)
        held |= changed
        joined += bool(changed)
        for moment in (0, *range(3500, 4000, 20), 10**9):
            total = Counter()
            for car, s in held.items():
                amps = max(s.at(moment - CLOCK_ERROR_SECONDS), s.at(moment + CLOCK_ERROR_SECONDS))
                total.update(dict.fromkeys(cars[car].claim.loads, amps))
            assert max(total.values()) <= (lasting if moment == 10**9 else limit)
    assert joined >= 5


class SlowHost(InlineHost):
    seconds = 0

    async def plan(self, view, memory, asked):
        await asyncio.sleep(self.seconds)
        return await super().plan(view, memory, asked)


async def full_site(park, version="1.6", mechanism="fair", **sections):
    """One car has all of 32 A, and from now on a plan takes five seconds."""
    host = SlowHost(registry.create(mechanism, {}))
    await park.open(host, site={"limit_amps": 32, "mechanism": mechanism}, **sections)
    chargers = await park.row(3, version)
    await chargers[0].start(tag="FIRST")
    await park.settle(120)
    assert chargers[0].amps() == 32
    host.seconds = 5
    return chargers


@both_versions
@pytest.mark.parametrize("mechanism", ["fair", "marginal-cost"])
@fast
async def test_a_new_car_charges_at_once_and_a_plan_from_before_it_came_does_not_stop_it(
    park, version, mechanism
):
    first, second, third = await full_site(park, version, mechanism)
    await second.start(tag="SECOND")
    assert (first.amps(), second.amps()) == (26, 6)
    await park.settle(1)
    await third.start(tag="THIRD")
    assert (first.amps(), second.amps(), third.amps()) == (20, 6, 6)
    for _ in range(100):
        await park.settle(0.2)
        assert min(second.amps(), third.amps()) >= 6
        # A plan that gave its room to another would have that raise refused, and room stand idle.
        assert first.amps() + second.amps() + third.amps() >= 30
    assert await park.alerts() == set()


@fast
async def test_a_new_car_waits_until_the_car_that_gives_way_has_answered(park):
    first, second, _ = await full_site(park)
    first.delay = 2
    await second.start()
    await park.settle(1.5)
    assert (first.amps(), second.amps()) == (32, 0)
    await park.settle(0.5)
    assert (first.amps(), second.amps()) == (26, 6)


@fast
async def test_a_quick_plan_is_waited_for_so_the_charger_writes_one_profile(park):
    _, second, _ = await full_site(park)
    park.planner.seconds, before = 0, len(second.profiles)
    await second.start()
    await park.settle(5)
    assert (len(second.profiles) - before, second.amps()) == (1, 16)


@pytest.mark.parametrize("tag", ["STRANGER", "THRIFTY"])
@fast
async def test_a_refused_card_or_a_limit_below_the_posted_price_starts_nothing_early(park, tag):
    tags = [{"id": "FIRST"}, {"id": "THRIFTY", "values": [{"kwh": 20, "price": 0.1}]}]
    first, second, _ = await full_site(park, tags=tags, access={"unknown_tags": "reject"})
    await second.start(tag=tag)
    await park.settle(3)
    assert (first.amps(), second.amps()) == (32, 0)
