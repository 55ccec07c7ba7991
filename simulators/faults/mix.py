"""Deal faults out to chargers by a seed, and make them strike while the chargers run."""

import asyncio
import random
from collections import Counter
from collections.abc import Callable, Collection, Coroutine, Iterable
from copy import deepcopy
from functools import partial
from typing import Any

from simulators.chargers.engine import Charger
from simulators.faults.kinds import DISOBEDIENT, SHARES
from simulators.faults.quirks import QUIRKS, Firmware
from simulators.faults.refusals import REFUSALS
from simulators.faults.stacks import STACKS, Stack
from simulators.faults.wire import FaultyWire, Habits
from simulators.meter import SiteMeter

_CLOCK_OFFSETS_S = (-3 * 86_400, -7200, -600, -45, -25, 25, 45, 600, 3600, 7200)
_QUIRKS_EACH = 3
_REPEATERS = 0.3
_STACK_CHANCE = 0.6
_IDLE_CHANCE = 0.1


class _BothMeters(SiteMeter):
    """Stands between an obedient charger and the site's meter, and tells a second one too."""

    def __init__(self, *meters: SiteMeter) -> None:
        super().__init__()
        self._meters = meters

    def record(self, *arguments: Any, **named: Any) -> None:
        for meter in self._meters:
            meter.record(*arguments, **named)


class Faults:
    """Make it before any car comes. `pace_s` is the mean time between outages of one kind."""

    def __init__(
        self,
        chargers: Iterable[Charger],
        meter: SiteMeter,
        kinds: Collection[str],
        *,
        seed: int,
        pace_s: float = 4 * 3600,
    ) -> None:
        self._chargers = {charger.spec.id: charger for charger in chargers}
        self._seed = seed
        self._pace_s = pace_s
        self.counts = Counter({kind: 0 for kind in SHARES if kind in kinds})
        """How often each kind has struck."""
        self.dealt: dict[str, set[str]] = {name: set() for name in self._chargers}
        """The kinds that each charger has."""
        self.habits: dict[str, Habits] = {}
        self.obedient_meter = deepcopy(meter)
        """The same fuses, with only the chargers that obey behind them."""
        for kind in self.counts:
            count = max(1, round(SHARES[kind] * len(self._chargers)))
            for name in self._rng(kind).sample(list(self._chargers), count):
                self.dealt[name].add(kind)
        for name, charger in self._chargers.items():
            self._afflict(charger, self.dealt[name])
            if name not in self.disobedient:
                charger.station.meter = _BothMeters(meter, self.obedient_meter)

    @property
    def disobedient(self) -> list[str]:
        return [name for name, kinds in self.dealt.items() if kinds & DISOBEDIENT]

    async def run(self) -> None:
        """Strike until cancelled. Then links come back, so that backlogs can be delivered."""
        strikes: dict[str, Callable[[Charger, random.Random], Coroutine[Any, Any, None]]] = {
            "drops": self._drop,
            "reboots": partial(self._reboot, keep_profiles=True),
            "forgetting": partial(self._reboot, keep_profiles=False),
            "ignoring": self._ignore,
            "clocks": self._keep_wrong_time,
        }
        try:
            async with asyncio.TaskGroup() as group:
                for name, kinds in self.dealt.items():
                    for kind in sorted(kinds & strikes.keys()):
                        charger, rng = self._chargers[name], self._rng(kind, name)
                        group.create_task(strikes[kind](charger, rng))
                await asyncio.Event().wait()
        finally:
            for habits in self.habits.values():
                habits.loses = habits.slow = False

    def _rng(self, *purpose: str) -> random.Random:
        return random.Random(f"{self._seed} {' '.join(purpose)}")

    def _afflict(self, charger: Charger, kinds: set[str]) -> None:
        name = charger.spec.id
        if "clocks" in kinds:
            self.counts["clocks"] += 1
            charger.set_clock(self._rng("offset", name).choice(_CLOCK_OFFSETS_S))
        if "stacks" in kinds:
            rng = self._rng("stack", name)
            names = {
                n
                for n, fits in STACKS.items()
                if fits(charger.spec) and rng.random() < _STACK_CHANCE
            }
            if kinds & {"losses", "slow"}:  # Its bills would depend on one call getting through.
                names.discard("bare starts and ends")
            Stack(charger, names, self.counts)
        if not kinds & {"losses", "slow", "quirks", "refusals"}:
            return
        rng = self._rng("wire", name)
        quirks = rng.sample(list(QUIRKS), _QUIRKS_EACH) if "quirks" in kinds else []
        refusals = [form for form in REFUSALS if form != "amps only" or not charger.spec.dc]
        habits = self.habits[name] = Habits(
            rng=rng,
            firmware=Firmware(rng, epoch=charger.own_time()),
            counts=self.counts,
            loses="losses" in kinds,
            slow="slow" in kinds,
            quirks=tuple(quirk for quirk in QUIRKS if quirk in quirks),
            repeats_starts="quirks" in kinds and rng.random() < _REPEATERS,
            refusal=rng.choice(refusals) if "refusals" in kinds else None,
        )
        charger.wire = lambda socket: FaultyWire(socket, habits)

    async def _wait(self, rng: random.Random, paces: float = 1.0) -> None:
        await asyncio.sleep(rng.expovariate(1 / (paces * self._pace_s)))

    async def _wait_to_strike(self, charger: Charger, rng: random.Random, paces: float) -> None:
        """An empty charger is mostly spared, as little can go wrong there."""
        while True:
            await self._wait(rng, paces)
            if rng.random() < _IDLE_CHANCE or charger.visits:
                return

    async def _drop(self, charger: Charger, rng: random.Random) -> None:
        """Half of the drops are a blink, and the others last a quarter of the pace on average."""
        step_s = min(120.0, self._pace_s / 100)  # In steps, so that the outage ends with the run.
        while True:
            await self._wait_to_strike(charger, rng, 1)
            self.counts["drops"] += 1
            charger.go_offline()
            away_s = rng.choice((0.0, rng.expovariate(4 / self._pace_s)))
            for _ in range(int(away_s / step_s)):
                charger.go_offline(step_s * 1.01)
                await asyncio.sleep(step_s)

    async def _reboot(self, charger: Charger, rng: random.Random, *, keep_profiles: bool) -> None:
        while True:
            await self._wait_to_strike(charger, rng, 2)
            self.counts["reboots" if keep_profiles else "forgetting"] += 1
            charger.reboot(keep_profiles)

    async def _ignore(self, charger: Charger, rng: random.Random) -> None:
        while True:
            self.counts["ignoring"] += 1
            charger.ignore_profiles()
            await self._wait(rng)
            charger.ignore_profiles(False)
            await self._wait(rng)

    async def _keep_wrong_time(self, charger: Charger, rng: random.Random) -> None:
        """Half of the wrong clocks jump to the right time at some point."""
        if rng.random() < 0.5:
            await self._wait(rng, 2)
            charger.set_clock(0)
