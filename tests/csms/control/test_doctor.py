import asyncio
import tomllib

import pytest

from csms.config import ChargerConfig
from tests.csms.park import fast
from tests.csms.scripted import iso

TRIALS = ("limit", "pause", "resume")


class Car:
    """Sits at a scripted charger, draws what `draws` says, and is metered on request."""

    def __init__(self, charger, draws=None, reports=("amps", "watts"), per_wh=1):
        self.charger, self.reports, self.per_wh = charger, reports, per_wh
        self.draws = draws or (lambda: min(16, charger.amps()))
        self.wh, self.limits = 0.0, []
        charger.replies["TriggerMessage"] = self._triggered

    async def plug_in(self):
        await self.charger.start()
        self.charger.park.tasks.append(asyncio.create_task(self._run()))
        return self

    async def report(self):
        amps, measurands = self.draws(), {}
        if "amps" in self.reports:
            measurands["Current_Import"] = dict.fromkeys(("L1", "L2", "L3"), amps)
        if "watts" in self.reports:
            measurands["Power_Active_Import"] = amps * 690
        await self.charger.meter(round(self.wh * self.per_wh, 3), **measurands)

    async def _run(self):
        while True:
            await asyncio.sleep(1)
            self.wh += self.draws() * 690 / 3600
            if self.limits[-1:] != [self.charger.amps()]:
                self.limits.append(self.charger.amps())

    def _triggered(self, payload):
        self.charger.park.tasks.append(asyncio.create_task(self.report()))
        return {"status": "Accepted"}


async def begin(park, name="BAY-1", **body):
    return await park.http.post(f"/api/v1/chargers/{name}/doctor", json=body)


async def finished(park, number=1):
    while (checkup := await park.get(f"checkups/{number}"))["state"] == "running":  # noqa: ASYNC110
        await asyncio.sleep(10)
    assert park.server.context.controller.allocator.forced == {}
    checkup["verdicts"] = {check["name"]: check["verdict"] for check in checkup["checks"]}
    checkup["details"] = {check["name"]: check["detail"] for check in checkup["checks"]}
    checkup["trials"] = [checkup["verdicts"][name] for name in TRIALS]
    if checkup["settings_toml"]:
        (checkup["settings"],) = tomllib.loads(checkup["settings_toml"])["chargers"]
        ChargerConfig.model_validate(checkup["settings"])
    return checkup


async def examine(park, name="BAY-1"):
    response = await begin(park, name)
    assert response.status_code == 202, response.text
    return await finished(park, response.json()["id"])


async def reach(park, name):
    """Wait until this check is under way."""
    wanted = {"name": name, "verdict": "running"}.items()
    while not any(wanted <= c.items() for c in (await park.get("checkups/1"))["checks"]):  # noqa: ASYNC110
        await asyncio.sleep(2)
    await asyncio.sleep(2)


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
@fast
async def test_a_good_charger_passes_and_goes_back_to_the_plan(park, version):
    await park.open()
    (charger,) = await park.row(1, version)
    car = await Car(charger).plug_in()
    await park.settle(2)
    began = park.clock()
    checkup = await examine(park)
    assert set(checkup["verdicts"].values()) == {"works"}, checkup["details"]
    assert park.clock() - began < 75
    await park.settle(90)
    assert car.limits[:4] == [32, 6, 0, 10]
    assert charger.amps() >= 16
    assert {"id": "BAY-1", "purpose": "session", "unit": "A"}.items() <= checkup["settings"].items()


@fast
async def test_a_charger_that_takes_only_watts_is_advised_watts(park):
    await park.open()
    charger = park.make()
    charger.accepts = lambda profile: profile.unit == "W"
    await Car(await park.connect(charger), reports=("watts",)).plug_in()
    checkup = await examine(park)
    assert checkup["trials"] == ["works"] * 3, checkup["details"]
    assert checkup["settings"]["unit"] == "W"


@fast
async def test_a_charger_that_ignores_limits_fails_with_what_it_drew(park):
    await park.open()
    await Car(await park.charger(), draws=lambda: 16).plug_in()
    checkup = await examine(park)
    assert checkup["trials"] == ["fails", "skipped", "skipped"]
    assert "Draws 16.0 A under a limit of 6 A" in checkup["details"]["limit"]
    assert "purpose" not in checkup["settings"]
    assert checkup["charger"]["deviations"]["limit exceeded"] > 0


