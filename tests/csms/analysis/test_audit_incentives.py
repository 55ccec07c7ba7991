"""The audit of guarantees, and of standing lies over a history."""

from dataclasses import replace
from datetime import date

import pytest
from pytest import approx

from csms.analysis.audit import audit
from csms.analysis.audit.rerun import Rerun
from csms.analysis.audit.rules import RULES, stating
from csms.analysis.audit.standing import StandingLies, standing_lies
from csms.analysis.replay.case import prepare
from csms.analysis.replay.inputs import Inputs, Visit
from mechanisms import Block, Terms, read_market, registry
from mechanisms.quote.mechanism import Quote

HOUR, DAY = 3600, 86400


class CheapForLongStays(Quote):
    """Bills by the stated stay, whenever the car leaves."""

    def terms(self, view, memory, parked):
        return Terms(rest_price=0.3 / (parked.car.departure - parked.car.arrival))


def one_car(price, **car):
    values = [{"kwh": 20, "price": 0.5}]
    truth = {"id": "a", "arrival": 0, "departure": 1, "max_kw": 10, "values": values, **car}
    return read_market({"slot_minutes": 60, "price": price, "cars": [truth]})


def test_a_guarantee_counts_only_what_was_certain_by_the_true_departure(monkeypatch):
    monkeypatch.setattr(registry, "lookup", lambda name: CheapForLongStays)
    market = one_car([0.3, 0.3])
    told = replace(market.cars[0], departure=2, leaves=1)
    assert Rerun("quote", market, 0, "guarantee").gain(told) == approx(10 * (0.3 - 0.15))
    assert Rerun("quote", market, 0, "unbooked").gain(told) == approx(0)
    # With no hurry in the promise, the same early energy is only luck.
    small = replace(market.cars[0], values=(Block(10, 0.5),))
    market, told = replace(market, cars=(small,)), replace(small, departure=2, leaves=1)
    assert Rerun("quote", market, 0, "guarantee").gain(told) == approx(-10 * (0.5 - 0.3))


@pytest.mark.parametrize(
    ("mechanism", "kinds"),
    [
        ("quote", ["values", "energy", "early-departure", "late-departure", "wear-cost"]),
        ("fair", ["values", "energy", "early-departure", "late-departure", "wear-cost"]),
    ],
)
def test_these_lies_get_no_guarantee_cheaper(mechanism, kinds):
    report = audit(mechanism, 200, kinds=kinds, measure="guarantee", jobs=1)
    assert report.tried.total() == 200 and report.worst is None


def history(stays_a_day, days=3):
    visits = [
        Visit(station="", arrival=at, departure=at + 4 * HOUR, energy_kwh=21)
        for day in range(days)
        for at in [1_700_006_400 + day * DAY + 8 * HOUR] * stays_a_day
    ]
    return prepare(Inputs(visits=visits, slot_seconds=HOUR, charger_kw=7, min_amps=0))


def test_a_rule_scales_the_truth():
    case = history(1)
    said = {name: stating(case, 0, rule) for name, rule in RULES.items()}
    assert said["say-nothing"].stated_departure is None
    assert said["name-no-price"].stated_values == ()
    assert said["overstate-stay"].stated_departure == case.visits[0].arrival + 6 * HOUR
    assert said["understate-amount"].stated_kwh == approx(14.7)
    assert said["inflate-values"].stated_values[0].price == approx(
        1.5 * case.cars[0].values[0].price
    )


def test_understating_the_stay_jumps_a_queue_that_goes_by_deadline_and_no_other():
    rules = {"hurry": RULES["understate-stay"]}
    found = {
        name: standing_lies(history(10), name, 21, rounds=2, rules=rules).to_dict()
        for name in ("edf", "equal-share")
    }
    assert (found["edf"]["stays"], found["edf"]["days"]) == (6, 3)
    assert found["edf"]["mean_gain"] > 0.5
    assert found["equal-share"]["mean_gain"] == approx(0, abs=1e-6)


def test_the_error_counts_days_and_a_lucky_rule_does_not_survive_being_held_out():
    days = [date(2026, 3, n) for n in (2, 3)]
    gains = {
        "first": dict(zip(days, ([3, 3], [-1, -1]), strict=True)),
        "second": dict(zip(days, ([-2, -2], [2, 2]), strict=True)),
    }
    found = StandingLies(gains=gains, truthful_surplus=5).to_dict()
    assert (found["best_lie"], found["mean_gain"], found["standard_error"]) == ("first", 1, 2)
    assert found["held_out"] == {"mean_gain": -1.5, "standard_error": 0.5}
