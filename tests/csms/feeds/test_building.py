"""The whole server beside a building, whose meter is npm's modbus-serial or a mock of a Shelly."""

import asyncio
import json
import re
import time
import tomllib
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter
from tests.csms.park import Park, fast
from tests.modbus import image, modbus_server

DOCS = Path(__file__).parents[3] / "docs/operator/meters.md"
QUICK = {"id": "building", "fallback_amps": 12, "interval": "1s", "stale_after": "3s"}


async def until(check):
    async with asyncio.timeout(60):
        while not await check():  # noqa: ASYNC110
            await asyncio.sleep(0.1)


@asynccontextmanager
async def opened(folder, **sections):
    """In real time, which the meter's own process keeps. `park.ahead` skips the site's clock."""
    park = Park(lambda: time.time() + park.ahead, folder)
    park.ahead = 0
    try:
        yield await park.open(**sections)
    finally:
        await park.close()


async def test_a_jump_cuts_the_chargers_and_each_failure_of_the_meter_brings_the_fallback(tmp_path):
    def load(amps, power_factor=1.0, **how):
        watts = [amps * 230 * power_factor] * 3
        meter.hold(image("eastron", watts, [amps] * 3, **how))

    async def cars_draw(amps, fault=""):
        async def so():
            [shown] = await park.items("meters")
            drawn = max(fuse.load(park.clock()).amps)
            told = fault in shown["fault"] and shown["fresh"] == (not fault)
            alerted = ("meter", "building") in await park.alerts()
            return told and alerted == bool(fault) and drawn == pytest.approx(amps, abs=0.1)

        await until(so)

    async def recover():
        meter.behave()
        load(8)
        await until(lambda: fresh(park))
        park.ahead += 61  # Room is given back after a minute.
        await cars_draw(32)

    fuse = SiteMeter()
    with modbus_server() as meter:
        load(8)
        keys = QUICK | {"modbus": meter.address, "model": "eastron-sdm630"}
        async with opened(tmp_path, site={"mechanism": "fair"}, meters=[keys]) as park:
            chargers = [
                Charger(ChargerSpec(id=f"BAY-{n}", version=version), clock=park.clock, meter=fuse)
                for n, version in enumerate(["1.6", "2.0.1"])
            ]
            url = f"ws://127.0.0.1:{park.server.ocpp_port}"
            async with connected(chargers, url, patience_s=30):
                for n, charger in enumerate(chargers):
                    car = Car(capacity_kwh=90, arrival_kwh=10, target_kwh=70)
                    charger.plug(1, car, f"CARD-{n}")
                await cars_draw(32)
                load(22, power_factor=0.4)
                await cars_draw(18)
                for fail, fault in [
                    (lambda: meter.behave("hang"), "no answer"),
                    (lambda: meter.behave("refuse"), "exception 4"),
                    (lambda: load(8, swapped=True), "word order"),
                    (meter.stop, "it refuses"),
                ]:
                    await recover()
                    fail()
                    await cars_draw(12, fault)
    assert fuse.peak_amps < 32.1


async def fresh(park):
    return all(meter["fresh"] for meter in await park.items("meters"))


async def test_a_meter_is_tried_saved_changed_and_removed_while_the_site_runs(tmp_path):
    async def save(*meters):
        answer = await park.http.patch("/api/v1/settings", json={"meters": meters})
        assert answer.status_code == 200, answer.text

    async def trial(keys):
        return (await park.http.post("/api/v1/meter-trials", json=keys)).json()

    with modbus_server() as meter:
        meter.hold(image("abb", (2300, -460, 690)))
        meter.hold({3: dict(enumerate([46, 23, 0, 20, 10, 0]))}, device=2)
        async with opened(tmp_path) as park:
            assert {"id": "abb-b23", "make": "ABB", "name": "B23"} in await park.items(
                "meter-models"
            )
            keys = {"modbus": meter.address, "model": "abb-b23", "exports": "solar"}
            assert "Check the model" in (await trial(keys | {"model": "janitza-umg"}))["fault"]
            tried = (await trial(keys))["reading"]
            assert tried["phases"][1] == {"phase": "L2", "watts": -460, "amps": -2}
            assert await park.items("meters") == []

            await save(QUICK | keys)
            await until(lambda: fresh(park))
            [shown] = await park.items("meters")
            assert (shown["reading"], shown["other_kw"]) == (tried, 2.53)
            assert (await park.http.post("/api/v1/meters/building", content="0")).status_code == 409
            before = meter.connections
            [entry] = (await park.get("settings"))["meters"]
            assert ((await trial(entry))["reading"], meter.connections) == (tried, before)

            await save(entry | {"device_id": 9})
            assert not await fresh(park)
            own = {"function": 3, "type": "int16", "power": [0, 1, 2], "power_scale": 100}
            own |= {"current": [3, 4, 5]}
            await save(entry | {"device_id": 2, "model": None, "registers": own})
            await save(*(await park.get("settings"))["meters"])
            await park.restart()
            await until(lambda: fresh(park))
            assert (await park.get("site"))["limit_kw"] == 13.8
            await save()
            assert (await park.get("site"))["limit_kw"] == 27.6


@fast
async def test_the_shelly_recipe_of_the_docs_counts_current_and_export(park):
    status, asked = {"id": 0, "n_current": None}, []
    for phase, amps, watts in zip("abc", (25, 30, 4), (2300, -6900, 900), strict=True):
        status |= {f"{phase}_current": amps, f"{phase}_act_power": watts, f"{phase}_voltage": 230}

    async def answer(reader, writer):
        asked.append((await reader.readuntil(b"\r\n\r\n")).split()[1])
        writer.write(b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps(status).encode())
        writer.close()

    blocks = re.findall(r"```toml\n(.*?)```", DOCS.read_text("utf-8"), re.DOTALL)
    [recipe] = tomllib.loads(next(block for block in blocks if "EM.GetStatus" in block))["meters"]
    async with await asyncio.start_server(answer, "127.0.0.1", 0) as shelly:
        here = f"//127.0.0.1:{shelly.sockets[0].getsockname()[1]}/"
        recipe |= {"url": re.sub("//[^/]+/", here, recipe["url"]), "exports": "solar"}
        await park.open(meters=[recipe])
        await park.settle(6)
        [shown] = await park.items("meters")
        assert [phase["amps"] for phase in shown["reading"]["phases"]] == [25, -30, 4]
        assert (shown["other_kw"], (await park.get("site"))["limit_kw"]) == (-3.7, 10.35)

        [entry] = (await park.get("settings"))["meters"]
        tried = await park.http.post("/api/v1/meter-trials", json=entry)
        assert tried.json()["reading"] == shown["reading"]
        tried = await park.http.post("/api/v1/meter-trials", json=entry | {"id": "other"})
        assert "give its url again" in tried.json()["fault"]

        status["b_current"] = None
        await park.settle(35)
        assert "null is no number" in (await park.items("meters"))[0]["fault"]
        assert (await park.get("site"))["limit_kw"] == pytest.approx(recipe["fallback_amps"] * 0.69)
        await park.close()
    assert set(asked) == {b"/rpc/EM.GetStatus?id=0"}
