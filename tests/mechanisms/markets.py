"""Small markets for tests: written by hand, or drawn from a seed."""

import json
import math

import numpy as np

from mechanisms import Block, Car, Parked, Supply, View, create, read_market


def car(id, arrival, departure, *values, max_kw=1, **more):
    """A car as a market file has it. A value is a price for 1 kWh, or (kWh, price)."""
    blocks = [value if isinstance(value, tuple) else (1, value) for value in values]
    stated = {"values": [{"kwh": kwh, "price": price} for kwh, price in blocks]} if blocks else {}
    return {
        "id": id,
        "arrival": arrival,
        "departure": departure,
        "max_kw": max_kw,
        **stated,
        **more,
    }


def market(*cars, **site):
    return read_market({"slot_minutes": 60, "cars": cars, **site})


def unit_market(rng, *, falling=False, most_cars=6):
    """The paper's model as plain data, in small whole numbers so that ties are common."""
    slots = rng.randint(1, 6)
    costs = [[rng.randint(0, 9) for _ in range(rng.randint(1, 4))] for _ in range(slots)]
    cars = []
    for number in range(rng.randint(1, most_cars)):
        arrival = rng.randrange(slots)
        values = sorted((rng.randint(0, 12) for _ in range(rng.randint(1, 4))), reverse=True)
        cars.append(car(f"c{number}", arrival, rng.randint(arrival + 1, slots), *values))
    costs = costs if falling else [sorted(steps) for steps in costs]
    return {"slot_minutes": 60, "slots": slots, "unit_kw": 1, "marginal_costs": costs, "cars": cars}


def mixed_market(rng, *, limited=True):
    """Unlike cars under a changing tariff, some going early or late, some on a sub-circuit."""
    slots = rng.randint(2, 10)
    cars = []
    for number in range(rng.randint(1, 7)):
        arrival = rng.randrange(slots)
        prices = sorted((rng.uniform(0, 1) for _ in range(rng.randint(1, 3))), reverse=True)
        cars.append(
            car(
                f"c{number}",
                arrival,
                rng.randint(arrival + 1, slots),
                *[(rng.uniform(0.5, 8), price) for price in prices],
                max_kw=rng.choice([2.3, 3.7, 7.4, 11]),
                leaves=rng.choice([None, None, rng.randint(arrival, slots)]),
                shares={"board": rng.choice([0, 1 / 3, 1])},
            )
        )
    return {
        "slot_minutes": rng.choice([15, 30, 60]),
        "slots": slots,
        "price": [rng.choice([-0.05, 0.1, 0.2, 0.4]) for _ in range(slots)],
        "limit_kw": [rng.choice([0, 5, 11, 11, 20]) for _ in range(slots)] if limited else None,
        "circuits": {"board": 6 if limited else 1000},
        "cars": cars,
    }


def site_kw(a_market, result, circuit=None):
    """The load in each slot, added up from the cars' own energy."""
    kw = np.zeros(a_market.slots)
    for one in a_market.cars:
        share = 1 if circuit is None else one.shares.get(circuit, 0)
        for slot, kwh in enumerate(result.cars[one.id].kwh, one.arrival):
            kw[slot] += share * kwh / a_market.slot_hours
    return kw


def report(id, arrival, departure, *values, max_kw=1, **more):
    blocks = tuple(Block(*value) for value in values)
    return Car(id=id, arrival=arrival, departure=departure, max_kw=max_kw, values=blocks, **more)


class LiveSite:
    """Calls a mechanism as a server does: a fresh instance, and memory by way of JSON."""

    def __init__(self, *, limit_kw=math.inf, price=0.1, slot_hours=1.0, **options):
        self.limit_kw, self.price, self.slot_hours = limit_kw, price, slot_hours
        self.options = options
        self.stored = "{}"
        self.terms = {}

    def plan(self, slot, *cars, elapsed=0.0, received=None):
        slots = np.arange(slot, slot + 288)
        price = self.price(slots) if callable(self.price) else np.full(288, self.price)
        view = View(
            slot=slot,
            slot_hours=self.slot_hours,
            elapsed=elapsed,
            week_hour=slot * self.slot_hours % 168,
            cars=[
                Parked(car=one, usable_kw=one.max_kw, received_kwh=(received or {}).get(one.id, 0))
                for one in cars
            ],
            supply=Supply(
                limit_kw=np.full(288, float(self.limit_kw)),
                price=price,
                sell_price=np.zeros(288),
                unit_kw=1.0,
            ),
        )
        memory = json.loads(self.stored)
        plan = create("marginal-cost", self.options).plan(view, memory)
        self.stored = json.dumps(memory, allow_nan=False, sort_keys=True)
        for parked in view.cars:
            terms = create("marginal-cost", self.options).terms(view, memory, parked)
            self.terms[parked.car.id] = [(round(b.kwh, 9), b.price) for b in terms.blocks]
        return plan
