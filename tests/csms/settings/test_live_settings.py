"""Settings change by API while chargers stay connected, and stay changed."""

import asyncio
import json
import sqlite3
from contextlib import asynccontextmanager, closing

import pytest

from csms.cli.checks.stored import stored_settings
from csms.config import load_config
from csms.config.sources import settle
from csms.config.tables import shown
from mechanisms import registry
from tests.csms.park import START, InlineHost, fast
from tests.csms.scripted import iso

HOUR = START - 1
SECRETS = {
    "mail": {"host": "127.0.0.1", "port": 1, "sender": "a@example.com", "username": "a"}
    | {"password": "SECRET-mail"},
    "chargers": [{"id": "A", "password": "SECRET-charger-0001"}],
}


async def patch(park, status=200, **sections):
    response = await park.http.patch("/api/v1/settings", json=sections)
    assert response.status_code == status, response.text
    return response.json()


async def undo(park, number, status=200):
    response = await park.http.post(f"/api/v1/settings/changes/{number}/undo")
    assert response.status_code == status, response.text
    return response.json()


async def posted(park):
    return (await park.get("site"))["posted_price"]


def price_file(*prices):
    rows = (f"{iso(HOUR + 3600 * n)},{price}" for n, price in enumerate(prices))
    return "\n".join(["start,price (EUR/kWh)", *rows]).encode()


@asynccontextmanager
async def price_service(body, status=200):
    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        head = f"HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {len(body)}\r\n\r\n"
        writer.write(head.encode() + body)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/prices?token=SECRET-feed"


@pytest.fixture(autouse=True)
def made_planners(monkeypatch):
    made = []

    def make(name, options, timeout):
        made.append((name, options, timeout))
        return InlineHost(registry.create(name, options))

    monkeypatch.setattr("csms.server.wiring.MechanismProcess", make)
    return made


@pytest.mark.parametrize("mechanism", ["fair", "equal-share"])
@pytest.mark.parametrize("kind", ["flat", "rates", "url", "upload"])
@fast
async def test_past_energy_keeps_its_price_even_if_it_is_reported_after_a_restart(
    park, kind, mechanism
):
    await park.open(site={"mechanism": mechanism})
    [charger] = await park.row(1)
    await charger.start()
    await park.settle(1800)
    async with price_service(price_file(0.5, 0.5, 0.5)) as url:
        if kind == "upload":
            await park.http.put("/api/v1/settings/price-file", content=price_file(0.5, 0.5, 0.5))
        else:
            rates = [{"from": "08:00", "price": 0.5}, {"from": "20:00", "price": 0.1}]
            new = {"flat": {"flat": 0.5}, "rates": {"time_of_use": rates}, "url": {"url": url}}
            await patch(park, prices=new[kind])
        assert await posted(park) == 0.5
        await park.settle(1800)
        await park.restart()
        await park.connect(charger, boot=False)
        assert await posted(park) == 0.5
        await charger.stop(8000)  # The only reading, so half of it flowed at each price.
    assert (await park.session(charger))["payment"] == pytest.approx(4 * 0.25 + 4 * 0.5, abs=0.011)


@fast
async def test_a_lower_limit_reaches_a_charging_car_and_an_undo_gives_it_back(park):
    await park.open()
    [charger] = await park.row(1)
    await charger.start()
    await patch(park, site={"limit_amps": 10})
    await patch(park, site={"name": "Quay"})
    await park.settle(3)
    assert charger.amps() == 10
    site = (await undo(park, 1))["site"]
    assert (site["limit_amps"], site["name"]) == (40, "Quay")
    await park.settle(120)
    assert charger.amps() == 32
    await park.restart()
    assert [
        (c["id"], c["author"], c["changes"], c["undoes"], c["undone_by"])
        for c in await park.items("settings/changes")
    ] == [
        (3, "token:CSMS_ADMIN_TOKEN", ["Site, limit in A: from 10 to 40"], 1, None),
        (
            2,
            "token:CSMS_ADMIN_TOKEN",
            ['Site, name: from "Car park" (the default) to "Quay"'],
            None,
            None,
        ),
        (1, "token:CSMS_ADMIN_TOKEN", ["Site, limit in A: from 40 to 10"], None, 3),
    ]
    assert "changed again since, and is now 40" in (await undo(park, 1, 409))["detail"]
    await undo(park, 4, 404)


