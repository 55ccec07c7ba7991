"""Temporary limits on the API, and how the limit in force is shown."""

from csms.site.records import StoreError
from tests.csms.park import fast
from tests.csms.scripted import iso


@fast
async def test_a_limit_holds_across_a_restart_until_it_is_deleted(park):
    await park.open()
    [car] = await park.row(1)
    await car.start()
    answer = await park.http.put("/api/v1/limits/grid", json={"kw": 6.9})
    await park.settle()
    assert (answer.json()["in_force"], car.amps()) == (True, 10)
    assert "kw=6.9" in (await park.items("audit"))[0]["detail"]
    await park.restart()
    await park.connect(car, boot=False)
    await park.settle(10)
    assert (await park.items("limits"), car.amps()) == ([answer.json()], 10)
    assert (await park.http.delete("/api/v1/limits/grid")).status_code == 204
    await park.settle()
    assert (await park.items("limits"), car.amps()) == ([], 32)
    assert (await park.http.delete("/api/v1/limits/grid")).status_code == 404


@fast
async def test_a_time_without_an_offset_is_local_and_an_ended_limit_goes(park):
    await park.open(site={"timezone": "Europe/Amsterdam"})
    body = {"amps": 0, "starts": "2026-03-02T10:10", "ends": "2026-03-02T10:20"}
    limit = (await park.http.put("/api/v1/limits/later", json=body)).json()
    assert (limit["starts"], limit["in_force"]) == ("2026-03-02T09:10:00Z", False)
    await park.settle(600)
    assert (await park.get("site"))["limit_kw"] == 0
    await park.settle(601)
    assert (await park.items("limits"), (await park.get("site"))["limit_kw"]) == ([], 27.6)


@fast
async def test_a_wrong_limit_is_refused_with_its_cause(park):
    await park.open()
    for name, body, cause in [
        ("a", {}, "either amps or kw"),
        ("a", {"amps": 1, "kw": 1}, "either amps or kw"),
        ("a", {"amps": -1}, "greater than or equal to 0"),
        ("a", {"amps": 1, "circuit": "attic"}, "there is main"),
        ("a", {"amps": 1, "ends": iso(park.clock() - 1)}, "after now"),
        ("a", {"amps": 1, "ends": 3600}, "ISO 8601"),
        ("a", {"amps": 1, "ends": "9999-12-31T23:59:59-12:00"}, "10 years"),
        ("a", {"amps": 1, "starts": "0001-01-01T00:00:00+12:00"}, "10 years"),
        ("a+b", {"amps": 1}, "a limit's id"),
    ]:
        answer = await park.http.put(f"/api/v1/limits/{name}", json=body)
        assert (answer.status_code, cause in answer.text) == (422, True), answer.text
    assert await park.items("limits") == []


@fast
async def test_a_limit_that_is_not_stored_is_not_confirmed(park, monkeypatch):
    await park.open()

    async def full(*_):
        raise StoreError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(type(park.server.context.journal), "durable", full)
        assert (await park.http.put("/api/v1/limits/a", json={"kw": 1})).status_code == 503


@fast
async def test_the_site_and_the_metrics_show_the_limit_in_force_and_the_other_load(park):
    await park.open(
        site={"limit_kw": 25}, meters=[{"id": "house", "unit": "A", "fallback_amps": 12}]
    )

    async def loads():
        [main] = (await park.get("site"))["circuits"]
        return [(load["rating"], load["other"], load["limit"]) for load in main["loads"]]

    assert await loads() == [(40, None, 12)] * 3 + [(25, None, 25)]
    await park.http.post("/api/v1/meters/house", json=[10, 20, 0])
    assert await loads() == [(40, 10, 30), (40, 20, 20), (40, 0, 40), (25, 6.9, 18)]
    assert {
        'csms_limit_amperes{circuit="main",phase="L2"} 20.0',
        'csms_other_load_amperes{circuit="main",phase="L1"} 10.0',
        'csms_limit_watts{circuit="main"} 18000.0',
        'csms_other_load_watts{circuit="main"} 6900.0',
        'csms_meter_fresh{meter="house"} 1.0',
    } <= set((await park.http.get("/metrics")).text.splitlines())
