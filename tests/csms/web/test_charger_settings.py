"""Chargers are added, changed and removed while the site runs."""

import pytest

from tests.csms.ocpp.test_security import basic, knock
from tests.csms.park import both_versions, fast

SECRET = "a-long-secret-for-bay-1"
SHED = [{"id": "shed", "limit_amps": 16}]
REJECT = {"unknown_chargers": "reject"}


async def put(park, name="BAY-1", status=200, **keys):
    response = await park.http.put(f"/api/v1/chargers/{name}", json=keys)
    assert response.status_code == status, response.text
    await park.settle(3)
    return response.json()


async def delete(park, name="BAY-1"):
    response = await park.http.delete(f"/api/v1/chargers/{name}")
    await park.settle(3)
    return response.status_code


async def committed(park, circuit="main"):
    [found] = [c for c in (await park.get("site"))["circuits"] if c["id"] == circuit]
    return found["loads"][0]["committed"]


@fast
async def test_an_added_charger_gets_in_with_its_password_and_its_circuit_after_a_restart(park):
    await park.open(access=REJECT, circuits=SHED)
    assert await knock(park, password=SECRET) == 404
    added = await put(park, circuit="shed", password=SECRET)
    assert (added["settings"], added["has_password"]) == ({"id": "BAY-1", "circuit": "shed"}, True)
    await park.restart()
    assert await park.items("chargers") == [added]
    assert (await knock(park), await knock(park, password="wrong")) == (401, 401)
    charger = await park.connect(park.make(), additional_headers=basic("BAY-1", SECRET))
    await charger.start()
    assert charger.amps() == 16
    [entry] = await park.items("audit")
    assert entry["action"] == "PUT /api/v1/chargers/BAY-1"
    assert "shed" in entry["detail"]
    await park.close()
    assert not any(SECRET.encode() in file.read_bytes() for file in park.folder.glob("csms.db*"))


@fast
async def test_a_password_stays_if_left_out_and_is_replaced_or_removed_if_given(park):
    await park.open(chargers=[{"id": "BAY-1", "password": SECRET}])
    await put(park, max_amps=16)
    await park.restart()
    assert (await knock(park), await knock(park, password=SECRET)) == (401, 101)
    await put(park, password="another-long-secret")
    assert await knock(park, password=SECRET) == 401
    assert await knock(park, password="another-long-secret") == 101
    await put(park, password=None)
    assert await knock(park) == 101


@fast
async def test_whoever_waited_without_a_password_is_not_let_in_by_an_entry_with_one(park):
    await park.open(access={"unknown_chargers": "pending"})
    await park.charger()
    await put(park, password=SECRET)
    assert not (await park.get("chargers/BAY-1"))["online"]


@pytest.mark.parametrize(
    ("name", "keys", "status", "told"),
    [
        ("BAY-1", {"circuit": "attic"}, 422, "no circuit is called 'attic'"),
        ("BAY-1", {"max_amp": 16}, 422, "max_amp"),
        ("BAY-1", {"phases": 1, "wiring": ["L1", "L2", "L3"]}, 422, "wiring must name 1"),
        ("BAY-1", {"connectors": 2, "default_amps": 32}, 422, "together exceed"),
        ("BAY-1", {"security_profile": 1}, 422, "needs a password"),
        ("BAY-1", {"security_profile": 2, "password": SECRET}, 422, "tls_cert"),
        ("BAY-1", {"id": "BAY-2"}, 422, "leave id out"),
        ("BAY%001", {}, 422, "printable"),
        ("BAY-1/config", {}, 404, "no such route"),
    ],
)
@fast
async def test_a_mistake_is_named_and_changes_nothing(park, name, keys, status, told):
    await park.open()
    answer = str(await put(park, name, status, **keys))
    assert told in answer
    assert SECRET not in answer
    assert await park.items("chargers") == []


@fast
async def test_the_read_only_role_changes_no_charger(park):
    await park.open(chargers=[{"id": "BAY-1"}])
    made = await park.http.post("/api/v1/tokens", json={"name": "viewer", "role": "read-only"})
    park.http.headers["Authorization"] = f"Bearer {made.json()['token']}"
    await put(park, status=403, max_amps=16)
    assert await delete(park) == 403


@pytest.mark.parametrize("mechanism", ["equal-share", "quote"])
@fast
async def test_a_charger_that_is_moved_counts_there_at_once_and_others_make_room(park, mechanism):
    await park.open(
        site={"mechanism": mechanism}, circuits=SHED, chargers=[{"id": "BAY-2", "circuit": "shed"}]
    )
    cars = await park.row(2)
    for car in cars:
        await car.start()
        await park.request(car, hours=2, energy_kwh=40, values=[{"kwh": 40, "price": 5}])
    await park.settle(120)
    assert sum(car.amps() for car in cars) > 16
    for keys in ({"station_amps": 10}, {}):
        await put(park, circuit="shed", **keys)
        assert 6 <= sum(car.amps() for car in cars) <= await committed(park, "shed") <= 16
    assert not {"control", "mechanism"} & {kind for kind, _ in await park.alerts()}


