"""A register over a session's life: read, stored, and loaded again. No server."""

from dataclasses import replace
from decimal import Decimal

import pytest

from csms.billing.energy import wh_at
from csms.site.metering import Sample
from csms.site.registers import Register

RATING_W = 22_000
START = 1000
READINGS = [
    Sample(START + 600 * n, Decimal(50_000 + wh))
    for n, wh in enumerate([0, 3000, 3100, 3300, 6000, 6500])
]


def having_read(samples):
    register = Register(at=START)
    register.load([], RATING_W, START)
    for sample in samples:
        register.read(sample)
    return register


def stored(register):
    """Its fields alone, as they come back from the database."""
    return replace(register)


def test_it_counts_from_its_first_reading_and_says_when_one_contradicts_the_others():
    register = having_read(READINGS[:2])
    assert not register.read(Sample(1900, Decimal(153_000)))
    assert (register.total_wh, register.zero_wh) == (3000, 50_000)
    assert register.read(READINGS[2])
    assert register.curve(START) == [(1000, 0), (1600, 3000), (2200, 3100)]


def test_a_reading_that_comes_late_takes_its_place_and_does_not_turn_the_time_back():
    register = having_read([READINGS[0], READINGS[2], READINGS[1]])
    assert (register.at, register.total_wh) == (2200, 3100)
    assert wh_at(register.curve(START), 1600) == 3000


def test_loading_its_readings_again_gives_the_same_curve():
    register = having_read(READINGS)
    again = stored(register)
    assert not again.is_loaded
    again.load(READINGS, RATING_W, START)
    assert again.is_loaded
    assert again.curve(START) == register.curve(START)


def test_it_keeps_only_the_points_around_the_moments_that_a_bill_needs():
    register = having_read(READINGS)
    register.keep_at([2500])
    again = stored(register)
    again.keep_at([])  # With no readings loaded, it has nothing better to keep.
    assert again.curve(START) == [(1000, 0), (2200, 3100), (2800, 3300), (4000, 6500)]


@pytest.mark.parametrize("left", [[], READINGS[-2:], READINGS[:2]], ids=["none", "last", "first"])
def test_a_late_stop_adds_to_the_kept_points_when_the_readings_have_been_deleted(left):
    register = having_read(READINGS)
    register.keep_at([2500])
    again = stored(register)
    again.load(left, RATING_W, START)
    assert again.read(Sample(4100, Decimal(56_700), "stop"))
    assert (again.total_wh, wh_at(again.curve(START), 2500)) == (6700, 3200)


def test_a_total_with_no_readings_or_points_is_spread_evenly_from_the_start():
    assert Register(at=4600, total_wh=Decimal(900)).curve(START) == [(1000, 0), (4600, 900)]
    assert Register(at=4600).curve(START) == []


def test_thinned_readings_do_not_replace_those_that_the_bill_rests_on():
    register = having_read(READINGS)
    register.keep_at([START + 700])
    loaded = stored(register)
    loaded.load(READINGS[::5], RATING_W, START)
    assert wh_at(loaded.curve(START), START + 700) == 3017
