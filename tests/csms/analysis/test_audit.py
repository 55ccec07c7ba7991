"""The audit: what it counts as a gain, what it catches, and that its shortcuts change nothing."""

import math
from dataclasses import replace
from random import Random

import pytest
from pytest import approx

from csms.analysis.audit import KINDS, SETTINGS, audit, gain, markets
from csms.analysis.audit.lies import Liar
from csms.analysis.audit.rerun import MechanismError, Rerun, with_report
from csms.analysis.audit.suits import suited_families
from mechanisms import (
    Battery,
    Block,
    Car,
    MarketError,
    Mechanism,
    Terms,
    clear,
    market_to_dict,
    read_market,
    registry,
)
from mechanisms.baselines import FirstCome
from mechanisms.market import Outcome

FAMILIES = [
    *(markets.VALUES, markets.ENERGY, markets.BATTERIES),
    *(markets.VALUED_BATTERIES, markets.DELAYS),
]
NEEDS_TWO = Car(id="a", arrival=0, departure=4, max_kw=1, energy_kwh=2)


@pytest.fixture
def register(monkeypatch):
    def as_theirs(kind):
        lookup = registry.lookup
        monkeypatch.setattr(registry, "lookup", lambda n: kind if n == "theirs" else lookup(n))
        return "theirs"

    return as_theirs


def test_no_saving_makes_up_for_required_energy_and_more_than_required_is_worth_nothing():
    honest = Outcome((1, 1, 0, 0), 100)
    assert gain(NEEDS_TWO, honest, NEEDS_TWO, Outcome((1, 0.99, 0, 0), 0), 1) == -math.inf
    assert gain(NEEDS_TWO, honest, NEEDS_TWO, Outcome((1, 1, 1, 1), 100), 1) == 0
    assert gain(NEEDS_TWO, Outcome((0.5,), 0), NEEDS_TWO, Outcome((1, 1), 0.25), 1) == 1.25


def test_wear_and_losses_count_as_they_truly_are():
    battery = Battery(kwh=2, min_kwh=0, max_kwh=9, discharge_kw=1, wear_cost=0.3, efficiency=0.5)
    truth = replace(NEEDS_TWO, energy_kwh=0, battery=battery)
    told, idle = replace(truth, battery=replace(battery, wear_cost=0)), Outcome((0,) * 4, 0)
    assert gain(truth, idle, told, Outcome((-1, 1, 1, 0), -0.5), 1) == approx(0.2)
    assert gain(truth, idle, told, Outcome((-1, 1, 0, 0), -0.5), 1) == -math.inf


def test_delay_counts_from_the_true_arrival():
    truth = replace(NEEDS_TWO, delay_cost=3)
    late = replace(truth, arrival=1)
    assert gain(truth, Outcome((1, 1, 0, 0), 5), late, Outcome((1, 1, 0), 1), 0.5) == 4 - 1.5


def test_cancelled_energy_is_worth_nothing():
    truth = replace(NEEDS_TWO, energy_kwh=None, values=(Block(2, 5),))
    assert gain(truth, Outcome((1, 0), 0), truth, Outcome((1, 1), 0, cancelled_kwh=1), 1) == 0


def some_lies(family, seed):
    rng = Random(seed)
    market, place = markets.draw(rng, family, SETTINGS[seed % 2], {}, long=seed % 5 == 0)
    liar = Liar(rng, market, market.cars[place])
    kinds = liar.kinds(KINDS)
    ways = [*([kind] for kind in kinds), rng.sample(kinds, len(kinds))]
    told = [liar.tell(way, liar.truth, small=seed % 3 == 0) for way in ways]
    return market, place, [one for one in told if one]


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_every_lie_fits_a_market_file_and_keeps_the_car_within_its_true_stay(family):
    for seed in range(60):
        market, place, lies = some_lies(family, seed)
        truth = market.cars[place]
        for told in lies:
            lying = with_report(market, place, told)
            assert read_market(market_to_dict(lying)).cars == lying.cars
            assert truth.arrival <= told.arrival < told.goes <= truth.departure
            assert told.max_kw == truth.max_kw


def test_the_limit_of_a_limited_market_binds():
    for seed in range(50):
        market, _ = markets.draw(Random(seed), markets.VALUES, "limited", {}, long=seed % 5 == 0)
        assert clear(market, "uncontrolled").peak_kw > market.supply.limit_kw.max()


