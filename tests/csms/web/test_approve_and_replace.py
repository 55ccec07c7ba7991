"""A charger is approved with its wiring and a password, or takes a dead one's place."""

import pytest

from tests.csms.ocpp.test_security import basic, knock
from tests.csms.park import both_versions, fast

SECRET = "0123456789abcdef0123456789abcdef"
SITE = {"access": {"unknown_chargers": "pending"}, "circuits": [{"id": "shed", "limit_amps": 10}]}
OLD = {"id": "BAY-1", "circuit": "shed", "max_amps": 16, "free_vend": True, "energy_scale": 10}


async def post(park, path, status=200, **keys):
    response = await park.http.post(f"/api/v1/chargers/{path}", json=keys)
    assert response.status_code == status, response.text
    await park.settle(3)
    return response.json()


def takes_passwords(charger):
    def set_variables(payload):
        results = [
            {"attributeStatus": "Accepted", "component": d["component"], "variable": d["variable"]}
            for d in payload["setVariableData"]
        ]
        return {"setVariableResult": results}

    charger.replies |= {
        "ChangeConfiguration": {"status": "Accepted"},
        "SetVariables": set_variables,
    }


async def dead_with_a_car(park, **keys):
    await park.open(**SITE, chargers=[OLD | keys])
    login = {"additional_headers": basic("BAY-1", keys["password"])} if "password" in keys else {}
    old = await park.connect(park.make(), **login)
    await old.start(wh=5000)
    await park.settle(1800)
    await old.meter(5200)
    await old.disconnect()
    return old


@both_versions
@fast
async def test_an_approved_charger_is_sent_its_password_and_needs_it_once_it_used_it(park, version):
    await park.open(**SITE)
    charger = await park.charger(version=version)
    takes_passwords(charger)
    found = await post(park, "BAY-1/approve", circuit="shed", max_amps=16, password=SECRET)
    assert (found["online"], found["has_password"], found["password_awaited"]) == (True,) * 3
    assert SECRET in str(charger.calls)
    assert (await charger.boot())["status"] == "Accepted"
    await charger.start()
    assert (charger.amps(), await park.alerts()) == (10, set())
    assert SECRET not in str([await park.get(path) for path in ("audit", "chargers/BAY-1/log")])
    await park.restart()
    assert await knock(park, password=SECRET) == 101
    await park.restart()
    assert await knock(park) == 401


@fast
async def test_a_charger_that_did_not_take_its_password_is_let_in_and_the_operator_told(park):
    await park.open(**SITE)
    await park.charger()
    await post(park, "BAY-1/approve", password=SECRET)
    assert await park.alerts() == {("password", "BAY-1")}
    await park.restart()
    assert await knock(park) == 101
    assert ("password", "BAY-1") in await park.alerts()
    assert await knock(park, password=SECRET) == 101
    assert ("password", "BAY-1") not in await park.alerts()


@fast
async def test_a_new_password_keeps_the_connection_and_no_lockout_is_silent(park):
    await park.open(chargers=[{"id": "BAY-1"}])
    await park.charger()
    found = (await park.http.put("/api/v1/chargers/BAY-1", json={"password": SECRET})).json()
    assert (found["online"], await park.alerts()) == (True, {("password", "BAY-1")})
    await park.restart()
    assert await knock(park) == 401
    assert ("password", "BAY-1") not in await park.alerts()
    assert await knock(park) == 401
    assert ("password", "BAY-1") in await park.alerts()


@pytest.mark.parametrize(
    ("path", "keys", "status", "told"),
    [
        ("NEW/approve", {"circuit": "attic", "password": SECRET}, 422, "no circuit is called"),
        ("NEW/approve", {"phase": 1}, 422, "phase"),
        ("NEW/approve", {"id": "BAY-2"}, 422, "leave id out"),
        ("BAY-9/approve", {}, 404, "BAY-9"),
        ("BAY-1/replace", {}, 422, "by"),
        ("BAY-1/replace", {"by": "NEW", "phases": 4, "password": SECRET}, 422, "phases"),
        ("BAY-1/replace", {"by": "NEW", "security_profile": 1}, 422, "needs a password"),
        ("BAY-1/replace", {"by": "bay-2"}, 409, "settings of its own"),
        ("BAY-9/replace", {"by": "NEW"}, 404, "BAY-9"),
    ],
)
@fast
async def test_a_mistake_is_named_and_changes_nothing(park, path, keys, status, told):
    await park.open(**SITE, chargers=[OLD, {"id": "BAY-2"}])
    await park.charger("NEW")
    before = await park.items("chargers", listed=True)
    answer = str(await post(park, path, status, **keys))
    assert told in answer
    assert SECRET not in answer
    assert len(before) == 3
    assert await park.items("chargers", listed=True) == before


