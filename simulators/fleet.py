"""Chargers with an endless stream of short visits, to try any central system with."""

import asyncio
import random
from collections.abc import Callable, Collection, Sequence
from itertools import cycle
from typing import Any

from simulators.car import Car
from simulators.carpark import connected
from simulators.chargers.engine import Charger
from simulators.chargers.messages import Visit
from simulators.chargers.spec import ChargerSpec
from simulators.chargers.tally import Tally
from simulators.faults.mix import Faults
from simulators.meter import SiteMeter
from simulators.workplace import draw_car

_FAULT_PACE_S = 300
TRIAL_STAY_S = 180
_LOOK_S = 1
_TAP_AGAIN_S = 5
_NEXT_CAR_S = 15


class Unreachable(Exception):
    """No charger could connect. The message says what the first one met."""


class Fleet:
    """Three-phase 32 A chargers named SIM-001 and up, which take the versions in turn.

    With `try_out` they suit a person who plays the driver. The first has a car without a card, which
    waits for a remote start. The others' cards have numbers like real ones, and are shown again until
    they are accepted. Each car leaves when its session is stopped, or after a short stay.
    """

    def __init__(
        self,
        size: int,
        versions: Sequence[str],
        *,
        clock: Callable[[], float],
        password: str | None = None,
        seed: int = 0,
        faults: Collection[str] = (),
        try_out: bool = False,
    ) -> None:
        self.clock = clock
        self.seed = seed
        self.try_out = try_out
        self.tally = Tally()
        self.meter = SiteMeter()
        specs = (
            ChargerSpec(id=f"SIM-{n + 1:03}", version=version, password=password)
            for n, version in zip(range(size), cycle(versions))
        )
        self.chargers = [
            Charger(spec, clock=clock, meter=self.meter, tally=self.tally) for spec in specs
        ]
        self.faults = Faults(self.chargers, self.meter, faults, seed=seed, pace_s=_FAULT_PACE_S)

    async def run(self, url: str, duration_s: float | None = None) -> None:
        """Run for that long, or until cancelled. Either way, cars unplug and sessions end."""
        # A faulty charger may first have to wait out a lost answer, and connect again.
        async with connected(self.chargers, url, patience_s=60 if self.faults.counts else 5):
            reached = await self._first_contact()
            if reached:
                await self._host_cars(duration_s)
        if not reached:
            raise Unreachable(self.chargers[0].trouble)

    def card(self, charger: Charger) -> str | None:
        """That of each car at this charger. `None` if they wait for a remote start."""
        if not self.try_out:
            return charger.spec.id.replace("SIM", "TAG")
        if charger is self.chargers[0]:
            return None
        # Seven different digits, so that it never looks like a number that could be guessed.
        digits = random.Random(f"{self.seed} card {charger.spec.id}").sample("123456789", 7)
        return "{}{}{}C{}{}{}{}".format(*digits)

    def summary(self) -> dict[str, Any]:
        tally = self.tally
        return {
            "chargers": len(self.chargers),
            "accepted": sum(charger.accepted for charger in self.chargers),
            "sessions": tally.transactions.total(),
            "ocpp_versions": sorted(tally.transactions),
            "energy_kwh": round(self.meter.energy_kwh(self.clock()), 3),
            "peak_kw": round(self.meter.peak_kw, 3),
            "profiles_accepted": tally.profiles_accepted,
            "profiles_rejected": tally.profiles_rejected,
            "tags_refused": tally.tags_refused,
            "call_errors": tally.call_errors,
            "violations": tally.violations,
            "faults": dict(self.faults.counts),
            "disobedient": self.faults.disobedient,
            "notes": tally.notes,
        }

    async def _first_contact(self) -> bool:
        """Wait until one charger is through, or all have failed."""
        while not any(charger.online or charger.registration for charger in self.chargers):
            if all(charger.trouble is not None for charger in self.chargers):
                return False
            await asyncio.sleep(0.05)
        return True

    async def _host_cars(self, duration_s: float | None) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(self._host(charger)) for charger in self.chargers]
                tasks.append(group.create_task(self.faults.run()))
                if duration_s is not None:
                    await asyncio.sleep(duration_s)
                    for task in tasks:
                        task.cancel()
        finally:
            for charger in self.chargers:
                for connector in list(charger.visits):
                    charger.unplug(connector)

    async def _host(self, charger: Charger) -> None:
        rng = random.Random(f"{self.seed} {charger.spec.id}")
        while not charger.accepted:  # noqa: ASYNC110 (a driver looks at the light now and then)
            await asyncio.sleep(0.5)
        await asyncio.sleep(rng.uniform(2, 5))
        card = self.card(charger)
        while self.try_out or card is None:
            await _trial_visit(charger, card)
        while True:
            car, stay_s = draw_car(rng, charger.spec), rng.uniform(120, 600)
            departure = self.clock() + stay_s if car.tells_soc else None
            charger.plug(1, car, card, departure)
            await asyncio.sleep(stay_s)
            charger.unplug(1)
            await asyncio.sleep(rng.uniform(5, 30))


async def _trial_visit(charger: Charger, card: str | None) -> None:
    car = Car(capacity_kwh=60, arrival_kwh=20, target_kwh=60)
    charger.station.plug(1, car, charger.now())
    charger.visits[1] = Visit(connector=1, car=car, tag=card or "", stopped=True)
    charger.settle()
    while not charger.running(1):
        if card is not None and charger.online:
            charger.visits[1] = Visit(connector=1, car=car, tag=card)
            charger.announce()
        await asyncio.sleep(_LOOK_S if card is None else _TAP_AGAIN_S)
    leaves = charger.now() + TRIAL_STAY_S
    while charger.running(1) and charger.now() < leaves:  # noqa: ASYNC110 (as a driver would look)
        await asyncio.sleep(_LOOK_S)
    charger.unplug(1)
    await asyncio.sleep(_NEXT_CAR_S)