@fast
async def test_a_charger_that_obeys_only_one_form_is_advised_that_one(park):
    await park.open()
    charger = await park.charger()

    def draws():
        in_watts = any(p.unit == "W" and p.connector for p in charger.held.values())
        return min(16, charger.amps()) if in_watts else 16

    await Car(charger, draws).plug_in()
    checkup = await examine(park)
    assert checkup["trials"] == ["works"] * 3, checkup["details"]
    assert checkup["settings"]["unit"] == "W"


@fast
async def test_a_charger_that_refuses_all_profiles_fails_and_passes_once_put_right(park):
    await park.open()
    charger = park.make()
    charger.accepts = lambda profile: False
    await Car(await park.connect(charger)).plug_in()
    checkup = await examine(park)
    assert (checkup["verdicts"]["profiles"], checkup["verdicts"]["metering"]) == ("fails", "works")
    assert checkup["trials"] == ["skipped"] * 3
    charger.accepts = lambda profile: True
    assert set((await examine(park))["verdicts"].values()) == {"works"}


@fast
async def test_without_metering_no_limit_is_said_to_work(park):
    await park.open()
    (charger,) = await park.row(1)
    await charger.start()
    checkup = await examine(park)
    assert checkup["verdicts"]["metering"] == "fails"
    assert checkup["trials"] == ["unknown"] * 3
    assert "purpose" not in checkup["settings"]


@fast
async def test_a_register_alone_is_enough_to_verify_limits(park):
    await park.open()
    await Car((await park.row(1))[0], reports=()).plug_in()
    checkup = await examine(park)
    assert checkup["trials"] == ["works"] * 3, checkup["details"]


@fast
async def test_a_charger_that_takes_no_trigger_is_read_at_its_own_interval(park):
    await park.open()
    (charger,) = await park.row(1)
    car = await Car(charger).plug_in()
    del charger.replies["TriggerMessage"]
    await begin(park)
    for _ in range(5):
        await asyncio.sleep(60)
        await car.report()
    checkup = await finished(park)
    assert checkup["trials"] == ["works"] * 3
    assert "not on request" in checkup["details"]["metering"]


@pytest.mark.parametrize(
    ("draws", "trials"),
    [
        (lambda amps, limits: 0, ["unknown"] * 3),
        (lambda amps, limits: max(6, min(16, amps)), ["works", "fails", "skipped"]),
        (lambda amps, limits: 0 if 0 in limits else min(16, amps), ["works", "works", "fails"]),
    ],
    ids=["full car", "no pause", "falls asleep"],
)
@fast
async def test_each_trial_is_judged_by_what_flows(park, draws, trials):
    await park.open()
    charger = await park.charger()
    car = Car(charger, lambda: draws(charger.amps(), car.limits))
    await car.plug_in()
    checkup = await examine(park)
    assert checkup["trials"] == trials, checkup["details"]


@fast
async def test_a_full_site_is_not_overloaded_by_a_checkup(park):
    await park.open(site={"limit_amps": 18})
    chargers = await park.row(5)
    for charger in chargers:
        await Car(charger).plug_in()
    await park.settle(200)
    assert sum(charger.amps() for charger in chargers) == 18
    waiting = next(charger for charger in chargers if charger.amps() == 0)
    checkup = await examine(park, waiting.name)
    assert checkup["trials"] == ["works"] * 3, checkup["details"]
    assert park.worst_amps() <= 18


@fast
async def test_a_limit_that_changes_during_a_trial_is_measured_again(park):
    await park.open(site={"limit_amps": 14})
    examined, other = await park.row(2)
    await other.start()
    await Car(examined).plug_in()
    park.server.context.controller.force((other.name, 1), 7)
    await begin(park)
    await reach(park, "resume")
    assert examined.amps() < 10
    park.server.context.controller.force((other.name, 1), None)
    await other.stop(0)
    assert (await finished(park))["details"]["resume"] == "Draws 10.0 A under a limit of 10 A."


@fast
async def test_with_no_room_at_all_the_trials_are_skipped(park):
    await park.open(site={"limit_amps": 32})
    hog, charger = await park.row(2)
    await hog.start()
    await hog.disconnect()
    car = await Car(charger).plug_in()
    checkup = await examine(park, "BAY-2")
    assert checkup["trials"] == ["skipped"] * 3
    assert "no room" in checkup["details"]["limit"]
    assert set(car.limits) == {0}


