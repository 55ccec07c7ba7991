"""Random markets in which to try lies, in round numbers so that a finding is easy to read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random
from typing import Any

from mechanisms import Market, read_market

USUAL_SETTINGS = ("unlimited", "limited")
SETTINGS = (*USUAL_SETTINGS, "one-round")
"""The last is for one-shot auctions: a limit binds, all cars come at once, and none goes early."""

_RATINGS_KW = (2.0, 3.0, 4.0, 7.0, 11.0)
_LONG_SLOT_HOURS = 2

Data = dict[str, Any]


@dataclass(frozen=True, slots=True, kw_only=True)
class Family:
    """What the cars of a market state. Those with no values require an amount of energy."""

    name: str
    values: bool = False
    battery: bool = False
    delay: bool = False


VALUES = Family(name="values", values=True)
ENERGY = Family(name="energy", values=False)
BATTERIES = Family(name="batteries", battery=True)
VALUED_BATTERIES = Family(name="batteries with values", values=True, battery=True)
DELAYS = Family(name="delay costs", delay=True)


def draw(
    rng: Random, family: Family, setting: str, options: Mapping[str, Any], *, long: bool = False
) -> tuple[Market, int]:
    """A market, and the place in it of a car that may lie, and that goes when it says.

    A long market has days of history, for a mechanism that learns, before that car's last day.
    """
    one_round = setting == "one-round"
    long = long and not one_round
    hours = _LONG_SLOT_HOURS if long else rng.choice((1, 1, 0.5))
    stays, slots, last_day = _days(rng) if long else _one_rush(rng, at_once=one_round)
    alike_kw = rng.choice((None, rng.choice(_RATINGS_KW)))
    cars = [
        _car(rng, family, f"car-{number}", stay, alike_kw or rng.choice(_RATINGS_KW), hours)
        for number, stay in enumerate(sorted(stays, key=lambda stay: stay.start), 1)
    ]
    liar = rng.choice([place for place, car in enumerate(cars) if car["arrival"] >= last_day])
    if rng.random() < 0.3 and not one_round:
        for place, car in enumerate(cars):
            if place != liar and rng.random() < 1 / 3:
                car["leaves"] = rng.randint(car["arrival"] + 1, car["departure"])
    data = {"slot_minutes": hours * 60, "slots": slots, "cars": cars, "options": options}
    data |= _costs(rng, family, slots, setting, alike_kw or 3.0)
    if setting != "unlimited":
        data |= _limits(rng, cars, slots, hours)
    return read_market(data), liar


def _one_rush(rng: Random, *, at_once: bool) -> tuple[list[range], int, int]:
    """A few cars whose stays overlap; in a quarter of markets they come at once anyway."""
    slots = rng.randint(3, 8)
    latest = 0 if rng.random() < 0.25 or at_once else slots // 2
    arrivals = [rng.randint(0, latest) for _ in range(rng.randint(2, 6))]
    return [range(at, rng.randint(max(at + 1, latest + 1), slots)) for at in arrivals], slots, 0


def _days(rng: Random) -> tuple[list[range], int, int]:
    """Cars that come each morning, for up to nine days from a Monday."""
    day, days = 24 // _LONG_SLOT_HOURS, rng.choice((2, 3, 4, 9))
    stays = [
        range(start + rng.randint(3, 5), start + rng.randint(6, 10))
        for start in range(0, days * day, day)
        for _ in range(rng.randint(3, 5))
    ]
    return stays, days * day, (days - 1) * day


def _car(rng: Random, family: Family, car_id: str, stay: range, kw: float, hours: float) -> Data:
    car: Data = {"id": car_id, "arrival": stay.start, "departure": stay.stop, "max_kw": kw}
    if len(stay) > 2 and rng.random() < 0.05:
        car["away"] = [rng.choice(stay[1:-1])]
    open_slots = len(stay) - len(car.get("away", ()))
    slot_kwh = kw * hours
    whole_slots = rng.random() < 0.5

    def amount_kwh(most_slots: int) -> float:
        share = rng.randint(1, most_slots) if whole_slots else rng.uniform(0.3, most_slots)
        return math.floor(share * slot_kwh * 10) / 10

    if family.values:
        prices = sorted((rng.randint(5, 100) / 100 for _ in range(rng.randint(1, 3))), reverse=True)
        car["values"] = [{"kwh": amount_kwh(2), "price": price} for price in prices]
        need_kwh = sum(block["kwh"] for block in car["values"])
    else:
        need_kwh = amount_kwh(max(1, open_slots // 2 if family.battery else open_slots - 1))
        if family.battery and rng.random() < 0.25:
            need_kwh = 0.0
        car["energy_kwh"] = need_kwh
    if family.delay:
        car["delay_cost"] = rng.randint(5, 200) / 100
    if family.battery:
        held_kwh = amount_kwh(3)
        car["battery"] = {
            "kwh": held_kwh,
            "max_kwh": round(held_kwh + need_kwh + rng.randint(0, 2) * slot_kwh, 2),
            "wear_cost": rng.randint(0, 30) / 100,
            "efficiency": rng.choice((1, 1, 1, 0.9)),
        }
    return car


def _costs(rng: Random, family: Family, slots: int, setting: str, unit_kw: float) -> Data:
    """A Markov chain, a table of rising marginal costs, or a tariff."""
    if family.battery and rng.random() < 0.7:
        return {"price_model": _price_model(rng, slots)}
    # With no limit, rising costs are all that makes cars compete.
    if (
        family.values
        and not family.battery
        and rng.random() < (0.6 if setting == "unlimited" else 0.2)
    ):
        day = [sorted(rng.randint(0, 90) / 100 for _ in range(4)) for _ in range(12)]
        return {"marginal_costs": [day[slot % 12] for slot in range(slots)], "unit_kw": unit_kw}
    if family.battery:
        tariff = [rng.randint(5, 90) / 100 for _ in range(12)]
    else:
        tariff = [rng.randint(5, 40) / 100 for _ in range(rng.choice((1, 12)))]
    price = [tariff[slot % len(tariff)] for slot in range(slots)]
    return {"price": price, "sell_price": [round(0.8 * buy, 2) for buy in price]}


def _price_model(rng: Random, slots: int) -> Data:
    buy = sorted(price / 100 for price in rng.sample(range(5, 91), rng.randint(2, 4)))
    transition = []
    for _ in buy:
        tenths = [rng.randrange(len(buy)) for _ in range(10)]
        transition.append([tenths.count(state) / 10 for state in range(len(buy))])
    states = [rng.randrange(len(buy))]
    while len(states) < slots:
        states += rng.choices(range(len(buy)), transition[states[-1]])
    kept = rng.choice((0.5, 0.8, 1.0))
    sell = [round(price * kept, 2) for price in buy]
    return {"buy": buy, "sell": sell, "transition": transition, "states": states}


def _limits(rng: Random, cars: list[Data], slots: int, hours: float) -> Data:
    """A limit below the peak of charging on arrival. Some vary, and some have a sub-circuit."""
    load_kw = [0.0] * slots
    for car in cars:
        left_kwh = car.get("energy_kwh") or sum(block["kwh"] for block in car.get("values", ()))
        for slot in range(car["arrival"], car.get("leaves") or car["departure"]):
            if slot not in car.get("away", ()):
                load_kw[slot] += min(car["max_kw"], left_kwh / hours)
                left_kwh = max(0.0, left_kwh - car["max_kw"] * hours)
    limit_kw = max(0.1, round(max(load_kw) * rng.uniform(0.25, 0.7), 1))
    data: Data = {"limit_kw": limit_kw}
    if rng.random() < 0.25:
        data["limit_kw"] = [round(limit_kw * rng.choice((0.6, 1, 1)), 2) for _ in range(slots)]
    if rng.random() < 0.2:
        data["circuits"] = {"board": round(limit_kw * 0.6, 2)}
        for car in rng.sample(cars, (len(cars) + 1) // 2):
            car["shares"] = {"board": 1}
    return data
