import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.car import PilotSignal
from simulators.chargers.profiles import (
    Kind,
    Period,
    Profile,
    ProfileStore,
    Purpose,
    Refused,
    Rules,
)
from simulators.chargers.spec import ChargerSpec

SPEC = ChargerSpec(id="CP", connectors=2)
RUNNING = {1: "tx"}


def make(id, limits, purpose=Purpose.TX_DEFAULT, connector=1, **fields):
    limits = limits if isinstance(limits, dict) else {0: limits}
    if purpose is Purpose.TX:
        fields.setdefault("transaction_id", "tx")
    fields.setdefault("start", 0)
    fields.setdefault("periods", tuple(Period(*period) for period in limits.items()))
    return Profile(id=id, connector=connector, purpose=purpose, **fields)


def holding(*profiles, rules=Rules.OCPP_1, spec=SPEC):
    store = ProfileStore(spec, rules)
    for profile in profiles:
        store.install(profile, 0, RUNNING)
    return store


def limits(store, *times, connector=1, since=0):
    return [store.connector_limit(connector, time, since).amps for time in times]


def test_no_profile_and_a_limit_above_the_rating_both_give_the_rating():
    assert limits(holding(), 0) == limits(holding(make(1, 80)), 0) == [32]


def test_the_highest_stack_level_prevails_even_with_a_higher_limit_until_it_expires():
    store = holding(make(1, 20, stack_level=2, duration_s=100), make(2, 8))
    assert limits(store, 0, 99.9, 100) == [20, 20, 8]


def test_a_transaction_profile_overrides_the_default_and_falls_back_to_it():
    store = holding(make(1, 6, connector=0, stack_level=5), make(2, 20, Purpose.TX, duration_s=50))
    assert limits(store, 0, 50) == [20, 6]


def test_a_connectors_own_default_replaces_the_stations_there_only():
    store = holding(make(1, 6, connector=0, stack_level=5), make(2, 20))
    assert limits(store, 0) + limits(store, 0, connector=2) == [20, 6]


def test_a_profile_counts_only_after_its_start_and_while_it_is_valid():
    assert limits(holding(make(1, 8, start=10)), 9, 10) == [32, 8]
    assert limits(holding(make(1, 8, valid_from=10, valid_to=20)), 9, 10, 19, 20) == [32, 8, 8, 32]


def test_periods_beyond_the_duration_are_not_run():
    assert limits(holding(make(1, {0: 8, 100: 16}, duration_s=50)), 49, 50, 100) == [8, 32, 32]


def test_a_relative_schedule_runs_from_the_start_of_the_transaction():
    store = holding(make(1, {0: 8, 60: 16}, kind=Kind.RELATIVE, start=None))
    assert limits(store, 1059, 1060, since=1000) == [8, 16]


def test_a_recurring_schedule_starts_over_and_is_silent_after_its_duration():
    store = holding(make(1, {0: 8, 60: 16}, kind=Kind.RECURRING, repeat_s=86_400, duration_s=120))
    assert limits(store, *(3 * 86_400 + s for s in (-1, 0, 60, 120))) == [32, 8, 16, 32]


@pytest.mark.parametrize(
    ("wiring", "phases", "offer"),
    [
        ((0, 1, 2), None, PilotSignal(10, 3)),
        ((0, 1, 2), 1, PilotSignal(30, 1)),
        ((1,), None, PilotSignal(30, 1)),
        ((1,), 3, PilotSignal(30, 1)),
    ],
)
def test_watts_are_the_total_over_the_phases_in_use(wiring, phases, offer):
    profile = make(1, 0, unit="W", periods=(Period(0, 6900, phases),))
    assert holding(profile, spec=replace(SPEC, wiring=wiring)).connector_limit(1, 0, 0) == offer


@pytest.mark.parametrize("rules", Rules)
def test_the_same_id_replaces_a_profile_anywhere_on_the_station(rules):
    store = holding(make(1, 8), make(1, 16, connector=2), rules=rules)
    assert limits(store, 0) + limits(store, 0, connector=2) == [32, 16]


def test_a_replacement_that_is_valid_only_later_leaves_a_gap():
    assert limits(holding(make(1, 8), make(1, 6, valid_from=100)), 50, 100) == [32, 6]


def test_the_same_level_and_purpose_under_a_new_id_replaces_in_1_6_and_is_refused_in_2():
    assert [p.id for p in holding(make(1, 8), make(2, 16)).installed] == [2]
    with pytest.raises(Refused, match="another id"):
        holding(make(1, 8), make(2, 16), rules=Rules.OCPP_2)


