import csv
import io
from decimal import Decimal

from tests.csms.park import fast


async def charge(park, charger, tag, wh):
    await charger.start(tag=tag)
    await park.settle(3600)
    await charger.stop(wh)


async def table(park, path, **params):
    response = await park.http.get(f"/api/v1/{path}", params=params)
    assert response.headers["content-type"].startswith("text/csv"), response.text
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


@fast
async def test_statements_add_up_to_the_ledger_and_hold_no_formula(park):
    await park.open(tags=[{"id": "Éva", "name": "=cmd()"}])
    charger = await park.charger("=A1")
    for tag, wh in (("éva", 10_010), ("ÉVA", 390), ("@x", 1000)):
        await charge(park, charger, tag, wh)
    rows = await table(park, "statements.csv", month="2026-03")
    assert [list(row.values()) for row in rows] == [
        ["'@x", "", "1", "1", "0", "0.25", "EUR"],
        ["Éva", "'=cmd()", "2", "10.4", "0", "2.60", "EUR"],
    ]
    owed = sum(Decimal(str(entry["amount"])) for entry in await park.items("ledger"))
    assert sum(Decimal(row["amount"]) for row in rows) == owed
    first = await park.get("statements", month="2026-03", limit=1)
    assert first["totals"] == [{"currency": "EUR", "amount": float(owed)}]
    assert [s["name"] for s in await park.items("statements", cursor=first["next"])] == ["=cmd()"]
    lines = await table(park, "statements/lines.csv", month="2026-03", tag="éVA")
    assert [(r["charger"], r["amount"]) for r in lines] == [("'=A1", "2.50"), ("'=A1", "0.10")]
    assert await park.items("statements", month="2026-02") == []


@fast
async def test_a_late_correction_counts_its_energy_once(park):
    await park.open()
    charger = await park.charger()
    await charger.start()
    await park.settle(3600)
    await charger.meter(4000)
    status = {"connectorId": 1, "status": "Available", "errorCode": "NoError"}
    await charger.call("StatusNotification", status)
    await park.settle(1800)
    await charger.stop(6000)
    lines = await park.items("statements/lines")
    assert [(line["kind"], line["energy_kwh"], line["amount"]) for line in lines] == [
        ("settlement", 4, 1),
        ("correction", 2, 0.5),
    ]
    [total] = (await park.get("reports/revenue"))["totals"]
    assert (total["sessions"], total["energy_kwh"], total["cost"]) == (1, 6, 1.5)


@fast
async def test_revenue_and_sessions_go_by_the_sites_own_days(park):
    site = {"timezone": "Pacific/Auckland", "mechanism": "quote"}
    await park.open(site=site, mechanism={"margin": 0.1})
    charger = await park.charger()
    for tag, wh in (("A", 4000), ("B", 8000), ("a", 2000)):  # From 22:00 there, an hour each.
        await charge(park, charger, tag, wh)
    days = await park.items("reports/revenue", **{"from": "2026-03-01"})
    assert [(d["period"], d["energy_kwh"], d["cost"]) for d in days] == [
        ("2026-03-01", 0, 0),
        ("2026-03-02", 4, 1),
        ("2026-03-03", 10, 2.5),
    ]
    month = (await table(park, "reports/revenue.csv", by="month"))[-1]
    assert (month["period"], month["revenue"], month["margin"]) == ("2026-03", "4.90", "1.40")
    for filters, ids in [
        ({"tag": "a"}, [3, 1]),
        ({"to": "2026-03-02"}, [2, 1]),
        ({"from": "2026-03-03"}, [3]),
        ({"from": "2026-03-02T10:30:00 01:00", "to": "2026-03-02T23:30"}, [2]),
        ({"tag": "' OR 1=1 --"}, []),
    ]:
        assert [session["id"] for session in await park.items("sessions", **filters)] == ids


@fast
async def test_a_bad_period_is_refused_with_its_cause(park):
    await park.open()
    for query, cause in [
        ("statements?month=2026-13", "YYYY-MM"),
        ("statements.csv?month=2026-03%0d%0aX:1", "YYYY-MM"),
        ("reports/revenue?from=2026-04-01", "after"),
        ("reports/revenue?from=2001-01-01", "at most"),
        ("reports/revenue?to=0001-01-01", "1971"),
        ("sessions?from=yesterday", "from"),
        ("sessions?to=9999-12-31", "to"),
    ]:
        response = await park.http.get(f"/api/v1/{query}")
        assert (response.status_code, cause in response.text) == (422, True), query
