import asyncio
import json

import httpx

from tests.csms.park import fast


async def events(response):
    name = None
    async for line in response.aiter_lines():
        if line.startswith("event: "):
            name = line.removeprefix("event: ")
        elif line.startswith("data: "):
            yield name, json.loads(line.removeprefix("data: "))


@fast
async def test_the_overview_shows_bays_loads_the_plan_and_the_day(park):
    await park.open(
        access={"unknown_chargers": "pending"},
        circuits=[{"id": "deck", "limit_kw": 20}],
        chargers=[{"id": "A", "circuit": "deck"}, {"id": "B"}, {"id": "C"}],
        tags=[{"id": "TAG", "name": "Ada"}],
    )
    a, b, c, _ = [await park.charger(name) for name in "ABCD"]
    assert (await park.get("site"))["today"]["revenue"] == 0
    await b.start()
    await a.start()
    await park.settle(600)
    await b.stop(2000)
    await a.meter(1150)
    await park.settle(600)
    await a.meter(2300)
    await c.disconnect()
    await park.request(a, energy_kwh=22.3)
    site = await park.get("site")
    assert [bay["state"] for bay in site["bays"]] == ["charging", "free", "offline"]
    session = site["bays"][0]["session"]
    assert (session["driver"], session["power_kw"], session["energy_kwh"]) == ("Ada", 6.9, 2.3)
    main, deck = site["circuits"]
    assert (main["loads"][0]["measured"], main["loads"][0]["limit"]) == (10, 40)
    assert main["loads"][0]["committed"] == a.amps()
    assert (deck["loads"][0]["unit"], deck["loads"][0]["measured"]) == ("kW", 6.9)
    assert (len(site["plan"]), site["plan"][0]["price"]) == (96, 0.25)
    assert site["plan"][1]["kw"] > 0
    assert site["plan"][-1]["kw"] == 0
    assert [charger["id"] for charger in site["pending"]] == ["D"]
    assert (site["today"]["sessions"], site["today"]["revenue"]) == (1, 0.5)
    assert site["running"]["energy_kwh"] == 2.3


@fast
async def test_a_stream_gives_a_snapshot_then_only_what_changed_once_a_second(park):
    await park.open()
    _, two = await park.row(2)
    await park.settle(5)
    async with park.http.stream("GET", "/api/v1/events") as response:
        stream = events(response)
        name, snapshot = await anext(stream)
        assert (name, len(snapshot["bays"])) == ("snapshot", 2)
        await two.start()
        name, change = await anext(stream)
        assert (name, [bay["charger"] for bay in change["bays"]]) == ("change", ["BAY-2"])
        assert "name" not in change
        for wh in range(1, 6):
            await two.meter(wh)
        _, later = await anext(stream)
        assert later["bays"][0]["session"]["energy_kwh"] == 0.005
        assert later["now"] > change["now"]


@fast
async def test_a_stream_ends_cleanly_when_the_server_stops(park):
    await park.open()
    async with (
        httpx.AsyncClient(headers=park.http.headers, trust_env=False, timeout=None) as client,
        client.stream("GET", park.http.base_url.join("/api/v1/events")) as response,
    ):
        rest = asyncio.create_task(response.aread())
        await park.close()
        assert (await rest).count(b"event: snapshot") == 1


@fast
async def test_a_stream_ends_once_its_token_is_revoked(park):
    await park.open()
    made = await park.http.post("/api/v1/tokens", json={"name": "wall", "role": "read-only"})
    headers = {"Authorization": f"Bearer {made.json()['token']}"}
    async with park.http.stream("GET", "/api/v1/events", headers=headers) as response:
        await park.http.delete(f"/api/v1/tokens/{made.json()['id']}")
        assert [name async for name, _ in events(response)] == ["snapshot"]
