"""Each sentence about a car is held against the car park itself: its profiles, cars and tariff."""

import os
from collections import Counter

from csms.server.wiring import configure_logging
from simulators.fastclock import run_fast
from tests.csms.park import START, Park
from tests.csms.reasons.random_site import HOUR, KW_PER_AMP, SLOT, RandomSite

SITES = [(m, s) for m in ("fair", "quote", "equal-share", "marginal-cost") for s in range(2)]
if more := os.environ.get("CSMS_TEST_SITES"):
    SITES = [(mechanism, seed) for mechanism in dict(SITES) for seed in range(int(more))]


class FreedRoom(RandomSite):
    """One car books all of the first hours and another the later ones. Then the first goes early."""

    def __init__(self, park, mechanism, seed):
        super().__init__(park, mechanism, seed)
        self.ratings, self.prices = {"main": 16, "board": 16}, [0.3] * 24

    async def tick(self, number):
        if number == 0:
            self.cars = self.cars[:2]
            for comes, car in enumerate(self.cars):
                car.comes, car.room_kwh, car.top_amps = comes, 40, 16
        if number == 4:
            self.cars[0].plugged = False
            await self.cars[0].charger.stop(round(self.cars[0].kwh * 1000))
        await super().tick(number)

    async def _arrive(self, car):
        car.plugged, car.asked_kwh, car.limit = True, 25, 2
        hours = 6 if car.comes else 2
        car.leaves = self.park.clock() + hours * HOUR
        await car.charger.start(tag=car.card)
        values = [{"kwh": 25, "price": 2}]
        await self.park.request(car.charger, hours, energy_kwh=25, values=values)
        car.confirmed_kwh = (await self.park.session(car.charger))["promise"]["kwh"]