@fast
async def test_a_higher_rating_of_a_charger_that_takes_no_limit_lowers_the_others(park):
    await park.open(chargers=[{"id": "BAY-1", "max_amps": 16}])
    deaf, car = park.make(), await park.charger("BAY-2")
    deaf.accepts = lambda profile: False
    await park.connect(deaf)
    await car.start()
    await park.settle(600)
    assert car.amps() == 24
    await put(park, max_amps=32)
    assert car.amps() == 8


@fast
async def test_a_charger_that_refused_all_is_tried_again_as_soon_as_its_settings_change(park):
    await park.open(chargers=[{"id": "BAY-1", "unit": "A"}])
    charger = park.make()
    charger.accepts = lambda profile: profile.unit == "W"
    await park.connect(charger)
    await park.settle(100)
    assert await committed(park) == 32
    await put(park, unit="W")
    assert await committed(park) == 0
    assert park.server.context.site.chargers.get("BAY-1").skipped_steps == {}


@fast
async def test_the_file_takes_a_charger_back_when_its_entry_is_edited(park):
    await park.open(circuits=SHED, chargers=[{"id": "BAY-1", "max_amps": 16}])
    await park.charger()
    await put(park, max_amps=20, circuit="shed")
    await park.restart(circuits=[])  # A circuit stays in force while a charger hangs on it.
    assert await committed(park, "shed") == 0
    await park.restart(chargers=[{"id": "BAY-1", "max_amps": 10}])
    shown = await park.get("chargers/BAY-1")
    assert (shown["settings_from"], shown["settings"]["max_amps"]) == ("file", 10)


@pytest.mark.parametrize("how", ["file", "api"])
@fast
async def test_a_charger_with_a_password_that_is_struck_out_is_refused(park, how):
    listed = [{"id": "BAY-1", "password": SECRET, "circuit": "shed"}]
    await park.open(access=REJECT, circuits=SHED, chargers=listed)
    await park.connect(park.make(), additional_headers=basic("BAY-1", SECRET))
    if how == "api":
        assert await delete(park) == 204
        assert await knock(park) == 404
    await park.restart(chargers=[] if how == "file" else listed)
    assert (await knock(park), await knock(park, password=SECRET)) == (404, 404)


@pytest.mark.parametrize("how", ["file", "api", "api while connected"])
@fast
async def test_nothing_is_reserved_for_a_scrapped_charger_that_refused_profiles(park, how):
    await park.open(access=REJECT, chargers=[{"id": "BAY-1"}, {"id": "BAY-2"}])
    deaf, car = park.make(), await park.charger("BAY-2")
    deaf.accepts = lambda profile: False
    await park.connect(deaf)
    await car.start()
    await park.settle(600)
    if how != "api while connected":
        await deaf.disconnect()
    await park.settle(600)
    assert car.amps() == 8
    if how == "file":
        await park.restart(chargers=[{"id": "BAY-2"}])
        await park.connect(car, boot=False)
    else:
        assert await delete(park) == 204
    await park.settle(300)
    assert car.amps() == 32
    assert await park.alerts() == ({("unlisted", "BAY-1")} if how == "file" else set())


@both_versions
@fast
async def test_a_charging_car_is_cut_and_billed_before_its_room_is_given_away(park, version):
    await park.open(
        prices={"time_of_use": [{"from": "00:00", "price": 0.1}, {"from": "09:00", "price": 0.4}]}
    )
    going, staying = await park.row(2, version)
    await going.start()
    await staying.start()
    await park.settle(600)
    await going.meter(2000)
    going.delay = 2
    assert await delete(park) == 204
    await park.settle(120)
    assert (going.amps(), staying.amps(), going.reader.done()) == (0, 32, True)
    await park.restart()
    session = await park.session(going)
    assert (session["state"], session["energy_wh"], session["payment"]) == ("ended", 2000, 0.8)
    assert [charger["id"] for charger in await park.items("chargers")] == ["BAY-2"]
    assert await delete(park) == 404


@fast
async def test_a_charger_that_goes_on_charging_is_not_removed(park):
    await park.open()
    stubborn, other = await park.row(2)
    await stubborn.start()
    await other.start()
    await park.settle(120)
    stubborn.accepts = lambda profile: False
    assert await delete(park) == 409
    assert (await park.session(stubborn))["state"] == "active"
    assert stubborn.amps() + other.amps() <= await committed(park) <= 40


@fast
async def test_an_id_that_comes_back_is_cleared_of_its_profiles_and_can_finish_its_bill(park):
    await park.open(access=REJECT, chargers=[{"id": "BAY-1"}])
    charger = await park.charger()
    await charger.start()
    await park.settle(600)
    await charger.meter(2000)
    await charger.disconnect()
    assert (await delete(park), await committed(park)) == (204, 0)
    await put(park, "bay-1")
    await park.connect(charger)
    await park.settle(60)
    assert charger.amps() == await committed(park) == 0
    await charger.stop(2400)
    [session] = await park.items("sessions")
    assert (session["energy_wh"], session["payment"]) == (2400, 0.6)
