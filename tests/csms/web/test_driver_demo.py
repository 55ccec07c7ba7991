"""A visitor to the demo takes over a car."""

import asyncio
from dataclasses import replace

import httpx

from csms.demo.run import run_demo
from simulators.chargers.link import iso
from simulators.workplace import workplace_day


def test_a_visitor_keeps_a_car_past_its_own_time_and_reads_the_receipt_after_the_day():
    day = workplace_day()
    stay = replace(day.stays[0], leaves=day.stays[0].arrival + 600)
    chargers = tuple(spec for spec in day.chargers if spec.id == stay.charger)
    invitation, seen = [], {}

    async def visit(park):
        (address, demo), loop = invitation, asyncio.get_running_loop()
        async with httpx.AsyncClient(
            base_url=address.partition("/login")[0],
            headers={"X-Driver-Page": "1"},
            trust_env=False,
            timeout=None,
            limits=httpx.Limits(max_keepalive_connections=0),
        ) as http:
            assert (await http.get("/demo/cars")).status_code == 303
            await http.get(address)
            await asyncio.sleep(stay.arrival + 30 - park.clock())
            (car,) = (await http.get("/demo/cars")).json()["cars"]
            taken = await http.post("/demo/cars", json={"charger": car["charger"], "connector": 1})
            assert taken.json()["address"] == f"/bay/{stay.charger}/1#plan"
            seen["speed while choosing"] = loop.speed
            answers = {"departure": iso(stay.arrival + 3600), "energy_kwh": 2}
            booking = {"answers": answers, "seen": {"price": 9, "kwh": 0, "firm": False}}
            assert (await http.put("/driver/sessions/1/plan", json=booking)).json()["booked"]
            await asyncio.sleep(stay.arrival + 3500 - park.clock())
            seen["still parked"] = bool(park.parked)
            await asyncio.sleep(stay.arrival + 3661 - park.clock())
            seen["over"] = (await http.get("/demo/cars")).json()["over"]
            seen["kwh"] = round((await http.get("/driver/sessions/1")).json()["receipt"]["kwh"], 1)
        demo.cancel()  # As Ctrl-C does.

    summary = run_demo(
        replace(day, chargers=chargers, stays=(stay,)),
        "equal-share",
        speed=1e6,
        watch=visit,
        announce=lambda address: invitation.extend((address, asyncio.current_task())),
    )
    assert seen == {"speed while choosing": 1, "still parked": True, "over": True, "kwh": 2}
    assert (summary.sessions, summary.ledger_balanced) == (1, True)