def cheaper(site, car, why, before):
    now, at = site.park.clock(), why.figures["at"]
    first = next(
        m
        for m in range(int(now // SLOT + 1) * SLOT, int(now) + 25 * HOUR, SLOT)
        if site.price(m) < site.price(now)
    )
    return at == first and at < before


def owed(site, car):
    promise = site.session(car).promise
    return promise is not None and promise.promised_kwh > car.kwh - 0.1


def cut(site, car):
    promise = site.session(car).promise
    return promise.promised_kwh - promise.short_kwh < car.confirmed_kwh - 0.05


def takes_room(site, which):
    return any(which(other) and other.charger.amps() for other in site.behind("main"))


def plan(site, car):
    return site.park.server.context.controller.plan_kw[site.session(car).id]


def promised_kwh(site, car):
    return site.session(car).promise.promised_kwh


TRUE_IF = {
    "unreachable": lambda site, car, why: not car.online,
    "charging": lambda site, car, why: car.charger.amps() > 0,
    "unsteered_charging": lambda site, car, why: car.deaf and car.metered_amps > 0,
    "unsteered_idle": lambda site, car, why: car.deaf and car.metered_amps == 0,
    "declines": lambda site, car, why: car.full,
    "has_asked": lambda site, car, why: car.kwh > car.asked_kwh - 0.2,
    "has_promised": lambda site, car, why: (
        car.kwh > (car.confirmed_kwh or promised_kwh(site, car)) - 0.3
    ),
    "has_rest": lambda site, car, why: promised_kwh(site, car) - 0.2 < car.kwh < car.confirmed_kwh,
    "nothing_booked": lambda site, car, why: promised_kwh(site, car) < 0.1,
    "nothing_in_limit": lambda site, car, why: car.limit and promised_kwh(site, car) < 0.1,
    "cheaper_hours": lambda site, car, why: cheaper(site, car, why, car.leaves),
    "guess_cheaper": lambda site, car, why: (
        car.leaves is None and cheaper(site, car, why, why.figures["leaves"])
    ),
    "habit_cheaper": lambda site, car, why: (
        car.regular and car.leaves is None and cheaper(site, car, why, START + 20 * HOUR)
    ),
    "habit_yields": lambda site, car, why: car.regular and site.rivals(car),
    "above_limit": lambda site, car, why: (
        why.figures == {"price": site.price(site.park.clock()), "limit": car.limit}
        and car.limit < why.figures["price"]
    ),
    "paced": lambda site, car, why: owed(site, car) and any(plan(site, car)[1:]),
    "no_room": lambda site, car, why: site.full_circuits(car),
    "priority": lambda site, car, why: any(o.priority > car.priority for o in site.rivals(car)),
    "turns": lambda site, car, why: site.rivals(car) and plan(site, car)[0] > 0,
    "promises_first": lambda site, car, why: any(owed(site, o) for o in site.rivals(car)),
    "others_first": lambda site, car, why: site.rivals(car),
    "time_enough": lambda site, car, why: (
        promised_kwh(site, car) - car.kwh
        < 16 * KW_PER_AMP * (car.leaves - site.park.clock()) / HOUR
        and not cut(site, car)
    ),
    "rests": lambda site, car, why: not site.full_circuits(car) and plan(site, car)[0] > 0,
    "planned_later": lambda site, car, why: (
        plan(site, car)[round(why.figures["at"] // SLOT - site.park.clock() // SLOT)] > 0
    ),
    "none_for_now": lambda site, car, why: not site.full_circuits(car),
    "temporary_limit": lambda site, car, why: site.temporary_amps is not None,
    "silent_meter": lambda site, car, why: site.silent,
    "building": lambda site, car, why: site.building_amps > 0,
    "held_offline": lambda site, car, why: takes_room(site, lambda other: not other.online),
    "held_unsteered": lambda site, car, why: takes_room(site, lambda other: other.deaf),
    "slower_car": lambda site, car, why: (
        car.top_amps < 16 and abs(why.figures["kw"] - car.top_amps * KW_PER_AMP) < 0.1
    ),
    "charger_down": lambda site, car, why: not car.online,
    "unsteered": lambda site, car, why: car.deaf,
    "less_than_planned": lambda site, car, why: cut(site, car),
}
RARE = {"has_promised", "has_rest", "nothing_booked", "rests", "none_for_now", "planned_later"}
RARE |= {"slower_car", "charger_down", "less_than_planned"}
"""They are checked whenever they come up. test_verdict.py and test_cuts.py make sure of them."""


def check(site, car, met, false):
    situations, session = site.park.server.context.controller.situations, site.session(car)
    told, lost = situations.verdict(session), situations.cut(session)
    if told.activity in ("waiting", "done") and car.amps and car.metered_amps:
        false.append((site.mechanism, "it charges", told))
    if car.confirmed_kwh and session.promise and car.kwh < car.confirmed_kwh - 0.3:
        lacks_kwh = car.confirmed_kwh - session.promise.promised_kwh + session.promise.short_kwh
        if (lacks_kwh > 0.15 and not lost) or (lacks_kwh < 0.05 and lost):
            false.append((site.mechanism, f"it lacks {lacks_kwh} kWh", lost))
    if told.reasons[0].kind == "no_room" and len(told.reasons) == 1:
        false.append((site.mechanism, "every circuit has room for one car, so what took it?", told))
    for why in (*told.reasons, *([lost.cause] if lost else [])):
        met[why.kind] += 1
        if why.kind not in TRUE_IF or not TRUE_IF[why.kind](site, car, why):
            false.append(
                (site.mechanism, site.park.clock() - START, why, car, situations.of(session))
            )


def test_every_reason_is_true_of_the_car_park_that_it_describes(tmp_path):
    configure_logging("error")
    met, false = Counter(), []
    runs = [(FreedRoom, "quote", 0, 10), *((RandomSite, *site, 45) for site in SITES)]
    for kind, mechanism, seed, ticks in runs:
        folder = tmp_path / f"{kind.__name__}-{mechanism}-{seed}"
        folder.mkdir()

        async def main(
            clock, kind=kind, mechanism=mechanism, seed=seed, ticks=ticks, folder=folder
        ):
            site = kind(Park(clock, folder), mechanism, seed)
            try:
                await site.open()
                for number in range(ticks):
                    await site.tick(number)
                    for car in site.cars:
                        if car.plugged:
                            check(site, car, met, false)
            finally:
                await site.park.close()

        run_fast(main, start=START)
    assert false[:1] == []
    assert set(met) >= set(TRUE_IF) - RARE
