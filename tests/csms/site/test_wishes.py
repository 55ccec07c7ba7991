import pytest

from mechanisms.market import Block
from tests.csms.park import fast
from tests.csms.scripted import iso


async def wish(park, charger):
    session = await park.session(charger)
    car = park.planner.views[-1].cars[0].car
    assert car.need_kwh == pytest.approx(session["remaining_kwh"], abs=0.01)
    assert sum(block.kwh for block in car.values) == pytest.approx(car.need_kwh)
    return session["wish_from"], round(session["remaining_kwh"], 1), session["departure"][11:16]


@fast
async def test_a_tap_alone_gets_the_site_defaults(park):
    await park.open()
    charger = await park.charger()
    await charger.start()
    assert await wish(park, charger) == ("default", 30, "17:00")
    assert park.planner.views[-1].cars[0].car.values == (
        Block(10, 0.2575),
        Block(10, 0.255),
        Block(10, 0.2525),
    )


@fast
async def test_the_request_outranks_the_car_which_outranks_the_tag(park):
    await park.open(
        site={"timezone": "Europe/Amsterdam"},
        tags=[{"id": "TAG", "departure": "07:30", "energy_kwh": 12}],
    )
    charger = await park.charger(version="2.0.1")
    await charger.start()
    assert await wish(park, charger) == ("tag", 12, "06:30")

    await charger.meter(1000, SoC=25)
    assert await wish(park, charger) == ("soc", 45, "06:30")

    parameters = {"energyAmount": 9000, "evMinCurrent": 6, "evMaxCurrent": 16, "evMaxVoltage": 400}
    needs = {
        "requestedEnergyTransfer": "AC_three_phase",
        "departureTime": iso(park.clock() + 3 * 3600),
        "acChargingParameters": parameters,
    }
    assert await charger.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs}) == {
        "status": "Accepted"
    }
    await park.settle()
    assert await wish(park, charger) == ("car", 9, "12:00")
    assert charger.amps() == 16

    await park.request(
        charger, hours=1, values=[{"kwh": 3, "price": 0.9}, {"kwh": 2, "price": 0.3}]
    )
    assert await wish(park, charger) == ("request", 4, "10:00")
    assert park.planner.views[-1].cars[0].car.values == (Block(2, 0.9), Block(2, 0.3))


@fast
async def test_repeating_a_request_changes_nothing(park):
    await park.open()
    charger = await park.charger()
    await charger.start()
    departure = iso(park.clock() + 7200)
    await park.request(charger, departure=departure, energy_kwh=10)
    car = park.planner.views[-1].cars[0].car
    await park.request(charger, departure=departure, energy_kwh=10)
    await park.settle(900)
    assert park.planner.views[-1].cars[0].car == car
