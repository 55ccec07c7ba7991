"""Simulated chargers and cars behind a meter of their own, and a contact to switch."""

import asyncio
from contextlib import asynccontextmanager
from itertools import cycle

from csms.config import DEFAULT_MECHANISM
from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.spec import ChargerSpec
from simulators.meter import SiteMeter

HTTP = {"source": "http"}
SITE = {"mechanism": DEFAULT_MECHANISM, "limit_amps": 63}
TWO_RATES = {"time_of_use": [{"from": "07:00", "price": 0.34}, {"from": "23:00", "price": 0.22}]}


class Bays:
    def __init__(self, park, count):
        self.park, self.meter = park, SiteMeter()
        self.chargers = [
            Charger(ChargerSpec(id=f"BAY-{n + 1}", version=v), clock=park.clock, meter=self.meter)
            for n, v in zip(range(count), cycle(["1.6", "2.0.1", "2.1"]))
        ]

    def plug(self, *numbers, **car):
        for n in numbers or range(len(self.chargers)):
            arriving = Car(capacity_kwh=100, arrival_kwh=5, target_kwh=80, **car)
            self.chargers[n].plug(1, arriving, f"TAG-{n}")

    @property
    def kw(self):
        return self.meter.load(self.park.clock()).kw

    async def peak_kw(self, seconds):
        """The highest load from now on, however briefly it lasts."""
        self.meter.peak_kw = self.kw
        await asyncio.sleep(seconds)
        return self.meter.peak_kw


@asynccontextmanager
async def bays(park, count):
    made = Bays(park, count)
    async with connected(made.chargers, f"ws://127.0.0.1:{park.server.ocpp_port}", patience_s=1):
        async with asyncio.timeout(60):
            while not all(charger.accepted for charger in made.chargers):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        yield made


async def opened(park, dimming=None, site=None, **sections):
    sections = {"prices": TWO_RATES, "drivers": {"energy_kwh": 70}} | sections
    await park.open(site=SITE | (site or {}), dimming=HTTP | (dimming or {}), **sections)
    await switch(park, 0)


async def switch(park, payload, status=200):
    response = await park.http.post("/api/v1/dimming/contact", content=str(payload))
    assert response.status_code == status, response.text
    return response.json()


async def cause(park):
    dimmed = (await park.get("dimming"))["dimmed"]
    return dimmed and dimmed["cause"]


async def change(park, status=200, **sections):
    response = await park.http.patch("/api/v1/settings", json=sections)
    assert response.status_code == status, response.text
    return response.json()
