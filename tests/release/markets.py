"""Small invented markets, and what `csms clear` makes of them."""

import json

from typer.testing import CliRunner

from csms.cli.main import app


def car(name, arrival, departure, max_kw, *values, **more):
    blocks = {"values": [{"kwh": kwh, "price": price} for kwh, price in values]} if values else {}
    stay = {"id": name, "arrival": arrival, "departure": departure, "max_kw": max_kw}
    return stay | blocks | more


def battery(kwh, discharge_kw, wear_cost, **more):
    bounds = {"kwh": kwh, "min_kwh": 10, "max_kwh": 50}
    return bounds | {"discharge_kw": discharge_kw, "wear_cost": wear_cost, **more}


# No two prices or values are equal, so that few results hang on how a solver breaks a tie.
PRICES = [0.31, 0.12, 0.23, 0.44, 0.15, 0.27]
HOURS = {"slot_minutes": 60, "slots": 6}
BIDDERS = [
    car("a", 0, 5, 3, (6, 0.62), (3, 0.26)),
    car("b", 0, 3, 3, (3, 0.83), (3, 0.48)),
    car("c", 1, 6, 6, (9, 0.57), (3, 0.19)),
]
LENDERS = [
    car("van", 0, 6, 7, energy_kwh=8, battery=battery(30, 7, 0.02)),
    car("taxi", 1, 5, 5, energy_kwh=3, battery=battery(20, 4, 0.05)),
]
MARKETS = {
    "varying prices and no limit": HOURS | {"price": PRICES, "cars": BIDDERS},
    "a limit that binds": HOURS | {"price": PRICES, "limit_kw": 6, "cars": BIDDERS},
    "a changing limit and a driver who leaves early": {
        "slot_minutes": 30,
        "slots": 6,
        "price": PRICES,
        "limit_kw": [9, 6, 3, 6, 9, 6],
        "cars": [
            car("early", 0, 6, 6, (9, 0.71), leaves=3),
            car("late", 2, 6, 6, (3, 0.93), (3, 0.52)),
        ],
    },
    "marginal costs with a mark-up": HOURS
    | {
        "unit_kw": 3,
        "marginal_costs": [[price, price + 0.105, price + 0.5] for price in PRICES],
        "options": {"alpha": 1.2},
        "cars": [BIDDERS[0], BIDDERS[1], car("c", 1, 6, 3, (6, 0.57), (3, 0.19))],
    },
    "one round with options": {
        "slot_minutes": 60,
        "slots": 2,
        "price": 0.11,
        "limit_kw": 5,
        "options": {"margin": 0.04, "price_cap": 0.7, "allowance_kwh": 2, "levels": 2},
        "cars": [
            car("a", 0, 2, 4, (4, 0.64), (3, 0.37)),
            car("b", 0, 2, 4, (5, 0.81), (2, 0.22)),
            car("c", 0, 2, 4, (3, 0.49)),
        ],
    },
    "batteries at known prices": HOURS
    | {"price": PRICES, "sell_price": [round(p - 0.03, 2) for p in PRICES], "cars": LENDERS},
    "lossy batteries behind a limit": HOURS
    | {
        "price": PRICES,
        "sell_price": [round(p - 0.02, 2) for p in PRICES],
        "limit_kw": 8,
        "options": {"energy_price": 0.3},
        "cars": [LENDERS[0] | {"battery": battery(30, 7, 0.02, efficiency=0.9)}, LENDERS[1]],
    },
    "batteries at uncertain prices": HOURS
    | {
        "price_model": {
            "buy": [0.12, 0.41],
            "sell": [0.09, 0.36],
            "transition": [[0.7, 0.3], [0.4, 0.6]],
            "states": [0, 1, 1, 0, 1, 0],
        },
        "cars": LENDERS,
    },
    "costs of delay and two speeds": HOURS
    | {
        "price": 0.2,
        "limit_kw": 10,
        "options": {"speeds_kw": [7, 3]},
        "cars": [
            car("a", 0, 6, 7, energy_kwh=14, delay_cost=2.5),
            car("b", 0, 6, 7, energy_kwh=7, delay_cost=4.25),
            car("c", 1, 6, 7, energy_kwh=6, delay_cost=0.75),
        ],
    },
}


def clear(market, mechanism, folder):
    """What the command prints, or None if the mechanism refuses this market."""
    file = folder / "market.json"
    file.write_text(json.dumps(market))
    arguments = ["clear", str(file), "--mechanism", mechanism, "--json"]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code in (0, 2), result.output
    return json.loads(result.stdout) if result.exit_code == 0 else None
