"""Hold the simulated hardware to limits and circuits that change while it runs.

Nothing here asks the server. A new fuse binds in full once each charger behind it has been
connected for long enough to acknowledge a cut. Until then the chargers that it shares with the
fuse before it are held to the higher of the two limits.
"""

import asyncio
import math
from dataclasses import dataclass

from simulators.meter import MAIN, Circuit, Load

PROMPT_S, TROUBLED_S = 30, 900
"""How long a charger needs on one connection: with a sound link, and if it loses or refuses calls."""
_TROUBLES = {"losses", "slow", "refusals", "stacks"}
_LOOK_S = 10
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Fuse:
    chargers: frozenset[str] = frozenset()
    amps: float = math.inf
    kw: float = math.inf
    export_kw: float = math.inf

    def loosened_by(self, other):
        """What holds whichever of the two is in force."""
        limits = (max(getattr(self, n), getattr(other, n)) for n in ("amps", "kw", "export_kw"))
        return Fuse(self.chargers & other.chargers, *limits)


def fuses_of(layout, specs):
    """By name. A charger's `max_amps` is one more, on all of its connectors together."""
    parents = {circuit["id"]: circuit["parent"] for circuit in layout.circuits}

    def is_behind(circuit, fuse):
        return circuit == fuse or (circuit != MAIN and is_behind(parents[circuit], fuse))

    fuses = {}
    for table in ({"id": MAIN, **layout.site}, *layout.circuits):
        fuses[table["id"]] = Fuse(
            frozenset(
                n for n, c in layout.chargers.items() if is_behind(c["circuit"], table["id"])
            ),
            *(
                math.inf if table.get(key) is None else table[key]
                for key in ("limit_amps", "limit_kw", "export_limit_kw")
            ),
        )
    for name, entry in layout.chargers.items():
        if "max_amps" in entry:
            fuses[name] = Fuse(frozenset([name]), entry["max_amps"] * specs[name].connectors)
    return fuses


class Fuses:
    """It takes over the meter of these chargers, and notes overloads there."""

    def __init__(self, meter, chargers, faults, site, layout, clock):
        self._chargers = {charger.spec.id: charger for charger in chargers}
        self._specs = {spec.id: spec for spec in site.scenario.chargers}
        self._needs_s = {
            name: TROUBLED_S if kinds & _TROUBLES else PROMPT_S
            for name, kinds in faults.dealt.items()
        }
        self._clock = clock
        self._binding = fuses_of(layout, self._specs)
        self._coming = {}
        """Each with the chargers that it still waits for, and whether it was overloaded at first."""
        self._news = asyncio.Event()
        self._over = set()
        self.cuts = 0
        """How often a new fuse came to bind that was overloaded when it was set."""

        self._meter = meter
        meter.export_limit_kw = math.inf
        meter.circuits = {name: Circuit(name) for name in (MAIN, *self._chargers)}
        owners = {
            connector: name
            for name, charger in self._chargers.items()
            for connector in charger.station.connectors.values()
        }
        record = meter.record

        def by_charger(source, flow, wiring, _circuit, volts):
            record(source, flow, wiring, owners[source], volts)
            self._judge(flow.start)

        meter.record = by_charger

    def asking_for(self, layout):
        """From now on the server may go by this layout."""
        self._binding = {
            name: fuse.loosened_by(self._binding.get(name, Fuse()))
            for name, fuse in fuses_of(layout, self._specs).items()
        }
        self._coming = {}

    def confirmed(self, layout):
        now = self._clock()
        for name, fuse in fuses_of(layout, self._specs).items():
            if fuse != self._binding[name]:
                waiting = dict.fromkeys(fuse.chargers & self._chargers.keys(), (None, now))
                self._coming[name] = fuse, waiting, bool(self._overloads(name, fuse, now))
        self._news.set()

    def carry_current(self):
        return any(self._meter.load(self._clock(), MAIN, sign).kw for sign in (1, -1))

    async def run(self):
        while True:
            await self._news.wait()
            self._look(self._clock())
            if not self._coming:
                self._news.clear()
            await asyncio.sleep(_LOOK_S)

    def _look(self, now):
        for name, (fuse, waiting, needed_a_cut) in list(self._coming.items()):
            for charger, (link, since) in list(waiting.items()):
                present = self._chargers[charger]._connection
                if not self._chargers[charger].online or present is not link:
                    waiting[charger] = present, now
                elif now >= since + self._needs_s[charger]:
                    del waiting[charger]
            if not waiting:
                self._binding[name] = fuse
                self.cuts += needed_a_cut
                del self._coming[name]
                self._judge(now)

    def _judge(self, now):
        over = {
            (name, load.kw > 0): load
            for name, fuse in self._binding.items()
            for load in self._overloads(name, fuse, now)
        }
        self._meter.overloads += [load for key, load in over.items() if key not in self._over]
        self._over = set(over)

    def _overloads(self, name, fuse, now):
        """Charging and discharge are each held against it alone."""
        found = []
        for sign in (1, -1):
            parts = [self._meter.load(now, n, sign) for n in fuse.chargers & self._chargers.keys()]
            kw = sum(part.kw for part in parts)
            amps = tuple(sum(part.amps[line] for part in parts) for line in range(3))
            excess = abs(kw) - fuse.kw, max(map(abs, amps)) - fuse.amps, -kw - fuse.export_kw
            if max(excess) > _ROUNDING:
                found.append(Load(now, kw, amps, name))
        return found
