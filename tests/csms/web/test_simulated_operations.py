"""The operations from end to end: the API, the server, and the simulated chargers."""

from contextlib import asynccontextmanager

from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.csms.park import fast
from tests.csms.web.test_operations import every_version, operate


def car():
    return Car(capacity_kwh=60, arrival_kwh=10, target_kwh=50)


@asynccontextmanager
async def simulated(park, version):
    await park.open()
    charger = Charger(ChargerSpec(id="BAY-1", version=version), clock=park.clock, meter=SiteMeter())
    async with connected([charger], f"ws://127.0.0.1:{park.server.ocpp_port}", patience_s=5):
        await park.settle(10)
        yield charger
    assert charger.tally.violations == 0, charger.tally.notes
    assert (await park.get("chargers/BAY-1"))["deviations"] == {}


async def status_of(park, operation, **body):
    result = await operate(park, operation, **body)
    await park.settle(30)
    return result["status"]


async def sessions(park):
    return [(s["tag"], s["state"]) for s in await park.items("sessions")]


@every_version
@fast
async def test_a_stopped_car_stays_stopped_until_it_is_started_for_another_tag(park, version):
    async with simulated(park, version) as charger:
        assert await status_of(park, "start", tag="B") == "Rejected"
        charger.plug(1, car(), "A")
        await park.settle(10)
        assert await status_of(park, "stop") == "Accepted"
        charger.go_offline()
        await park.settle(30)
        assert await sessions(park) == [("A", "ended")]
        assert await status_of(park, "start", tag="B") == "Accepted"
        assert await sessions(park) == [("B", "active"), ("A", "ended")]
        assert charger.station.meter.load(park.clock()).kw > 10


@every_version
@fast
async def test_a_charger_goes_out_of_service_once_its_car_has_left(park, version):
    async with simulated(park, version) as charger:
        charger.plug(1, car(), "A")
        await park.settle(10)
        assert await status_of(park, "availability", available=False) == "Scheduled"
        charger.unplug(1)
        charger.plug(1, car(), "B")
        await park.settle(10)
        assert (await park.get("chargers/BAY-1"))["connectors"][0]["status"] == "unavailable"
        assert await sessions(park) == [("A", "ended")]
        assert await status_of(park, "availability", available=True) == "Accepted"
        assert (await sessions(park))[0] == ("B", "active")


@every_version
@fast
async def test_a_reset_restarts_the_session_and_only_1_6_unlocks_a_running_one(park, version):
    async with simulated(park, version) as charger:
        charger.plug(1, car(), "A")
        await park.settle(10)
        assert await status_of(park, "reset", hard=True) == "Accepted"
        assert await sessions(park) == [("A", "active"), ("A", "ended")]
        unlocked = await status_of(park, "unlock") == "Unlocked"
        assert unlocked == (version == "1.6") == ((await sessions(park))[0][1] == "ended")