def test_in_2_defaults_may_share_a_level_if_they_are_valid_at_different_times():
    store = holding(make(1, 8, valid_to=100), make(2, 16, valid_from=100), rules=Rules.OCPP_2)
    assert limits(store, 0, 100) == [8, 16]


@pytest.mark.parametrize("rules", Rules)
@pytest.mark.parametrize(
    ("profile", "why"),
    [
        (make(1, 8, Purpose.TX, connector=0), "no transaction"),
        (make(1, 8, Purpose.TX, connector=2), "no transaction"),
        (make(1, 8, Purpose.TX, transaction_id="old"), "not the running"),
        (make(1, 8, Purpose.STATION_MAX), "connector 0"),
        (make(1, 8, Purpose.EXTERNAL), "external"),
        (make(1, 8, connector=3), "no connector 3"),
        (make(1, 8, stack_level=9), "stack levels"),
        (make(1, {5: 8}), "start at 0"),
        (make(1, {}), "start at 0"),
        (make(1, {0: 8, 20: 8, 10: 8}), "increase"),
        (make(1, dict.fromkeys(range(49), 8)), "48 periods"),
        (make(1, -8), "0 or more"),
        (make(1, math.nan), "0 or more"),
        (make(1, 8, kind=Kind.RECURRING), "recurrencyKind"),
    ],
)
def test_a_refused_profile_leaves_the_old_one_in_force(rules, profile, why):
    store = holding(make(1, 12), rules=rules)
    with pytest.raises(Refused, match=why):
        store.install(profile, 0, RUNNING)
    assert limits(store, 0) == [12]


@pytest.mark.parametrize(
    "profile",
    [
        make(1, 8, start=None),
        make(1, 8, kind=Kind.RELATIVE),
        make(1, 8, Purpose.TX, transaction_id=None),
        make(1, 8, transaction_id="tx"),
        make(1, 8, Purpose.STATION_MAX, connector=0, kind=Kind.RELATIVE, start=None),
    ],
)
def test_version_2_refuses_what_1_6_lets_pass(profile):
    assert len(holding(profile).installed) == 1
    with pytest.raises(Refused):
        holding(profile, rules=Rules.OCPP_2)


def test_a_charger_refuses_a_unit_or_a_number_of_profiles_that_it_does_not_support():
    spec = replace(SPEC, units=("A",), max_profiles=1)
    with pytest.raises(Refused, match="no limits in W"):
        holding(make(1, 8, unit="W"), spec=spec)
    with pytest.raises(Refused, match="at most 1"):
        holding(make(1, 8), make(2, 8, connector=2), spec=spec)


def test_clearing_ands_its_criteria_and_ignores_them_beside_an_id():
    store = holding(make(1, 8), make(2, 8, connector=2), make(3, 8, Purpose.TX))
    assert not store.clear(connector=2, purpose=Purpose.TX)
    assert store.clear(id=2, connector=1)
    assert store.clear(connector=1, purpose=Purpose.TX)
    assert [profile.id for profile in store.installed] == [1]


def test_the_composite_schedule_is_capped_by_the_station_maximum_and_sums_on_connector_0():
    store = holding(make(1, 16, connector=0), make(2, {0: 40, 60: 10}, Purpose.STATION_MAX, 0))
    assert store.composite(1, 0, 100, "A", {}) == [Period(0, 16, 3), Period(60, 10, 3)]
    assert store.composite(0, 0, 50, "W", {}) == [Period(0, 32 * 690, 3)]


seconds = st.integers(0, 300)
any_profile = st.builds(
    make,
    id=st.integers(1, 4),
    limits=st.sets(seconds, max_size=3).map(lambda s: {n: 6 + n % 20 for n in sorted({0, *s})}),
    purpose=st.sampled_from([Purpose.TX, Purpose.TX_DEFAULT]),
    stack_level=st.integers(0, 2),
    start=seconds,
    duration_s=seconds | st.just(math.inf),
    repeat_s=st.sampled_from([None, 100]),
    valid_from=seconds | st.just(-math.inf),
    valid_to=seconds | st.just(math.inf),
)


@given(st.lists(any_profile, max_size=4), seconds)
def test_the_limit_never_changes_before_the_announced_next_change(profiles, now):
    store = holding(*profiles)
    change = store.next_change(1, now, 0)
    assert change > now
    assert len(set(limits(store, *range(now, int(min(change, 700)))))) == 1
