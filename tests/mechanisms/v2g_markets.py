"""Markets of lent batteries, as plain data."""

from csms.analysis.studies.v2g import UNIT_PRICES, paper_chain

V2G = ("v2g-threshold", "v2g-policy", "v2g-pooled", "no-v2g")


def lender(id, arrival, departure, *, held, need, capacity, wear=0.0, kw=1, battery=None, **more):
    return {
        "id": id,
        "arrival": arrival,
        "departure": departure,
        "max_kw": kw,
        "energy_kwh": need,
        "battery": {"kwh": held, "max_kwh": capacity, "wear_cost": wear, **(battery or {})},
        **more,
    }


def paper_model(states):
    """The paper's chain, for units of 1 kWh."""
    sell = [0.75 * price for price in UNIT_PRICES]
    return {"buy": UNIT_PRICES, "sell": sell, "transition": paper_chain(), "states": states}


def random_prices(rng, slots, *, known):
    if known:
        buy = [rng.uniform(0, 1) for _ in range(slots)]
        return {"price": buy, "sell_price": [price * rng.uniform(0.6, 1) for price in buy]}
    buy = sorted(rng.uniform(0, 1) for _ in range(rng.randint(2, 4)))
    weights = [[rng.choice([0.01, 1, 2, 5]) for _ in buy] for _ in buy]
    model = {
        "buy": buy,
        "sell": [price * rng.uniform(0.6, 1) for price in buy],
        "transition": [[weight / sum(row) for weight in row] for row in weights],
        "states": [rng.randrange(len(buy)) for _ in range(slots)],
    }
    return {"price_model": model}


def random_lender(rng, id, slots, *, whole=True, gaps=False):
    """Unlike rates, a minimum and losses. With `whole`, energies in the battery are whole kWh."""
    draw = rng.randint if whole else rng.uniform
    arrival = rng.randrange(max(1, slots // 2))
    departure = rng.randint(max(arrival + 1, slots - 2), slots)
    away = [slot for slot in range(arrival, departure) if gaps and rng.random() < 0.2]
    stay = departure - arrival - len(away)
    least = draw(0, 1)
    held = least + draw(0, 4)
    capacity = held + draw(0, 4)
    up, down, efficiency = draw(1, 2), draw(1, 3), rng.choice([1, 1, 0.8])
    need = draw(max(least - held, -stay, -1), min(capacity - held, up * stay))
    battery = {"min_kwh": least, "discharge_kw": down * efficiency, "efficiency": efficiency}
    return lender(
        *(id, arrival, departure),
        held=held,
        need=need,
        capacity=capacity,
        wear=rng.uniform(0, 0.15),
        kw=up,
        battery=battery,
        away=away,
    )


def lending_market(rng, *, known, cars=1, most_slots=8, **kinds):
    slots = rng.randint(2, most_slots)
    return {
        "slot_minutes": 60,
        "slots": slots,
        "cars": [random_lender(rng, f"c{number}", slots, **kinds) for number in range(cars)],
        **random_prices(rng, slots, known=known),
    }


def kept_kwh(car, kwh):
    efficiency = car.battery.efficiency if car.battery else 1
    return sum(amount if amount > 0 else amount / efficiency for amount in kwh)
