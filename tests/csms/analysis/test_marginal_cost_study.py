"""The study of Hayakawa et al. (2015)."""

import pickle

from pytest import approx

from csms.analysis.studies.marginal_cost import experiments

EFFICIENCY, PROFIT = (pickle.loads(pickle.dumps(one)).trial for one in experiments())


def test_no_mechanism_beats_the_optimum_and_cancelling_only_loses():
    shares = EFFICIENCY(30, 5)["efficiency (%)"]
    assert len(shares) == 5
    assert max(shares.values()) <= 100 + 1e-6
    assert shares["greedy-cancel"] <= shares["greedy"]


def test_first_come_makes_no_profit_at_cost_and_a_markup_trades_welfare_for_profit():
    at_cost, marked_up = PROFIT(1.0, 0), PROFIT(1.3, 0)
    assert at_cost["profit (JPY)"]["fcfs-priced"] == approx(0, abs=1e-6)
    for name in ("marginal-cost", "fcfs-priced"):
        assert marked_up["profit (JPY)"][name] > at_cost["profit (JPY)"][name]
        assert marked_up["efficiency (%)"][name] < at_cost["efficiency (%)"][name]