@fast
async def test_a_feed_that_cannot_be_read_refuses_the_change_with_the_cause(park):
    await park.open()
    async with price_service(b"", 403) as url:
        assert "answered 403" in (await patch(park, 422, prices={"url": url}))["detail"]
    async with price_service(b"<html>?token=SECRET-feed</html>") as url:
        assert "SECRET" not in (await patch(park, 422, prices={"url": url}))["detail"]
    upload = await park.http.put("/api/v1/settings/price-file", content=b"hello")
    assert (upload.status_code, "no table of prices" in upload.text) == (422, True)
    assert "Upload the file" in (await patch(park, 422, prices={"upload": True}))["detail"]
    assert (await posted(park), await park.items("settings/changes")) == (0.25, [])


@fast
async def test_charges_on_a_feed_change_while_it_is_down_and_its_alerts_end_with_it(park):
    await park.open()
    async with price_service(price_file(0.5, 0.5, 0.5)) as url:
        await patch(park, prices={"url": url, "fallback": 0.3})
    await park.settle(2000)
    assert ("prices-failed", "site") in await park.alerts()
    await patch(park, prices={"margin": 0.1, "tax_percent": 20})
    assert await posted(park) == 0.72
    await patch(park, prices={"flat": 0.2})
    await park.settle(2000)
    assert (await posted(park), await park.alerts()) == (0.36, set())


@fast
async def test_a_later_upload_adds_to_the_first_and_an_undo_returns_to_them(park):
    await park.open()
    for prices in ((0.5, 0.6, 0.7), (0.4, 0.45)):
        taken = await park.http.put("/api/v1/settings/price-file", content=price_file(*prices))
        assert (taken.json()["periods"], await posted(park)) == (len(prices), prices[0])
    await patch(park, prices={"flat": 0.1})
    await park.restart()
    await undo(park, 2)
    await park.settle(7200)
    assert await posted(park) == 0.7


@fast
async def test_the_mechanism_is_one_setting_by_either_route(park, made_planners):
    await park.open()
    await park.http.put("/api/v1/site/mechanism", json={"name": "quote", "options": {"margin": 1}})
    settings = await park.get("settings")
    assert (settings["site"]["mechanism"], settings["mechanism"]) == ("quote", {"margin": 1})
    await patch(park, prices={"tax_percent": 20}, site={"plan_timeout": "20s"})
    await (await park.charger()).start()
    await park.settle(2)
    assert made_planners[-1] == ("quote", {"margin": 1.2}, 20)
    await patch(park, site={"mechanism": "edf"})
    state = await park.get("site/mechanism")
    assert (state["name"], state["options"], state["source"]) == ("edf", {}, "api")
    assert [each["name"] for each in state["finishing"]] == ["quote"]
    await undo(park, 3)
    await undo(park, 1)
    await park.restart()
    state = await park.get("site/mechanism")
    assert (state["name"], state["source"]) == ("equal-share", "site.toml")


@fast
async def test_a_mechanism_that_an_earlier_release_stored_becomes_a_setting(park):
    await park.open()
    await park.close()
    with closing(sqlite3.connect(park.folder / "csms.db")) as db, db:
        note = json.loads(db.execute("SELECT state FROM notes WHERE id='mechanisms'").fetchone()[0])
        note["regimes"] = [{"key": "edf/900s#2", "name": "edf", "options": {}}]
        db.execute("UPDATE notes SET state = ? WHERE id = 'mechanisms'", [json.dumps(note)])
    for _ in range(2):
        await park.restart()
        assert (await park.get("settings"))["site"]["mechanism"] == "edf"
        assert (await park.get("site/mechanism"))["name"] == "edf"
    assert len(await park.items("settings/changes")) == 1


@fast
async def test_the_currency_changes_only_until_the_first_session(park):
    await park.open()
    await patch(park, site={"currency": "GBP"})
    charger = await park.charger()
    await charger.start()
    assert (
        "sessions and prices in GBP" in (await patch(park, 409, site={"currency": "EUR"}))["detail"]
    )
    await undo(park, 1, 409)
    assert (await park.session(charger))["currency"] == "GBP"
    assert "site.currency" in (await park.get("settings/sources"))["fixed"]


@fast
async def test_a_new_time_zone_moves_the_rates_and_keeps_a_promise_through_a_restart(park):
    rates = [{"from": "00:00", "price": 0.4}, {"from": "12:00", "price": 0.1}]
    await park.open(site={"mechanism": "quote"}, prices={"time_of_use": rates})
    [charger] = await park.row(1)
    await charger.start()
    await park.request(charger, hours=1, energy_kwh=10)
    slot = park.server.context.controller.slots.at(START)
    await patch(park, site={"timezone": "Asia/Tokyo"})
    assert await posted(park) == 0.1
    await park.restart()
    await park.connect(charger, boot=False)
    await park.settle(3)
    assert park.server.context.controller.slots.at(START) == slot
    assert (await park.session(charger))["promise"]["kwh"] == 10


