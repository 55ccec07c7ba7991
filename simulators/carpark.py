"""Plays a scenario against a server: chargers connect, cars come and go, drivers make requests."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any

import httpx

from simulators.api import Api
from simulators.chargers.engine import Charger
from simulators.chargers.messages import Visit
from simulators.chargers.tally import Tally
from simulators.meter import SiteMeter
from simulators.scenario import Rate, Scenario, Stay, Voice


@asynccontextmanager
async def connected(
    chargers: Iterable[Charger], url: str, *, patience_s: float
) -> AsyncIterator[None]:
    """Keep chargers connected. On leaving, give them some time to say what they still have to."""
    chargers = list(chargers)
    async with asyncio.TaskGroup() as group:
        links = []
        try:
            for charger in chargers:
                links.append(group.create_task(charger.run(url)))
                await asyncio.sleep(0.005)  # Not all in the server's accept queue at once.
            yield
        finally:
            for _ in range(round(patience_s / 0.1)):
                if not any(charger.backlog for charger in chargers):
                    break
                await asyncio.sleep(0.1)
            for link in links:
                link.cancel()


class CarPark:
    """The hardware and the people. All its figures are measured here, not taken from the server."""

    def __init__(self, scenario: Scenario, clock: Callable[[], float]) -> None:
        self.scenario = scenario
        self.clock = clock
        self.tally = Tally()
        self.meter = SiteMeter(
            scenario.volts,
            limit_kw=scenario.limit_kw,
            limit_amps=scenario.limit_amps,
            export_limit_kw=scenario.export_limit_kw,
            circuits=scenario.circuits,
        )
        self.chargers = {
            spec.id: Charger(spec, clock=clock, meter=self.meter, tally=self.tally)
            for spec in scenario.chargers
        }
        self.alongside: list[Callable[[], Coroutine[Any, Any, None]]] = []
        """Each is run while the scenario plays, and cancelled when the last car has gone."""
        self.until_leaving: Callable[[Stay], Awaitable[None]] = lambda s: self._until(s.leaves)
        """Returns when a parked car is to drive off."""
        self.taken_over: set[Stay] = set()
        """Someone else speaks for these drivers."""
        self.afterwards: Callable[[], Awaitable[None]] | None = None
        """Is run when the last car has gone, with the chargers still connected."""
        self.parked: dict[tuple[str, int], Stay] = {}
        self.delivered_kwh: dict[Stay, float] = {}
        """What each car that has left has gained."""
        self.lowest_kwh: dict[Stay, float] = {}
        """The least that each of them held."""
        self.requests_failed = 0
        self.rate: Rate = next(scenario.prices())[1]
        """The tariff at this moment."""
        self._priced_kwh = 0.0, 0.0
        self._priced_cost = 0.0

    @property
    def energy_kwh(self) -> float:
        """What has gone into cars, by the chargers' own meters."""
        return sum(self._moved_kwh(charger, 1) for charger in self.chargers.values())

    @property
    def exported_kwh(self) -> dict[str, float]:
        """What has come out of them, by OCPP version."""
        by_version: dict[str, float] = defaultdict(float)
        for charger in self.chargers.values():
            by_version[charger.spec.version] += self._moved_kwh(charger, -1)
        return dict(sorted(by_version.items()))

    @property
    def cost(self) -> float:
        """What the energy so far has cost at the tariff, less what export has earned."""
        drawn, fed = (a - b for a, b in zip(self._site_kwh(), self._priced_kwh, strict=True))
        return self._priced_cost + drawn * self.rate.price - fed * self.rate.sell

    def _site_kwh(self) -> tuple[float, float]:
        return self.meter.energy_kwh(self.clock()), self.meter.exported_kwh(self.clock())

    def _moved_kwh(self, charger: Charger, sign: int) -> float:
        return sum(c.moved_kwh(self.clock(), sign) for c in charger.station.connectors.values())

    async def play(self, ocpp_url: str, api: Api | None = None) -> None:
        """Run until the last car has gone. Without `api`, drivers make no requests over HTTP."""
        bays = defaultdict(list)
        for stay in sorted(self.scenario.stays, key=lambda stay: stay.arrival):
            bays[stay.charger, stay.connector].append(stay)
        async with (
            connected(self.chargers.values(), ocpp_url, patience_s=300),
            asyncio.TaskGroup() as group,
        ):
            group.create_task(self._follow_tariff())
            extras = [group.create_task(start()) for start in self.alongside]
            await asyncio.wait([group.create_task(self._use_bay(s, api)) for s in bays.values()])
            for task in extras:
                task.cancel()
            if self.afterwards:
                await self.afterwards()

    async def _follow_tariff(self) -> None:
        for start, rate in self.scenario.prices():
            if start >= self.scenario.end:
                return
            await self._until(start)
            self._priced_cost, self._priced_kwh = self.cost, self._site_kwh()
            self.rate = rate

    async def _use_bay(self, stays: list[Stay], api: Api | None) -> None:
        for stay in stays:
            charger, bay = self.chargers[stay.charger], (stay.charger, stay.connector)
            await self._until(stay.arrival)
            two_way = stay.car.discharge_kw and charger.spec.version == "2.1"
            announced = stay.departure if stay.voice is Voice.CAR or two_way else None
            visit = charger.plug(stay.connector, stay.car, stay.tag, announced)
            self.parked[bay] = stay
            if api and stay.voice is Voice.APP:
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(stay.leaves, stay.departure) - self.clock()):
                        await self._make_request(api, stay, visit)
            await self.until_leaving(stay)
            self.delivered_kwh[stay] = charger.unplug(stay.connector)
            self.lowest_kwh[stay] = charger.station.connectors[stay.connector].lowest_kwh
            del self.parked[bay]

    async def _make_request(self, api: Api, stay: Stay, visit: Visit) -> None:
        await visit.confirmed.wait()
        if stay in self.taken_over:
            return
        try:
            if await api.state_request(stay, self.chargers[stay.charger].spec.connectors):
                return
            why = "the server lists no active session"
        except httpx.HTTPStatusError as error:
            why = f"HTTP {error.response.status_code}: {error.response.text}"
        except httpx.HTTPError as error:
            why = repr(error)
        self.requests_failed += 1
        self.tally.note(stay.charger, f"a driver's request failed: {why}")

    async def _until(self, time: float) -> None:
        await asyncio.sleep(max(0.0, time - self.clock()))
