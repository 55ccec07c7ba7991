"""The guard alone, against a plain sum over every moment."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from csms.site.events import Boot
from csms.site.profiles import Schedule
from tests.csms.limits import Limits, profile

LINES = {"A": ["L1"], "B": ["L1", "L2", "L3"], "C": ["L2"], "D": ["L1"]}
SETTINGS = {
    "site": {"limit_amps": 32, "limit_kw": 16},
    "circuits": [{"id": "sub", "limit_amps": 20}],
    "chargers": [
        {
            "id": name,
            "phases": len(lines),
            "wiring": lines,
            "circuit": "sub" if name in "AB" else "main",
        }
        for name, lines in LINES.items()
    ],
}
amps = st.sampled_from([0, 6, 10, 16, 20, 32])
schedules = st.builds(Schedule, amps, st.sampled_from([None, 600, 660, 720, 1200]), amps)


def fits(held):
    for moment in range(0, 1400, 30):
        drawn = {
            name: max([0, *(s.at(moment + error) for s in schedules for error in (-60, 60))])
            for name, schedules in held.items()
        }
        for line in ("L1", "L2", "L3"):
            on_line = {name: amps for name, amps in drawn.items() if line in LINES[name]}
            if sum(on_line.values()) > 32 or on_line.get("A", 0) + on_line.get("B", 0) > 20:
                return False
        if sum(230 * len(LINES[name]) * amps for name, amps in drawn.items()) > 16_000:
            return False
    return True


@given(st.lists(st.tuples(st.sampled_from(sorted(LINES)), schedules, st.booleans()), max_size=25))
def test_the_guard_admits_exactly_what_keeps_every_limit_at_every_moment(steps):
    site, held = Limits(**SETTINGS), {name: [] for name in LINES}
    chargers = {name: site.ready(name) for name in LINES}
    for name, schedule, acknowledged in steps:
        wanted = profile(schedule.amps, schedule.until, schedule.then_amps)
        safe = fits(held | {name: [*held[name], schedule]})
        assert site.guard.admits(chargers[name], wanted) == safe
        if safe:
            held[name] = [schedule] if acknowledged else [*held[name], schedule]
            site.install(chargers[name], wanted, "accepted" if acknowledged else "unanswered")


def test_the_guard_follows_a_charger_that_is_moved_behind_a_new_fuse():
    site = Limits()
    charger = site.ready("C")
    assert site.guard.admits(charger, profile(32))

    site.reconfigure(
        circuits=[{"id": "shed", "limit_amps": 10}], chargers=[{"id": "C", "circuit": "shed"}]
    )

    assert [site.guard.admits(charger, profile(a)) for a in (10, 11)] == [True, False]
    assert not site.guard.admits(charger, profile(-6, 600))
    site.installed.measured_under_negative_limit(charger, exports=True)
    assert [site.guard.admits(charger, profile(-a, 600)) for a in (10, 11)] == [True, False]


@pytest.mark.parametrize("news", ["stamp", "boot"])
def test_a_step_down_is_not_relied_on_once_the_clock_is_in_doubt(news):
    site = Limits()
    charger = site.ready("A")
    site.install(charger, profile(20, 600, 6))
    assert site.could_draw(at=700) == 6
    if news == "stamp":
        site.chargers.observe_clock(charger, 7200)
    else:
        site.chargers.boot(charger, Boot())
        site.install(charger, profile(0, connector=0))
    assert site.could_draw(at=700) == site.could_draw(at=math.inf) == 20


def test_what_is_held_for_ever_fits_the_limit_that_holds_with_no_meter():
    site = Limits(meters=[{"id": "house", "fallback_amps": 10}])
    site.headroom.measure("house", 0)
    charger = site.ready("A")
    wanted = profile(32, 600, 10), profile(32, 600, 11), profile(10), profile(11)
    assert [site.guard.admits(charger, p) for p in wanted] == [True, False, True, False]


def test_a_charger_counts_at_its_rating_until_it_has_a_default_and_while_it_disobeys():
    site = Limits()
    charger = site.connect("A")
    site.install(charger, profile(0, connector=0), "unanswered")
    assert site.could_draw() == 32
    site.install(charger, profile(0, connector=0))
    assert site.could_draw() == 0
    site.installed.exceeded_limit(charger, 1)
    assert site.could_draw() == 32
    site.installed.obeyed_limit(charger)
    assert site.could_draw() == 0


def test_only_a_charger_that_forgets_counts_at_its_rating_when_offline():
    site = Limits(chargers=[{"id": "A", "forgets_offline": True, "max_amps": 16}])
    for charger in (site.ready("A"), site.ready("B")):
        site.start(charger, terminals=(0,))
        site.chargers.set_offline(charger)
    assert [site.could_draw(f"main/L{n}") for n in (1, 2, 3)] == [16, 16, 16]


def test_discharge_must_end_by_itself():
    site = Limits()
    charger = site.ready("A")
    wanted = profile(-10, 600, 0), profile(-10), profile(6, 600, -10)
    assert [site.guard.admits(charger, p) for p in wanted] == [True, False, False]


def test_a_default_counts_once_for_each_connector():
    site = Limits(chargers=[{"id": "A", "connectors": 2}])
    charger = site.ready("A")
    assert [site.guard.admits(charger, profile(a, connector=0)) for a in (16, 17)] == [True, False]


def test_a_cars_own_phases_count_only_for_a_profile_that_leaves_with_it():
    site = Limits(
        chargers=[
            {"id": "A", "wiring": ["L1", "L2", "L3"]},
            {"id": "B", "phases": 1, "wiring": ["L2"]},
        ]
    )
    charger = site.ready("A")
    session = site.start(charger, terminals=(0,))
    site.install(site.ready("B"), profile(30))
    assert site.guard.admits(charger, profile(16, session=session))
    assert not site.guard.admits(charger, profile(16))
    assert not site.guard.admits(charger, profile(6, connector=0))


def test_a_later_step_up_is_a_raise():
    site = Limits()
    charger = site.ready("A")
    site.install(charger, profile(16))
    assert [site.guard.raises(charger, profile(6, 600, a)) for a in (16, 17)] == [False, True]


def test_a_limit_in_watts_counts_for_more_amps_on_fewer_phases():
    site = Limits()
    charger = site.ready("A")
    site.install(charger, profile(8, watts_per_amp=690))
    site.reconfigure(chargers=[{"id": "A", "phases": 1}])
    assert site.could_draw() == 24
