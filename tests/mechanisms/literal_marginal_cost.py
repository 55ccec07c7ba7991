"""Hayakawa et al. (2015) step by step in plain Python, sharing no code with the product.

It reads a market file's plain data, in which every car takes one unit a slot. Of equal values the
earlier departure goes first, and of equal costs the earlier slot.
"""


def cost(table, slot, nth):
    return table[slot][min(nth, len(table[slot])) - 1]


def values_of(car):
    return [block["price"] for block in car["values"]][: car["departure"] - car["arrival"]]


def virtual_welfare(cars, table, forced=None, room=None):
    """Section 3.3: the greedy market, after one unit in slot `forced` has gone to somebody else."""
    sold = [0] * len(table)
    welfare = 0
    if forced is not None:
        sold[forced] = 1
        welfare -= cost(table, forced, 1)
    units = [(value, car) for car in cars for value in values_of(car)]
    for value, car in sorted(units, key=lambda unit: (-unit[0], unit[1]["departure"])):
        window = [s for s in range(car["arrival"], car["departure"]) if sold[s] != room]
        if window:
            slot = min(window, key=lambda slot: cost(table, slot, sold[slot] + 1))
            if value >= cost(table, slot, sold[slot] + 1):
                sold[slot] += 1
                welfare += value - cost(table, slot, sold[slot])
    return welfare


def final_prices(data, alpha=1.0, room=None):
    """Eqs. 1 to 3: each car's price in each slot of its stay, from the empty market onwards."""
    table = [[alpha * step for step in steps] for steps in data["marginal_costs"]]
    cars = sorted(data["cars"], key=lambda car: car["arrival"])
    prices = {}
    for car in cars:
        stay = range(car["arrival"], car["departure"])
        price = {slot: cost(table, slot, 1) for slot in stay}
        # The virtual market changes only when a car arrives.
        for now in sorted({one["arrival"] for one in cars if one["arrival"] < car["departure"]}):
            others = [other for other in cars if other is not car and other["arrival"] <= now]
            plain = virtual_welfare(others, table, room=room)
            for slot in stay:
                if slot >= now:
                    externality = plain - virtual_welfare(others, table, slot, room)
                    price[slot] = max(price[slot], externality)
        prices[car["id"]] = [price[slot] for slot in stay]
    return prices


def units_wanted(values, prices):
    """Eqs. 4 to 6: the number of units that maximises utility, the largest of equals."""
    gains = [value - price for value, price in zip(values, sorted(prices), strict=False)]
    return max(range(len(gains) + 1), key=lambda count: (round(sum(gains[:count]), 7), count))


def outcomes(data, alpha=1.0):
    """For each car: its most units by each slot (Eq. 9), its units (Eq. 8), its bill (Eq. 10)."""
    prices = final_prices(data, alpha)
    unit_kwh = data["unit_kw"] * data["slot_minutes"] / 60
    found = {}
    for car in data["cars"]:
        own, values = prices[car["id"]], values_of(car)
        upper = [units_wanted(values, own[: slots + 1]) for slots in range(len(own))]
        units = units_wanted(values, own)
        found[car["id"]] = (upper, units, sum(sorted(own)[:units]) * unit_kwh)
    return found
