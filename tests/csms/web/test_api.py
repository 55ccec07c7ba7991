import re

import pytest

from tests.csms.park import fast


@fast
async def test_every_route_but_health_refuses_a_missing_or_wrong_token(park):
    await park.open()
    paths = (await park.http.get("/api/openapi.json")).json()["paths"]
    assert {"/metrics", "/api/v1/sessions", "/api/v1/sessions/{session_id}/request"} <= set(paths)
    for path, methods in paths.items():
        for method in methods:
            for header in ("", "Bearer wrong", "Basic test-token", "Bearer é".encode()):
                url = re.sub(r"\{\w+\}", "1", path)
                response = await park.http.request(method, url, headers={"Authorization": header})
                assert response.status_code == (200 if path == "/healthz" else 401), path


@fast
async def test_sessions_come_newest_first_in_pages(park):
    await park.open()
    one, two = await park.row(2)
    for number in range(5):
        await one.start(wh=number)
        await one.stop(number + 1)
    await two.start()
    found, more = [], {}
    while page := await park.get("sessions", charger="bay-1", limit=2, **more):
        found.append([session["id"] for session in page["items"]])
        if page["next"] is None:
            break
        more = {"cursor": page["next"]}
    assert found == [[5, 4], [3, 2], [1]]
    assert [s["charger"] for s in await park.items("sessions", state="active")] == ["BAY-2"]
    assert await park.items("sessions", charger="' OR 1=1 --") == []


LATER = '"departure": "2026-03-02T17:00:00Z"'


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("{}", "departure"),
        ('{"departure": "2026-03-01T17:00:00Z"}', "past"),
        ('{"departure": "0001-01-01T00:00:00+10:00"}', "past"),
        ('{"departure": "9999-12-31T23:59:59-10:00"}', "60 days"),
        ('{"departure": 17}', "ISO 8601"),
        (f'{{{LATER}, "energy_kwh": NaN}}', "energy_kwh"),
        (f'{{{LATER}, "energy_kwh": -1}}', "energy_kwh"),
        (f'{{{LATER}, "energy": 1}}', "energy"),
        (f'{{{LATER}, "values": [{{"kwh": 1, "price": 1}}, {{"kwh": 1, "price": 2}}]}}', "falling"),
        ("{", "JSON"),
    ],
)
@fast
async def test_a_bad_request_is_refused_with_its_cause(park, body, cause):
    await park.open()
    await (await park.charger()).start()
    headers = {"Content-Type": "application/json"}
    response = await park.http.put("/api/v1/sessions/1/request", content=body, headers=headers)
    assert response.status_code == 422
    assert cause in response.text
    assert (await park.get("sessions/1"))["wish_from"] == "default"


@fast
async def test_a_request_needs_a_running_session_and_a_sane_size(park):
    await park.open(site={"timezone": "Asia/Tokyo"})
    charger = await park.charger()
    await charger.start()
    url, body = "/api/v1/sessions/1/request", {"departure": "2026-03-02T21:00"}
    assert (await park.http.put(url, json=body)).json()["departure"] == "2026-03-02T12:00:00Z"
    assert (await park.http.put(url, json={"departure": "x" * 2**20})).status_code == 413
    assert (await park.http.put(url.replace("1/r", "2/r"), json=body)).status_code == 404
    await charger.stop(0)
    assert (await park.http.put(url, json=body)).status_code == 409


@fast
async def test_metrics_show_how_much_of_each_limit_is_committed(park):
    await park.open()
    await (await park.charger()).start()
    text = (await park.http.get("/metrics")).text
    assert 'csms_limit_committed_ratio{limit="main/L2"} 0.8' in text
    assert "csms_sessions_active 1.0" in text
