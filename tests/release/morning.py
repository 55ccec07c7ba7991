"""A morning at a car park whose server is upgraded at 10:00, and a spike that spans an upgrade.

`record_morning` plays the whole morning against a release, with cars that take what they are
allowed. What the chargers sent after 10:00 is kept, and `play` sends it again to any later server.
Readings arrive on time and fall on the tariff's steps, so each Wh has exactly one price.
"""

import asyncio
import itertools
import math
import re
from collections import defaultdict
from types import MappingProxyType

import httpx

from tests.csms.park import START
from tests.csms.scripted import iso

PASSWORD = "correct horse battery"
PIN = "4711"
RATES = {"09:00": 0.10, "09:30": 0.40, "10:30": 0.20}
MARGIN = 0.05
VERSIONS = {
    "TAPPED": "1.6",
    "VALUES": "2.0.1",
    "CHANGED": "1.6",
    "ENDED": "2.0.1",
    "NO-STOP": "1.6",
    "MARGINAL": "2.1",
    "LENDER": "2.0.1",
}
SETTINGS = {
    "site": {"limit_amps": 160, "mechanism": "quote"},
    "mechanism": {"margin": MARGIN},
    "prices": {
        "time_of_use": [
            {"from": start, "price": price, "sell": round(price - 0.05, 2)}
            for start, price in RATES.items()
        ]
    },
    "drivers": {"stay": "150m", "energy_kwh": 12},
    "chargers": [
        {"id": name, "max_amps": 16} | ({"discharge": "negative-limit"} if name == "LENDER" else {})
        for name in VERSIONS
    ],
}
BATTERY = {"kwh": 40, "min_kwh": 20, "max_kwh": 60, "discharge_kw": 6.9, "wear_cost": 0.03}
FIRST_WH, FIRST_EXPORT_WH = 50_000, 7000
# No car takes more than it was promised, so every Wh has a price that its driver was shown.
FULL_AT_WH = {
    "TAPPED": 12_000,
    "VALUES": 13_000,
    "CHANGED": 19_000,
    "NO-STOP": 9900,
    "MARGINAL": 12_000,
}
LISTS = ("sessions", "ledger", "tags", "chargers", "limits", "users", "tokens", "audit")


def at(time):
    hours, minutes = map(int, time.split(":"))
    return START - 1 + (hours - 9) * 3600 + minutes * 60


async def wait_until(park, time):
    await park.settle(max(0, at(time) - park.clock()))


async def send(park, method, path, body):
    response = await park.http.request(method, f"/api/v1/{path}", json=body)
    assert response.is_success, response.text
    return response.json()


async def shown(park):
    """What the API shows of the stored data."""
    found = {name: await park.items(name) for name in LISTS}
    mechanism = await park.get("site/mechanism")
    del mechanism["available"]
    return found | {"mechanism": [mechanism]}


async def as_visitor(park, method, path, **more):
    """Without the park's own token, and without cookies from earlier requests."""
    response = await park.http.send(httpx.Request(method, park.http.base_url.join(path), **more))
    park.http.cookies.clear()
    return response


async def log_in(park):
    """Gives the browser's cookies."""
    form = await as_visitor(park, "GET", "/login")
    csrf = re.search(r'name="csrf" value="([^"]+)"', form.text)[1]
    fields = {"name": "ada", "password": PASSWORD, "csrf": csrf}
    response = await as_visitor(park, "POST", "/login", data=fields, cookies=form.cookies)
    assert response.status_code == 303, response.text
    return dict(response.cookies)


async def reconnect(park, transactions, versions=VERSIONS):
    """The chargers come back with their transactions. Only the server was restarted."""
    chargers = {}
    for name, transaction in transactions.items():
        chargers[name] = charger = park.make(name, versions[name], rating=16)
        charger.transactions[1] = transaction
        charger._ids = itertools.count(1000)  # Its sequence numbers go on rising.
        await park.connect(charger, boot=False)
    return chargers


async def play(park, chargers, messages):
    for time, group in itertools.groupby(messages, lambda message: message["time"]):
        await wait_until(park, time)
        await asyncio.gather(*(_send(chargers[message["charger"]], message) for message in group))
    await park.settle(1)


async def _send(charger, message):
    wh, measurands = message["wh"], message.get("measurands", {})
    if "stopped" not in message:
        await charger.meter(wh, **measurands)
    elif charger.version == "1.6":
        stop = {"transactionId": charger.transactions[1], "meterStop": wh}
        await charger.call("StopTransaction", stop | {"timestamp": iso(at(message["stopped"]))})
    else:
        await charger.event("Ended", 1, wh, measurands)