@pytest.mark.parametrize("name", ["marginal-cost", "greedy-cancel", "msp", "optimal", "v2g-policy"])
def test_replaying_the_slots_before_the_liar_gives_what_a_whole_run_gives(name):
    for seed in (0, 1, 3, 15):
        family = markets.BATTERIES if name.startswith("v2g") else markets.VALUES
        market, place, lies = some_lies(family, seed)
        rerun = Rerun(name, market, place)
        for told in lies[::2]:
            whole = clear(with_report(market, place, told), name).cars[told.id]
            assert rerun.outcome(told) == whole


@pytest.mark.parametrize(
    ("name", "suited"),
    [
        ("marginal-cost", ["values"]),
        ("edf", ["energy"]),
        ("v2g-policy", ["batteries"]),
        ("mva", ["values", "delay costs"]),
    ],
)
def test_markets_are_picked_by_what_the_mechanism_heeds(name, suited):
    assert [family.name for family in suited_families(name, {})] == suited


@pytest.mark.parametrize(
    ("name", "setting", "kind"),
    [
        ("greedy", "unlimited", "values"),
        ("myopic", "limited", "values"),
        ("edf", "limited", "early-departure"),
        ("llf", "limited", "energy"),
        ("mva", "limited", "delay-cost"),
        ("marginal-cost", "limited", "values"),
        ("v2g-pooled", "unlimited", "wear-cost"),
    ],
)
def test_a_mechanism_that_is_known_to_be_untruthful_is_caught(name, setting, kind):
    worst = audit(name, 200, kinds=[kind], settings=[setting], jobs=1).worst
    assert (worst.setting, worst.kind) == (setting, kind)
    assert worst.gain > 1e-3


@pytest.mark.parametrize(
    ("name", "conditions"),
    [
        ("marginal-cost", {"settings": ["unlimited"]}),
        ("greedy-cancel", {}),
        ("fcfs-priced", {"options": {"alpha": 1.3}}),
        ("uncontrolled", {}),
        ("msp", {"settings": ["one-round"], "kinds": ["values", "energy", "early-departure"]}),
        ("v2g-policy", {"settings": ["unlimited"], "kinds": ["wear-cost"]}),
    ],
)
def test_no_lie_pays_under_a_truthful_mechanisms_conditions(name, conditions):
    found = audit(name, 401, jobs=1, **conditions).to_dict()
    assert (found["tried"], found["largest_gain"], found["worst_case"]) == (401, 0, None)


def test_the_report_depends_on_the_seed_and_not_on_the_number_of_cores():
    one, three, other = (
        audit("llf", 500, seed=seed, jobs=jobs).to_dict() for seed, jobs in ((1, 1), (1, 3), (2, 1))
    )
    assert one == three != other


def test_a_flaw_that_shows_only_after_a_week_of_history_is_found(register):
    class TrustsInTime(FirstCome):
        def plan(self, view, memory):
            memory["hours"] = memory.get("hours", 0) + view.slot_hours
            return super().plan(view, memory)

        def terms(self, view, memory, parked):
            stated_slots = parked.car.departure - parked.car.arrival
            return Terms(rest_price=0.0, fixed=-stated_slots if memory["hours"] > 168 else 0.0)

    found = audit(register(TrustsInTime), 1000, kinds=["late-departure"], jobs=1)
    assert found.worst.truth.arrival * found.worst.market.slot_hours > 168


def test_a_mechanism_that_refuses_every_market_or_crashes_is_reported_with_its_reason(register):
    class Choosy(FirstCome):
        def check(self, market):
            raise MarketError("needs a tide table")

    class Broken(Mechanism):
        def plan(self, view, memory):
            return {}["nothing"]

    with pytest.raises(MarketError, match="refuses the audit's markets: needs a tide table"):
        audit(register(Choosy), 10, jobs=1)
    with pytest.raises(MechanismError, match="KeyError") as caught:
        audit(register(Broken), 10, jobs=1)
    assert read_market(str(caught.value).splitlines()[1]).cars


def test_a_gain_that_a_second_run_does_not_repeat_is_not_reported(register):
    dice = Random(0)

    class Moody(FirstCome):
        def terms(self, view, memory, parked):
            return Terms(fixed=dice.random())

    with pytest.raises(MechanismError, match="two ways"):
        audit(register(Moody), 50, jobs=1)


def test_the_audit_can_still_be_called_by_its_name_in_simulators():
    import simulators.audit

    assert simulators.audit.audit is audit
    with pytest.raises(AttributeError):
        _ = simulators.audit.hunt