@fast
async def test_without_a_car_it_says_what_needs_one_and_keeps_the_settings(park):
    listed = {"id": "BAY-1", "phases": 1, "wiring": ["L2"], "max_amps": 16}
    await park.open(chargers=[listed | {"password": "hunter2-hunter2"}])
    login = {"Authorization": "Basic QkFZLTE6aHVudGVyMi1odW50ZXIy"}
    await park.connect(park.make(), additional_headers=login)
    checkup = await examine(park)
    assert checkup["verdicts"]["profiles"] == "works"
    assert all("Needs a car" in checkup["details"][name] for name in ("metering", *TRIALS))
    assert checkup["settings"] == listed
    assert "password" in checkup["settings_toml"]
    assert "hunter2" not in str(checkup)


@fast
async def test_a_wrong_clock_and_a_wrong_energy_scale_are_found(park):
    await park.open()
    charger = await park.charger()
    charger.now = lambda: iso(park.clock() + 3600)
    await Car(charger, per_wh=0.001).plug_in()
    checkup = await examine(park)
    assert checkup["verdicts"]["clock"] == "fails"
    assert "3600 s ahead" in checkup["details"]["clock"]
    assert checkup["settings"]["energy_scale"] == 1000


@pytest.mark.parametrize("event", ["nobody polls", "cancel", "offline", "unplug"])
@fast
async def test_control_is_handed_back_however_a_checkup_ends(park, event):
    await park.open()
    (charger,) = await park.row(1)
    await Car(charger).plug_in()
    await begin(park)
    await reach(park, "pause")
    assert charger.amps() == 0
    if event == "cancel":
        await park.http.post("/api/v1/checkups/1/cancel")
    elif event == "offline":
        await charger.disconnect()
        await park.settle(5)
        await park.connect(charger, boot=False)
    elif event == "unplug":
        await charger.stop(0)
        await charger.start()
    await park.settle(180)
    assert charger.amps() >= 16
    state = {"nobody polls": "done", "cancel": "cancelled"}.get(event, "interrupted")
    assert (await finished(park))["state"] == state


@fast
async def test_a_checkup_that_cannot_begin_says_why(park):
    await park.open()
    one, two = await park.row(2)
    await one.start()
    assert "no connector 3" in (await begin(park, connector=3)).text
    assert (await begin(park)).status_code == 202
    assert "checkup 1" in (await begin(park)).json()["detail"]
    await two.disconnect()
    assert (await begin(park, "BAY-2")).json()["code"] == "offline"
    assert [c["id"] for c in await park.items("checkups", charger="bay-1")] == [1]
    assert await park.items("checkups", charger="BAY-2") == []
    assert (await park.http.get("/api/v1/checkups/2")).status_code == 404


@fast
async def test_a_station_that_sends_no_register_at_the_end_fails_billing(park):
    await park.open()
    charger = await park.charger(version="2.0.1")
    values = {"TxStartedMeasurands": "Energy.Active.Import.Register", "TxEndedMeasurands": ""}
    charger.replies["GetVariables"] = lambda payload: {
        "getVariableResult": [
            asked
            | {"attributeStatus": "Accepted", "attributeValue": values[asked["variable"]["name"]]}
            if asked["variable"]["name"] in values
            else asked | {"attributeStatus": "UnknownVariable"}
            for asked in payload["getVariableData"]
        ]
    }
    checkup = await examine(park)
    assert checkup["verdicts"]["billing"] == "fails"
    assert "TxEndedMeasurands lacks" in checkup["details"]["billing"]
    assert "TxStartedMeasurands" not in checkup["details"]["billing"]


@fast
async def test_a_register_in_wh_that_says_kwh_and_unlisted_phases_are_found(park):
    await park.open(chargers=[{"id": "BAY-1", "phases": 1}])
    await Car(await park.charger(), per_wh=1000, reports=("amps", "watts")).plug_in()
    checkup = await examine(park)
    assert (checkup["verdicts"]["billing"], checkup["verdicts"]["rating"]) == ("fails", "fails")
    assert (checkup["settings"]["energy_scale"], checkup["settings"]["phases"]) == (0.001, 3)


@pytest.mark.parametrize(
    ("count", "advice"), [(1, "full 32 A fit"), (3, "connector at 13 A"), (7, "current to 0 A")]
)
@fast
async def test_the_installer_is_told_what_to_cap_in_the_charger(park, count, advice):
    await park.open()
    await park.row(count)
    assert advice in (await examine(park))["settings_toml"].replace("\n# ", " ")
