"""The energy that a session's readings stand for, with no server."""

import random
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csms.site.metering import Metering, Sample

RATING_W = 22_000


def samples(*registers, seconds=300, stop=True):
    found = [Sample(1000 + n * seconds, Decimal(str(wh))) for n, wh in enumerate(registers)]
    return [*found[:-1], found[-1]._replace(role="stop")] if stop else found


def totals(readings):
    """After each reading but the start, as they come in."""
    metering, found = Metering(RATING_W), []
    for sample in readings:
        metering.add(sample)
        found.append(metering.total_wh)
    return found[1:]


@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        ((50_000, 51_000, 153_010, 51_020, 51_040), [1000, 1000, 1020, 1040]),
        ((50_000, 51_000, 52_500, 51_020, 51_040), [1000, 2500, 1020, 1040]),
        ((50_000, 50_400, 0, 51_000), [400, 400, 1000]),
        ((50_000, 50_400, 7, 7, 7, 51_000), [400, 400, 400, 400, 1000]),
        ((50_000, 50_400, 50_390, 51_000), [400, 400, 1000]),
        ((50_000, 50_400, -1, 51_000), [400, 400, 1000]),
        ((50_000, 50_400, 100, 600, 700), [400, 400, 1000, 1100]),
        ((840_000, 842_000, 800_000, 801_000, 803_000), [2000, 2000, 3000, 5000]),
        ((0, 180_000, 182_000, 184_000), [0, 2000, 4000]),
        ((80_000, 300, 900, 81_000), [300, 900, 1000]),
        ((80_000, 300, 900, 1000), [300, 900, 1000]),
        ((1500, 0, 0, 400, 800, 2600), [0, 0, 400, 800, 1100]),
        ((80_000, 3, 80_400), [3, 400]),
        ((0, 300, 600, 0.663), [300, 600, 663]),
        ((0, 600, 0), [600, 600]),
        ((5000, 5400, 0), [400, 400]),
        ((5000, 5400, 4_294_967_295), [400, 400]),
        ((0, 1000, 1800, 1500), [1000, 1800, 1500]),
        ((0, 1000, 1800, 1790), [1000, 1800, 1790]),
    ],
    ids=[
        "impossible spike",
        "possible spike",
        "dip",
        "stuck low",
        "jitter",
        "negative",
        "restart from zero",
        "restart from an older register",
        "start of zero on a lifetime register",
        "samples from zero",
        "samples and stop from zero",
        "samples from zero on a new meter",
        "first sample dips",
        "stop in kWh",
        "stop repeats a start of zero",
        "stop of zero",
        "absurd stop",
        "the stop outranks one sample",
        "even by a little",
    ],
)
def test_odd_readings_leave_the_energy_that_flowed(registers, expected):
    assert totals(samples(*registers)) == expected


def test_a_session_stamped_all_at_once_is_believed_and_its_spike_still_is_not():
    assert totals(samples(50_000, 53_000, 153_010, 53_020, 53_040, seconds=0))[-1] == 3040


def test_a_register_that_moves_once_in_a_while_is_believed_at_once():
    assert totals(samples(*[100] * 15, 5100, seconds=60, stop=False))[-1] == 5000


@pytest.mark.parametrize(("wh", "believed"), [(2490, True), (2500, False)])
def test_a_step_is_believed_up_to_a_quarter_above_the_rating_and_a_little_more(wh, believed):
    assert totals(samples(0, wh, stop=False)) == [wh if believed else 0]


def test_a_charger_that_is_faster_than_its_rating_is_believed_once_it_keeps_that_up():
    assert totals(samples(0, 5000, 10_000, 15_000)) == [0, 10_000, 15_000]


def test_samples_that_a_stop_repeats_change_nothing():
    recap = [Sample(1900, Decimal(wh), "recap") for wh in (0, 100, 200, 1500)]
    readings = [
        *samples(0, 100, 200, 1500, stop=False),
        *recap,
        Sample(1901, Decimal(1600), "stop"),
    ]
    assert totals(readings)[-1] == 1600


