"""The figures of Bhattacharya et al. (2014), as printed and as recomputed."""

import pickle

import pytest
from pytest import approx

from csms.analysis.studies import second_price as study
from csms.analysis.studies.second_price import FLEET, KINDS, optimal_kwh, paper_market, utility
from mechanisms import clear, create

OPTIMUM_KWH = [10.9626, 9.8746, 11.4491, 7.0470]
FULL = dict.fromkeys(KINDS, 23.0)


def test_the_exact_optimum_is_as_recomputed_and_near_the_papers():
    printed = [10.9639, 9.8763, 11.4508, 7.0423]
    assert 6 * sum(printed) == approx(study.SUPPLY_KWH, abs=1e-3)
    assert list(optimal_kwh().values()) == approx(OPTIMUM_KWH, abs=5e-5)
    assert list(optimal_kwh().values()) == approx(printed, abs=0.005)
    assert study.optimal_welfare() == approx(144.748, abs=5e-4)


def test_vcg_on_finely_cut_curves_finds_that_optimum():
    result = clear(paper_market([kind.levels(2300) for kind in FLEET]), "vcg")
    got = [sum(outcome.kwh) for outcome in result.cars.values()]
    assert got == approx([kwh for kwh in OPTIMUM_KWH for _ in range(6)], abs=0.01)
    assert result.welfare == approx(144.748, abs=5e-4)


@pytest.mark.parametrize(
    ("levels", "share"),
    [(1, 0.23933), (2, 0.00536), (3, 0.01901), (4, 0.00166), (8, 0.00171), (16, 0.00014)],
)
def test_msp_loses_the_recomputed_share_of_the_optimum(levels, share):
    lost = study.gap_at_levels(levels, 0)["welfare lost, % of optimum"]["msp"]
    assert lost / 100 == approx(share, abs=5e-6)

    market = paper_market([kind.levels(48) for kind in FLEET])
    by_option = clear(market, create("msp", {"levels": levels}))
    assert 1 - study.true_welfare(by_option) / study.optimal_welfare() == approx(lost / 100)


def test_three_levels_lose_more_than_the_largest_deviation_against_proposition_1():
    found = study.gap_at_levels(3, 0)["welfare lost and its bounds, $"]
    assert (found["msp"], found["largest deviation"]) == approx((2.752, 0.752), abs=5e-4)


@pytest.mark.parametrize("levels", range(1, 17))
def test_the_sum_of_the_deviations_does_bound_the_loss(levels):
    found = study.gap_at_levels(levels, 0)["welfare lost and its bounds, $"]
    assert 0 < found["msp"] <= found["sum of deviations"]


def test_no_false_level_bid_gains_more_than_the_cars_own_deviation():
    bids = [kind.levels(3) for kind in FLEET]

    def gain(kind, bid):
        number = FLEET.index(kind)
        got = clear(paper_market([*bids[:number], bid, *bids[number + 1 :]]), "msp")
        return kind.value(sum(got.cars[str(number)].kwh)) - got.cars[str(number)].payment

    for kind in KINDS:
        lies = [study.Kind(kind.top * factor, kind.rate) for factor in (0.5, 0.9, 1.1, 1.5, 3)]
        best = max(gain(kind, lie.levels(3)) for lie in lies)
        assert best - gain(kind, kind.levels(3)) <= kind.deviation(3)


def test_when_all_bid_for_a_full_battery_type_3s_printed_utility_lacks_its_payment():
    assert utility(KINDS[0], 23, FULL) == approx(7.0759, abs=5e-5)
    assert [utility(kind, 23, FULL) for kind in KINDS[1:]] == approx([0, 8.086, 0], abs=5e-4)
    result = clear(paper_market([kind.two_part(23) for kind in FLEET]), "msp")
    assert KINDS[2].value(sum(result.cars["12"].kwh)) == approx(9.4506, abs=5e-5)


def test_bidding_for_a_full_battery_is_no_equilibrium():
    assert [utility(kind, 22, FULL) for kind in KINDS[1:]] == approx(
        [6.362, 8.377, 4.196], abs=5e-4
    )


@pytest.mark.parametrize("kind", KINDS)
def test_bidding_for_the_optimum_is_an_equilibrium(kind):
    best_kwh = optimal_kwh()
    best = utility(kind, best_kwh[kind], best_kwh)
    assert all(utility(kind, kwh, best_kwh) < best - 1e-3 for kwh in (1, 4, best_kwh[kind] - 0.1))
    assert [utility(kind, kwh, best_kwh) for kwh in (12, 17, 23)] == approx([best] * 3)


def test_proxies_settle_nearer_the_optimum_as_epsilon_falls():
    coarse, fine = (
        study.gap_at_epsilon(epsilon, 0)["welfare lost, % of optimum"]["psp"]
        for epsilon in (1, 0.001)
    )
    assert 0 < fine < coarse / 10


def test_every_experiment_can_be_sent_to_another_process_and_measures_something(tmp_path):
    sessions = tmp_path / "stays.csv"
    sessions.write_text(
        "station,arrival,departure,energy_kwh\n"
        "A,2024-03-04T08:00,2024-03-04T16:00,20\nB,2024-03-04T09:00,2024-03-04T09:05,0.3\n"
    )
    for experiment in [*study.experiments(), study.experiments(sessions)[-1]]:
        measures = pickle.loads(pickle.dumps(experiment.trial))(experiment.xs[-1], 0)
        assert any(value > 0 for series in measures.values() for value in series.values())
        assert all(share <= 100 + 1e-6 for share in measures.get("welfare, % of vcg", {}).values())
