"""A random car park on the real server, which knows the truth about itself without asking that."""

import math
import random
from dataclasses import dataclass

from csms.people.habits import EndedStay
from csms.site.headroom import TemporaryLimit
from tests.csms.quirks.wire import send_status

HOUR, TICK, SLOT, LEAST_AMPS = 3600, 280, 900, 6
KW_PER_AMP = 0.69


@dataclass(eq=False)
class Car:
    charger: object
    circuit: str
    card: str
    comes: int
    room_kwh: float
    top_amps: int
    priority: int = 0
    regular: bool = False
    deaf: bool = False
    online: bool = True
    plugged: bool = False
    leaves: float | None = None
    asked_kwh: float | None = None
    limit: float | None = None
    kwh: float = 0.0
    metered_amps: float = 0.0
    confirmed_kwh: float | None = None

    @property
    def full(self):
        return self.kwh >= self.room_kwh - 1e-9

    @property
    def amps(self):
        return 0 if self.full or not self.plugged else min(self.top_amps, self.charger.amps())


class RandomSite:
    def __init__(self, park, mechanism, seed):
        self.park, self.mechanism = park, mechanism
        self.random = rng = random.Random(f"{mechanism} {seed}")
        self.ratings = {"main": rng.choice([16, 20, 32]), "board": rng.choice([10, 16])}
        self.prices = [rng.choice([0.15, 0.3, 0.45]) for _ in range(24)]
        self.building_amps, self.silent, self.temporary_amps = 0, False, None
        self.cars = []

    def price(self, moment):
        return self.prices[int(moment // HOUR) % 24]

    def limit(self, circuit):
        if circuit != "main":
            return self.ratings[circuit]
        left = 4 if self.silent else self.ratings["main"] - self.building_amps
        return min(left, math.inf if self.temporary_amps is None else self.temporary_amps)

    def behind(self, circuit):
        return [car for car in self.cars if circuit in ("main", car.circuit)]

    def could_draw(self, car):
        """A charger's clock may be a minute out, so it may make a scheduled step early or late."""
        return max(car.charger.amps(at=self.park.clock() + error) for error in (-60, 0, 60))

    def full_circuits(self, car):
        """Its own, on which the other chargers' profiles leave less than a car's least current."""
        return [
            circuit
            for circuit in {"main", car.circuit}
            if self.limit(circuit)
            - sum(self.could_draw(o) for o in self.behind(circuit) if o is not car)
            < LEAST_AMPS
        ]

    def rivals(self, car):
        others = {o for circuit in self.full_circuits(car) for o in self.behind(circuit)}
        return [o for o in others if o is not car and o.plugged and o.charger.amps() > 0]

    def session(self, car):
        return self.park.server.context.site.sessions.by_bay[car.charger.name, 1]

    async def open(self):
        park, rng = self.park, self.random
        circuits = [rng.choice(["main", "board"]) for _ in range(6)]
        await park.open(
            site={"mechanism": self.mechanism, "limit_amps": self.ratings["main"]},
            prices={
                "time_of_use": [
                    {"from": f"{hour:02}:00", "price": price}
                    for hour, price in enumerate(self.prices)
                ]
            },
            circuits=[{"id": "board", "limit_amps": self.ratings["board"]}],
            chargers=[
                {"id": f"BAY-{n}", "circuit": circuit, "max_amps": 16}
                for n, circuit in enumerate(circuits)
            ],
            meters=[{"id": "house", "unit": "A", "fallback_amps": 4, "stale_after": "200s"}],
        )
        self.feed()
        await self._put("groups/pool", priority=1)
        for n, circuit in enumerate(circuits):
            car = Car(
                await park.charger(f"BAY-{n}", rating=16),
                circuit,
                f"CARD-{n}",
                comes=rng.randrange(12),
                room_kwh=rng.choice([3, 40, 40, 40]),
                top_amps=rng.choice([8, 16, 16]),
                priority=int(rng.random() < 0.12),
                regular=rng.random() < 0.7,
            )
            self.cars.append(car)
            if car.priority:
                await self._put(f"drivers/d{n}", name="Pool", group="pool", tags=[car.card])
            for day in range(10, 0, -1) if car.regular else ():
                came = park.clock() - day * 24 * HOUR
                stay = EndedStay(car.card, came, came + 20 * HOUR, 9.0)
                park.server.context.site.habits.record(stay)

    def feed(self):
        if not self.silent:
            self.park.server.context.site.headroom.measure("house", self.building_amps)

    async def tick(self, number):
        """Something may happen, and then the cars charge for a while and are metered."""
        for car in self.cars:
            if car.comes == number:
                await self._arrive(car)
        if number > 12 and number % 3 == 0:
            await self._surprise()
        for _ in range(TICK // 20):
            self.feed()
            for car in self.cars:
                car.kwh = min(car.room_kwh, car.kwh + car.amps * KW_PER_AMP * 20 / HOUR)
            await self.park.settle(20)
        for car in self.cars:
            if car.plugged and car.online:
                car.metered_amps = car.amps
                await car.charger.meter(
                    round(car.kwh * 1000),
                    Power_Active_Import=car.amps * 690,
                    Current_Import=dict.fromkeys(("L1", "L2", "L3"), car.amps),
                )
                if car.full:
                    await send_status(car.charger, "SuspendedEV")
        await self.park.settle(1)

    async def _arrive(self, car):
        rng, car.plugged = self.random, True
        await car.charger.start(tag=car.card)
        if rng.random() < 0.4:
            return
        hours, car.asked_kwh = rng.choice([4, 5, 8]), rng.choice([2, 12, 25])
        car.leaves, car.limit = self.park.clock() + hours * HOUR, rng.choice([None, 0.1, 0.2, 2, 2])
        wish = {"values": [{"kwh": car.asked_kwh, "price": car.limit}]} if car.limit else {}
        await self.park.request(car.charger, hours, energy_kwh=car.asked_kwh, **wish)
        promise = (await self.park.session(car.charger))["promise"]
        car.confirmed_kwh = promise and promise["kwh"]

    async def _surprise(self):
        """It puts an end to the last one."""
        rng, park = self.random, self.park
        headroom = park.server.context.site.headroom
        self.building_amps, self.silent, self.temporary_amps = 0, False, None
        headroom.remove_limit("grid")
        for car in self.cars:
            if not car.online:
                car.online = True
                await park.connect(car.charger, boot=False)
        car = max(self.cars, key=lambda car: (car.amps, rng.random()))
        match rng.choice(["limit", "meter", "building", "offline", "deaf", "none", "none", "none"]):
            case "limit":
                self.temporary_amps = rng.choice([0, 8])
                headroom.set_limit(
                    TemporaryLimit(id="grid", amps=self.temporary_amps, starts=park.clock())
                )
            case "meter":
                self.silent = True
            case "building":
                self.building_amps = self.ratings["main"] - rng.choice([3, 9])
            case "offline":
                car.online = False
                await car.charger.disconnect()
            case "deaf" if not any(other.deaf for other in self.cars):
                car.deaf, car.charger.accepts = True, lambda profile: False
                car.charger.held.clear()
                await car.charger.boot()

    async def _put(self, path, **body):
        response = await self.park.http.put(f"/api/v1/{path}", json=body)
        assert response.is_success, response.text