@pytest.mark.parametrize(("after_seconds", "wh"), [(5, 2040), (61, 2000)])
def test_only_a_sample_just_after_the_stop_adds_energy(after_seconds, wh):
    assert totals([*samples(0, 2000), Sample(1300 + after_seconds, Decimal(2040))])[-1] == wh


def test_a_stop_from_a_clock_that_was_reset_still_comes_last():
    readings = [*samples(0, 1000, 2000, stop=False), Sample(0, Decimal(2100), "stop")]
    assert Metering(RATING_W, readings).points[1:] == [(1300, 1000), (1600, 2000), (1600, 2100)]


def test_add_says_whether_a_reading_agrees_with_the_others():
    metering = Metering(RATING_W)
    assert [metering.add(s) for s in samples(10, 400, 0, 900, -1)] == [
        True,
        True,
        False,
        True,
        False,
    ]


@given(
    st.lists(st.integers(0, 1800), min_size=3, max_size=30),
    st.integers(1000, 10**7),
    st.data(),
)
def test_order_repeats_and_spikes_do_not_change_the_points(steps, start_wh, data):
    true = samples(*(start_wh + sum(steps[:n]) for n in range(len(steps) + 1)))
    spikes = [
        Sample(true[n].at + 150, true[-1].wh + data.draw(st.integers(100, 10**9)))
        for n in data.draw(st.sets(st.integers(0, len(steps) - 3).map(lambda n: n // 3 * 3)))
    ]
    repeats = data.draw(st.lists(st.sampled_from([*true[:-1], *spikes]), max_size=5))
    metering = Metering(RATING_W, true[:1])
    for sample in data.draw(st.permutations([*true[1:], *spikes, *repeats])):
        metering.add(sample)
    assert metering.points == [(sample.at, sample.wh - start_wh) for sample in true]


@given(st.lists(st.tuples(st.integers(0, 3000), st.integers(-5, 10**6)), min_size=1, max_size=12))
def test_any_readings_give_rising_points_and_the_same_ones_after_a_restart(pairs):
    readings = [Sample(at, Decimal(wh)) for at, wh in pairs]
    metering = Metering(RATING_W)
    for sample in readings:
        metering.add(sample)
    assert metering.points == Metering(RATING_W, readings).points
    for column in zip(*metering.points, strict=True):
        assert list(column) == sorted(column)


def test_readings_added_one_by_one_read_as_they_do_all_at_once_whatever_their_clock_does():
    rng = random.Random(1)
    for _ in range(150):
        samples = [Sample(1000.0, Decimal(0), rng.choice(["sample", "begin"]))]
        metering, at, wh = Metering(11_000, samples, 1000.0), rng.choice([0.0, 900.0, 1000.0]), 0
        for _ in range(12):
            at += rng.choice([0, 0, 1, 20, 60, 600, -300])
            wh += rng.choice([0, 1, 1, 50, 50, 150, 150, 5000])
            odd_wh = rng.choice([0] * 20 + [-40, 900_000])
            samples.append(Sample(at, Decimal(wh + odd_wh), rng.choice(["sample"] * 30 + ["stop"])))
            metering.add(samples[-1])
            whole = Metering(11_000, samples, 1000.0)
            assert (metering.points, metering.ordered) == (whole.points, whole.ordered), samples


def test_a_backlog_stamped_before_the_start_is_not_read_again_for_each_reading(monkeypatch):
    metering = Metering(11_000, [Sample(9000.0, Decimal(0)), Sample(0.0, Decimal(1))])
    monkeypatch.setattr(metering, "_read_all", lambda: pytest.fail("all were read again"))
    for n in range(2, 500):
        assert metering.add(Sample(float(n), Decimal(n)))
    assert metering.total_wh == 499


def test_a_spike_that_comes_after_the_stop_is_not_taken_for_a_clock_that_fell():
    start, first, second, stop = samples(1000, 1000, 1000, 1000)
    metering = Metering(RATING_W, [start, first, stop, second, Sample(1150, Decimal(1100))])
    assert metering.points == [(1000, 0), (1300, 0), (1600, 0), (1900, 0)]
