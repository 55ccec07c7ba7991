"""Figures 1 and 2 of Hayakawa, Gerding, Stein and Shiga (2015), on markets like theirs."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from csms.analysis.paper_markets import marginal_cost_market
from csms.analysis.studies.experiment import Experiment, Measures
from mechanisms import clear

_BEST_THREE = ("marginal-cost", "fcfs-priced", "myopic")
_ALPHA_CARS = 200


def experiments(sessions: Path | None = None) -> list[Experiment]:
    """The markets are generated, so no file of sessions is read."""
    return [
        Experiment(
            name="efficiency",
            title="Welfare as a share of the optimum in hindsight",
            x_label="cars",
            xs=(10, 20, 30, 50, 100, 200, 300),
            trial=efficiency,
            trials=20,
            log_x=True,
        ),
        Experiment(
            name="profit",
            title=f"Profit and efficiency as prices are marked up, {_ALPHA_CARS} cars",
            x_label="alpha",
            xs=(1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.75, 2.0, 2.5),
            trial=profit,
            trials=10,
        ),
    ]


def efficiency(cars: float, seed: int) -> Measures:
    """Figure 1. Its second panel is a closer look at the best three."""
    market = marginal_cost_market(int(cars), seed)
    shares = {
        name: 100 * clear(market, name).welfare / _best_welfare(int(cars), seed)
        for name in (*_BEST_THREE, "greedy", "greedy-cancel")
    }
    return {
        "efficiency (%)": shares,
        "efficiency of the best three (%)": {name: shares[name] for name in _BEST_THREE},
    }


def profit(alpha: float, seed: int) -> Measures:
    """Figure 2. Profit and welfare count the true costs."""
    market = replace(marginal_cost_market(_ALPHA_CARS, seed), options={"alpha": alpha})
    results = {name: clear(market, name) for name in ("marginal-cost", "fcfs-priced")}
    return {
        "profit (JPY)": {
            name: sum(got.payment for got in result.cars.values()) - result.cost
            for name, result in results.items()
        },
        "efficiency (%)": {
            name: 100 * result.welfare / _best_welfare(_ALPHA_CARS, seed)
            for name, result in results.items()
        },
    }


@cache
def _best_welfare(cars: int, seed: int) -> float:
    return clear(marginal_cost_market(cars, seed), "optimal").welfare
