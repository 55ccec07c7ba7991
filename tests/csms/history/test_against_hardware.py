"""The history's figures, held against what the simulated cars and meters measured themselves."""

import asyncio
from dataclasses import replace
from datetime import datetime

import pytest

from csms.demo.run import site_config
from csms.server.wiring import configure_logging, running
from mechanisms import registry
from simulators.api import Api, http_client
from simulators.carpark import CarPark
from simulators.fastclock import run_fast
from simulators.workplace import workplace_day
from tests.csms.park import InlineHost


def play(scenario, mechanism, folder):
    """The car park, its meter's kWh at each quarter of an hour, and the history's answers."""
    config = site_config(scenario, mechanism, folder / "csms.db")
    configure_logging("warning")

    async def main(clock):
        park, kwh = CarPark(scenario, clock), {}

        async def read_the_meter():
            while True:
                await asyncio.sleep(900 - clock() % 900)
                kwh[round(clock())] = park.meter.energy_kwh(clock())

        park.alongside.append(read_the_meter)
        planner = InlineHost(registry.create(mechanism, {}))
        async with (
            running(config, clock=clock, admin_token="token", planner=planner) as server,
            http_client(f"http://127.0.0.1:{server.http_port}", "token") as client,
        ):
            await park.play(f"ws://127.0.0.1:{server.ocpp_port}/ocpp", Api(client))
            await asyncio.sleep(60)
            answers = [await client.get(f"/api/v1/history/{name}") for name in ("load", "short")]
            return park, kwh, *(answer.json() for answer in answers)

    return run_fast(main, start=scenario.start)


@pytest.mark.parametrize(("mechanism", "silent"), [("fair", True), ("equal-share", False)])
def test_load_and_short_cars_are_those_that_the_hardware_measured(tmp_path, mechanism, silent):
    day = workplace_day()
    chargers = day.chargers[:6]
    stays = tuple(stay for stay in day.stays if stay.charger in {c.id for c in chargers})
    day = replace(day, chargers=chargers, stays=stays, limit_amps=16, circuits=())
    park, kwh, load, short = play(day.silenced() if silent else day, mechanism, tmp_path)

    total = load["total"]
    assert total["cars_kwh"] == pytest.approx(park.energy_kwh, rel=0.002)
    assert total["peak_amps"] == pytest.approx(park.meter.peak_amps, rel=0.02)
    assert total["peak_kw"] == pytest.approx(park.meter.peak_kw, rel=0.03)
    assert (total["over_seconds"], len(park.meter.overloads), total["limit_amps"]) == (0, 0, 16)
    starts = {round(datetime.fromisoformat(s["start"]).timestamp()): s for s in load["steps"]}
    pairs = [
        (step["cars_kwh"], kwh[at + 900] - kwh[at])
        for at, step in starts.items()
        if {at, at + 900} <= kwh.keys()
    ]
    assert len(pairs) > 30
    assert [ours for ours, _ in pairs] == pytest.approx([true for _, true in pairs], abs=0.25)

    lacking = {stay.tag: stay.car.demand_kwh - got for stay, got in park.delivered_kwh.items()}
    listed = {item["tag"]: item for item in short["items"]}
    assert 0 < len(listed) < len(lacking) == short["sessions"]
    assert {tag for tag, kwh in lacking.items() if kwh > 1} <= listed.keys()
    for tag, item in listed.items():
        assert lacking[tag] > 0
        assert item["cause"] in ("limit", "left_early")
        if item["missing_kwh"] is None:
            stay = next(stay for stay in park.delivered_kwh if stay.tag == tag)
            car_kw = stay.car.phases * stay.car.max_amps * 0.23
            possible_kwh = car_kw * (stay.leaves - stay.arrival) / 3600 - park.delivered_kwh[stay]
            assert item["missing_at_most_kwh"] >= min(lacking[tag], possible_kwh)
        else:
            assert item["missing_kwh"] == pytest.approx(lacking[tag], abs=0.05)
