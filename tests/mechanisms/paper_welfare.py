"""Several tests compare mechanisms on the same large markets, so each is cleared once."""

from functools import cache

from csms.analysis.paper_markets import marginal_cost_market
from mechanisms import clear


@cache
def paper_welfare(mechanism, cars, seed):
    return clear(marginal_cost_market(cars, seed), mechanism).welfare
