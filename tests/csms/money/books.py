"""What the tests of refunds and invoices do again and again."""

import asyncio
import csv
import io
from datetime import datetime

OPERATOR = {"operator": "Garage BV", "address": "Kade 1\n1011 AB Amsterdam", "vat_id": "NL001"}
PRICES = {"flat": 0.25, "tax_percent": 21}
HOSTILE = "=1+1 <img src=x onerror=alert(1)> {{7*7}} '; --"


async def call(park, method, path, expect=200, **body):
    response = await park.http.request(method, f"/api/v1/{path}", json=body or None)
    assert response.status_code == expect or (expect == 200 and response.is_success), response.text
    return response.json() if response.content else None


async def driver(park, key, *tags, **more):
    body = {"name": key.title(), "email": f"{key}@example.com", "tags": list(tags)} | more
    await call(park, "PUT", f"drivers/{key}", **body)


async def charge(park, charger, tag, wh, seconds=3600):
    await charger.start(tag=tag)
    await park.settle(seconds)
    await charger.stop(wh)
    return (await park.session(charger))["id"]


async def adjust(park, session, amount, reason="Goodwill", expect=200, **more):
    path = f"sessions/{session}/adjustments"
    return await call(park, "POST", path, expect, amount=amount, reason=reason, **more)


async def issue(park, month="2026-03", **body):
    return (await call(park, "POST", "invoices", month=month, **body))["items"]


async def ledger(park, **filters):
    return [(e["kind"], e["amount"]) for e in reversed(await park.items("ledger", **filters))]


async def exported(park, **filters):
    response = await park.http.get("/api/v1/invoices.csv", params=filters)
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


async def sleep_until(park, moment, *chargers):
    """With the server stopped, which makes weeks pass quickly."""
    await park.close()
    await asyncio.sleep(datetime.fromisoformat(moment).timestamp() - park.clock())
    await park.open(**park.sections)
    for charger in chargers:
        await park.connect(charger)
