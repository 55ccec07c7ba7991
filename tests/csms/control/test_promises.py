import pytest

from tests.csms.park import both_versions, fast


@both_versions
@fast
async def test_a_driver_is_told_the_price_at_once_and_pays_just_that(park, version):
    await park.open(site={"mechanism": "quote"}, mechanism={"margin": 0.05})
    [charger] = await park.row(1, version)
    await charger.start()
    await park.request(charger, hours=2, energy_kwh=10)
    promise = (await park.session(charger))["promise"]
    assert (promise["kwh"], promise["price"], promise["why_now"]) == (10, 3, "Charging.")
    assert promise["by"] == "2026-03-02T11:00:00Z"
    assert charger.amps() == 32
    await park.settle(600)
    await charger.meter(3680)
    await park.restart()
    await park.connect(charger, boot=False)
    await park.settle(1500)
    assert charger.amps() == 0
    await charger.stop(10_000)
    assert (await park.session(charger))["payment"] == 3


@fast
async def test_a_promise_that_a_fault_makes_impossible_is_an_alert(park):
    await park.open(site={"mechanism": "quote"})
    [charger] = await park.row(1)
    await charger.start()
    await park.request(charger, hours=2, energy_kwh=35)
    park.fuse_amps = None
    deaf = park.make("DEAF")
    deaf.accepts = lambda profile: False
    await park.connect(deaf)
    await park.settle(10)
    assert ("promise at risk", "BAY-1/1") in await park.alerts()
    assert (await park.session(charger))["promise"]["short_kwh"] == pytest.approx(24, abs=0.5)


@pytest.mark.parametrize("slot", ["1s", "15m"])
@fast
async def test_a_car_alone_gets_full_power_throughout_whenever_it_changes_plans(park, slot):
    await park.open(site={"mechanism": "quote", "slot": slot})
    [charger] = await park.row(1)
    await charger.start()
    await park.settle(200)
    await park.request(charger, hours=2, energy_kwh=60)
    for _ in range(40):
        assert charger.amps() == 32
        await park.settle(10)