@pytest.mark.parametrize("seen", [True, False])
@fast
async def test_a_new_charger_inherits_the_place_of_a_dead_one_whose_session_is_billed(park, seen):
    old = await dead_with_a_car(park, password=SECRET)
    new = await park.charger("NEW") if seen else park.make("NEW")
    found = await post(park, "BAY-1/replace", by="NEW", max_amps=20)
    # Only a charger of the same model has the same faults.
    kept = {key: value for key, value in OLD.items() if seen or key != "energy_scale"}
    assert (found["settings"], found["has_password"]) == (
        kept | {"id": "NEW", "max_amps": 20},
        False,
    )
    session = await park.session(old)
    assert (session["state"], session["energy_wh"], session["payment"]) == ("ended", 2000, 0.5)
    await park.restart()
    assert [charger["id"] for charger in await park.items("chargers", listed=True)] == ["NEW"]
    await park.connect(new)
    await new.start()
    assert new.amps() == 10


@fast
async def test_new_hardware_under_the_same_id_starts_with_nothing_learned_and_its_own_meter(park):
    await dead_with_a_car(park, password=SECRET)
    assert (await park.get("chargers/BAY-1"))["form"] is not None
    found = await post(park, "BAY-1/replace", by="BAY-1")
    assert (found["form"], found["model"], found["has_password"]) == (None, "", True)
    new = await park.connect(park.make(version="2.0.1"), additional_headers=basic("BAY-1", SECRET))
    await new.start(wh=7)
    assert new.amps() == 10
    await park.settle(1800)
    await new.stop(3007)
    assert [s["energy_wh"] for s in await park.items("sessions")] == [3000, 2000]


@fast
async def test_a_charger_that_is_forgotten_with_a_car_at_it_comes_back_limited(park):
    await park.open(chargers=[OLD], circuits=SITE["circuits"])
    charger = await park.charger()
    charger.replies["GetConfiguration"] = {"configurationKey": []}
    await charger.start()
    park.fuse_amps = 10
    await post(park, "BAY-1/replace", by="BAY-1")
    charger.calls.clear()
    await park.connect(charger, boot=False)
    await park.settle(10)
    assert charger.sent("SetChargingProfile")
    assert {} not in charger.sent("ClearChargingProfile")


@fast
async def test_removing_an_offline_charger_says_that_it_may_still_be_charging(park):
    await dead_with_a_car(park)
    assert (await park.get("chargers/BAY-1"))["may_charge_unseen"]
    await post(park, "BAY-1/replace?switched_off=false", 409, by="NEW")
    refused = await park.http.delete("/api/v1/chargers/BAY-1?switched_off=false")
    assert (refused.status_code, "Switch it off" in refused.text) == (409, True)
    removed = await park.http.delete("/api/v1/chargers/BAY-1")
    assert removed.status_code == 204
    assert "must be switched off" in removed.headers["X-Warning"]


@fast
async def test_a_session_that_turns_out_to_run_gets_power_only_after_others_are_cut(park):
    await park.open(site={"limit_amps": 32})
    back, slow = await park.row(2)
    await back.start()
    await slow.start()
    await post(park, "BAY-1/replace", by="BAY-1")
    await park.connect(back, boot=False)
    await park.settle(120)
    assert (back.amps(), slow.amps()) == (0, 32)
    slow.delay = 10
    await back.call(
        "StatusNotification", {"connectorId": 1, "status": "SuspendedEVSE", "errorCode": "NoError"}
    )
    await back.meter(10)
    await park.settle(120)
    assert (back.amps(), slow.amps()) == (16, 16)
