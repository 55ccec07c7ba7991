"""Hold the server's promises against what the simulated cars have really had."""

import asyncio
from dataclasses import dataclass, field
from datetime import datetime

from simulators.api import Api
from simulators.carpark import CarPark

TOLERANCE_KWH = 0.02
FIRM_AFTER_SECONDS = 1800
"""Until the car's power is measured, a promise assumes its charger's. Later it may not fall."""


@dataclass(slots=True)
class Promises:
    """Those that fell due with the car still there."""

    kept: int = 0
    declined: int = 0
    """The car was full, or had slowed by itself and was offered all that it would take."""
    broken: list[str] = field(default_factory=list)

    async def watch(self, park: CarPark, api: Api, slot_seconds: float) -> None:
        highest: dict[tuple[int, float], float] = {}
        while True:
            due = (park.clock() + 1) // slot_seconds * slot_seconds + slot_seconds
            await asyncio.sleep(due - 0.01 - park.clock())
            if not park.parked:
                continue
            for session in await api.all_of("sessions", state="active"):
                promise = session["promise"]
                if promise is None:
                    continue
                key = session["id"], _seconds(promise["by"])
                if due >= min(key[1], _seconds(session["started_at"]) + FIRM_AFTER_SECONDS):
                    highest[key] = max(highest.get(key, 0.0), promise["kwh"])
                if key[1] == due:
                    self._judge(park, session["charger"], session["connector"], highest.pop(key))

    def _judge(self, park: CarPark, charger: str, number: int, promised_kwh: float) -> None:
        if (stay := park.parked.get((charger, number))) is None:
            return
        kwh = park.chargers[charger].station.connectors[number].taken_kwh(park.clock())
        car = stay.car
        tapering = car.arrival_kwh + kwh > car.capacity_kwh * car.taper_from
        if kwh >= promised_kwh - TOLERANCE_KWH:
            self.kept += 1
        elif car.is_satisfied(car.arrival_kwh + kwh) or tapering:
            self.declined += 1
        else:
            self.broken.append(f"{charger}/{number} had {kwh:.2f} of {promised_kwh:.2f} kWh")


def _seconds(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp()
