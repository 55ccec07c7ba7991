"""Single faults that random runs meet too seldom to be left to them."""

import pytest

from tests.csms.park import both_versions, fast
from tests.csms.scripted import iso


@both_versions
@fast
async def test_a_lost_answer_to_a_start_does_not_cost_the_charger_its_best_form(park, version):
    await park.open()
    (charger,) = await park.row(1, version)
    await charger.start()
    await charger.stop(100)
    charger.accepts = lambda profile: profile.purpose != "TxProfile"  # It awaits the answer.
    await charger.start(wh=100)
    await park.settle(40)
    charger.accepts = lambda profile: True
    await park.settle(30)
    assert charger.amps() == 32
    assert {p.purpose for p in charger.profiles if p.connector} == {"TxProfile"}


@both_versions
@fast
async def test_a_form_that_is_refused_for_minutes_is_given_up_though_it_once_worked(park, version):
    await park.open()
    (charger,) = await park.row(1, version)
    await charger.start()
    await charger.stop(100)
    charger.accepts = lambda profile: profile.purpose != "TxProfile"
    await charger.start(wh=100)
    await park.settle(180)
    assert (charger.amps(), charger.profiles[-1].purpose) == (32, "TxDefaultProfile")


@both_versions
@fast
async def test_one_queued_reading_does_not_make_a_fast_clock_look_right(park, version):
    await park.open()
    first, second = await park.row(2, version)
    first.now = lambda: iso(park.clock() + 7200)
    await first.start()
    await park.settle(60)
    first.now = lambda: iso(park.clock())  # Stamped two hours ago, by that same clock.
    await first.meter(100)
    await second.start()
    await park.request(first, hours=1, energy_kwh=30)
    await park.request(second, hours=8, energy_kwh=0.001)
    await park.settle(1800)
    assert first.amps() == 32
    assert {len(profile.periods) for profile in first.profiles} == {1}

    await first.meter(5000)  # A second stamp agrees, so the clock really was put right.
    await park.settle(5)
    assert len(first.profiles[-1].periods) == 2


@both_versions
@pytest.mark.parametrize("behind_s", [3 * 86_400, 50 * 365 * 86_400])
@fast
async def test_a_reboot_does_not_make_the_server_forget_a_clock_that_is_far_behind(
    park, version, behind_s
):
    await park.open()
    charger = await park.charger(version=version)
    charger.now = lambda: iso(park.clock() - behind_s)
    await charger.start()
    await charger.stop(0)
    assert charger.amps(at=park.clock() - behind_s) == 0
    await park.restart()
    await park.connect(charger)  # It boots, and no timestamp follows.
    await park.settle(10)
    assert charger.amps(at=park.clock() - behind_s) == 0