@fast
async def test_access_and_the_public_address_change_at_once(park):
    await park.open()
    charger = await park.charger()
    await patch(
        park, access={"unknown_tags": "reject"}, server={"public_url": "https://a.example/"}
    )
    answer = await charger.call("Authorize", {"idTag": "STRANGER"})
    assert answer["idTagInfo"]["status"] == "Invalid"
    await park.restart()
    assert (await park.get("settings"))["server"]["public_url"] == "https://a.example"


@fast
async def test_an_edit_of_the_file_wins_for_its_own_key_and_says_so(park):
    await park.open()
    await patch(park, site={"limit_amps": 16, "name": "Console"})
    await park.restart(site={"name": "File"})
    site, sources = (await park.get("settings"))["site"], await park.get("settings/sources")
    assert (site["limit_amps"], site["name"]) == (16, "File")
    assert sources["changed"] == [
        {"setting": "Site, limit in A", "in_force": "16", "in_file": "40"}
    ]
    [said] = sources["replaced"]
    assert '"File"' in said and '"Console"' in said
    assert ("settings", "site.toml") in await park.alerts()
    latest = (await park.items("settings/changes"))[0]
    assert (latest["author"], latest["changes"], latest["can_undo"]) == ("site.toml", [said], False)


@fast
async def test_no_secret_is_shown_again(park, capfd, monkeypatch):
    await park.open()
    async with price_service(price_file(0.5, 0.5)) as url:
        said = [await patch(park, **SECRETS, prices={"url": url})]
    said.append(await patch(park, 422, mail={"host": "localhost", "password": "********"}))
    said.append(await patch(park, 422, notices={"apprise": "SECRET-alone"}))
    for path in ("settings", "settings/changes", "settings/sources", "audit"):
        said.append(await park.get(path))
    export = (await park.http.get("/api/v1/settings.toml")).text
    assert "SECRET" not in json.dumps(said) + export + capfd.readouterr().err
    monkeypatch.setenv("CSMS_MAIL_PASSWORD", "SECRET-mail")
    monkeypatch.setenv("CSMS_PRICES_URL", url)
    (park.folder / "site.toml").write_text(export)
    assert shown(load_config(park.folder / "site.toml")) == await park.get("settings")


@fast
async def test_the_read_only_role_sees_the_settings_and_changes_none(park):
    await park.open()
    await patch(park, site={"limit_amps": 16})
    made = await park.http.post("/api/v1/tokens", json={"name": "guard", "role": "read-only"})
    park.http.headers["Authorization"] = f"Bearer {made.json()['token']}"
    for method, path in [
        ("PATCH", "settings"),
        ("POST", "settings/check"),
        ("POST", "settings/changes/1/undo"),
        ("PUT", "settings/price-file"),
        ("GET", "settings.toml"),
    ]:
        response = await park.http.request(method, f"/api/v1/{path}", json={"site": {"name": "x"}})
        assert response.status_code == 403
    assert (await park.get("settings"))["site"]["limit_amps"] == 16
    assert len(await park.items("settings/changes")) == 1


@fast
async def test_a_check_warns_and_changes_nothing(park):
    await park.open()
    before = await park.get("settings")
    body = {"circuits": [{"id": "shed", "limit_amps": 63}]}
    checked = (await park.http.post("/api/v1/settings/check", json=body)).json()
    assert checked["changes"] == ["Circuit shed: added, with limit in A 63"]
    assert "above the 40 A of circuit 'main'" in checked["warnings"][0]
    assert await patch(park, **before) == before
    assert await park.items("settings/changes") == []


@fast
async def test_postgresql_keeps_the_settings_and_their_history_for_the_next_server(
    park, on_postgres
):
    await park.open(server=on_postgres)
    await patch(park, site={"limit_amps": 16})
    await park.http.put("/api/v1/settings/price-file", content=price_file(0.5, 0.5))
    checked, _ = settle(park.config, stored_settings(park.config.server))
    assert checked.config().site.limit_amps == 16
    await park.restart(server=on_postgres | {"call_timeout": "20s"})
    assert ((await park.get("settings"))["site"]["limit_amps"], await posted(park)) == (16, 0.5)
    assert (await undo(park, 1))["site"]["limit_amps"] == 40
    assert [c["id"] for c in await park.items("settings/changes", cursor=3, limit=1)] == [2]