class Cars:
    """Each takes, or gives, all that its charger's profile allows."""

    def __init__(self, park):
        self.park, self.chargers, self.sent = park, {}, []
        self.imported_wh = defaultdict(lambda: FIRST_WH)
        self.exported_wh = defaultdict(lambda: FIRST_EXPORT_WH)

    async def arrive(self, name, departure=None, **request):
        self.chargers[name] = charger = await self.park.charger(name, VERSIONS[name], rating=16)
        await charger.start(tag=f"CARD-{name}", wh=FIRST_WH)
        await _send(charger, self.reading(name, None))
        if departure:
            await self.request(name, departure, **request)

    async def request(self, name, departure, **request):
        session = await self.park.session(self.chargers[name])
        body = {"departure": iso(at(departure)), **request}
        await send(self.park, "PUT", f"sessions/{session['id']}/request", body)
        await self.park.settle()

    def reading(self, name, time):
        message = {"time": time, "charger": name, "wh": round(self.imported_wh[name])}
        if name == "LENDER":
            exported_wh = round(self.exported_wh[name])
            net_wh = message["wh"] - FIRST_WH - exported_wh + FIRST_EXPORT_WH
            soc = round((BATTERY["kwh"] + net_wh / 1000) / BATTERY["max_kwh"] * 100)
            message["measurands"] = {"SoC": soc, "Energy_Active_Export_Register": exported_wh}
        return message

    async def report(self, *messages):
        self.sent += messages
        await play(self.park, self.chargers, messages)

    async def charge_until(self, end):
        """Readings come each quarter of an hour. Discharging needs a fresher state of charge."""
        for minute in range(int(self.park.clock() // 60) + 1, int(at(end) // 60) + 1):
            time = iso(minute * 60)[11:16]
            await self.park.settle(max(0, minute * 60 - 30 - self.park.clock()))
            due = []
            for name, charger in self.chargers.items():
                wh = charger.amps() * charger.watts_per_amp / 60
                full_wh = FIRST_WH + FULL_AT_WH.get(name, math.inf)
                self.imported_wh[name] = min(self.imported_wh[name] + max(0, wh), full_wh)
                self.exported_wh[name] += max(0, -wh)
                if minute % 15 == 0 or (name == "LENDER" and minute % 3 == 0):
                    due.append(self.reading(name, time))
            await self.report(*due)
        await wait_until(self.park, end)


async def record_morning(park, at_upgrade):
    """Calls `at_upgrade` at 10:00, while the server is stopped."""
    await park.open(**SETTINGS)
    token, cookies = await _fill_back_office(park), await log_in(park)
    cars = Cars(park)
    await cars.arrive("TAPPED")
    values = [{"kwh": 9, "price": 0.9}, {"kwh": 4, "price": 0.3}, {"kwh": 20, "price": 0.12}]
    await cars.arrive("VALUES", "11:30", values=values)
    await cars.arrive("CHANGED", "12:00", energy_kwh=8)
    await cars.arrive("ENDED", "09:45", values=[{"kwh": 7, "price": 0.7}])
    await cars.arrive("NO-STOP", "10:00", values=[{"kwh": 11, "price": 0.7}])
    await send(park, "PUT", "site/mechanism", {"name": "marginal-cost", "options": {"alpha": 1.2}})
    await cars.arrive("MARGINAL", "11:30", values=[{"kwh": 12, "price": 0.8}])
    await send(park, "PUT", "site/mechanism", {"name": "v2g-policy"})
    await cars.arrive("LENDER", "11:30", energy_kwh=4, battery=BATTERY)
    await cars.charge_until("09:15")
    await cars.request("CHANGED", "11:00", energy_kwh=9)
    await cars.request("ENDED", "09:45", values=[{"kwh": 7.5, "price": 0.7}])
    await cars.charge_until("09:44")
    await cars.report(cars.reading("ENDED", "09:44") | {"stopped": "09:44"})
    del cars.chargers["ENDED"]
    await cars.charge_until("09:45")
    await cars.request("CHANGED", "11:30", energy_kwh=19)
    await cars.charge_until("09:55")
    silent = cars.chargers.pop("NO-STOP")
    late_stop = cars.reading("NO-STOP", "10:01") | {"stopped": "09:55"}
    free = {"connectorId": 1, "status": "Available", "errorCode": "NoError"}
    await silent.call("StatusNotification", free | {"timestamp": silent.now()})
    await cars.charge_until("10:00")

    record = {"settings": SETTINGS, "token": token, "cookies": cookies, "before": await shown(park)}
    transactions = {c.name: c.transactions[1] for c in (*cars.chargers.values(), silent)}
    await park.close()
    at_upgrade()
    await park.open(**SETTINGS)
    earlier, cars.sent = cars.sent, []
    chargers = await reconnect(park, transactions)
    for name, charger in cars.chargers.items():
        chargers[name].held = charger.held | chargers[name].held
    cars.chargers = {name: chargers[name] for name in cars.chargers}
    await cars.charge_until("10:01")
    await play(park, chargers, [late_stop])
    cars.sent.append(late_stop)
    await cars.charge_until("11:29")
    await cars.report(
        *(cars.reading(name, "11:29") | {"stopped": "11:29"} for name in cars.chargers)
    )
    return record | {
        "transactions": transactions,
        "messages": {"before": earlier, "after": cars.sent},
        "after": {name: await park.items(name) for name in ("sessions", "ledger")},
    }


async def _fill_back_office(park):
    """Gives a read-only token."""
    regular = {"id": "CARD-VALUES", "name": "Zoë O'Neil", "departure": "17:30", "energy_kwh": 14}
    await send(park, "POST", "tags", regular)
    await send(park, "PUT", "tags/CARD-VALUES/pin", {"pin": PIN})
    await send(park, "POST", "tags", {"id": "CARD-LOST", "name": "Lost", "blocked": True})
    await send(park, "POST", "users", {"name": "ada", "role": "admin", "password": PASSWORD})
    await send(park, "PUT", "limits/works", {"amps": 140, "ends": iso(at("18:00"))})
    return (await send(park, "POST", "tokens", {"name": "wall", "role": "read-only"}))["token"]


# The park lays a dict over its own [site], which names a mechanism. It takes this one as it is.
SPIKE_SETTINGS = {"site": MappingProxyType({"limit_amps": 40}), "prices": {"flat": 0.25}}


async def record_spike(park):
    """The server stops with a spike of 100 kWh as its last reading, and a plan made after it."""
    await park.open(**SPIKE_SETTINGS)
    charger = await park.charger()
    await charger.start(wh=50_000)
    for time, wh in (("09:20", 53_000), ("09:29", 153_010)):
        await wait_until(park, time)
        await charger.meter(wh)
    await wait_until(park, "09:31")
    return {"transactions": {charger.name: charger.transactions[1]}, "before": await shown(park)}
