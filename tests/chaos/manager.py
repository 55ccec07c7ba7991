"""A manager who keeps changing limits, circuits and chargers over HTTP while cars charge."""

import asyncio
import random
from collections import Counter
from copy import deepcopy
from dataclasses import dataclass

import httpx

from simulators.meter import MAIN
from tests.chaos.sites import COMMISSIONING_S, DAY_S, START

CHANGES_A_DAY = 5
_BUSY_S = 5 * 3600
_RETRY_S, _LOOK_S = 60, 300


@dataclass
class Layout:
    """The electrical settings, in the shape of site.toml."""

    site: dict
    circuits: list
    chargers: dict

    @classmethod
    def of(cls, config):
        return cls(
            config.site.model_dump(include={"limit_amps", "limit_kw", "export_limit_kw"}),
            [circuit.model_dump(exclude_none=True) for circuit in config.circuits],
            {
                charger.id: charger.model_dump(exclude_none=True, exclude_unset=True)
                for charger in config.chargers
            },
        )

    @property
    def circuit_ids(self):
        return [MAIN, *(circuit["id"] for circuit in self.circuits)]

    def as_patch(self):
        chargers = list(self.chargers.values())
        return {"site": self.site, "circuits": self.circuits, "chargers": chargers}


class Manager:
    def __init__(self, site, layout, fuses, client, clock):
        self._site, self._layout, self._fuses = site, layout, fuses
        self._client, self._clock = client, clock
        self._rng = random.Random(f"manager {site.seed}")
        self._specs = {spec.id: spec for spec in site.scenario.chargers}
        self._lends = any(stay.battery for stay in site.scenario.stays)
        """Discharge needs room for a charger's whole rating, so its limits stay high."""
        self._before = None
        """The layout that undoing the last change would bring back."""
        self._circuits_added = 0
        self.counts, self.problems = Counter(), []

    async def run(self):
        kinds = [
            *(self._site_limit, self._site_limit, self._circuit_limit, self._add_circuit),
            *(self._move_circuit, self._remove_circuit, self._move_charger, self._cap_charger),
            *(self._replace_charger, self._undo),
        ]
        for day in range(self._site.days):
            opens = START + day * DAY_S + COMMISSIONING_S
            for after_s in sorted(
                self._rng.uniform(1800, 0.7 * _BUSY_S) for _ in range(CHANGES_A_DAY)
            ):
                await asyncio.sleep(opens + after_s - self._clock())
                await self._until_a_car_draws(by=opens + _BUSY_S)
                layout, request = deepcopy(self._layout), None
                while request is None:
                    kind = self._rng.choice(kinds)
                    request = kind(layout)
                self.counts[f"changes: {kind.__name__.strip('_').replace('_', ' ')}"] += 1
                await self._make(layout, request)

    async def _until_a_car_draws(self, by):
        for _ in range(int((by - self._clock()) / _LOOK_S)):
            if self._fuses[0].carry_current():
                return
            await asyncio.sleep(_LOOK_S)

    async def _make(self, layout, request):
        """If the answer is lost, it sets the whole layout until the server confirms that."""
        for fuses in self._fuses:
            fuses.asking_for(layout)
        before = self._layout if layout != self._layout else None
        while not await self._succeeds(request):
            await asyncio.sleep(_RETRY_S)
            request, before = self._patch(layout.as_patch()), None
        self._before, self._layout = before, layout
        for fuses in self._fuses:
            fuses.confirmed(layout)

    async def _succeeds(self, request):
        try:
            answer = await request()
        except httpx.HTTPError:
            return False
        if answer.status_code == 409 and answer.url.path.endswith("/replace"):
            self.counts["changes refused: a car would go on charging"] += 1
        elif not answer.is_success and answer.status_code != 503:
            self.problems.append(f"error: {answer.url.path}: {answer.status_code} {answer.text}")
        return answer.status_code != 503

    def _patch(self, body):
        return lambda: self._client.patch("/api/v1/settings", json=body)

    def _put(self, entry):
        return lambda: self._client.put(f"/api/v1/chargers/{entry['id']}", json=entry)

    def _amps(self):
        """Never less than the defaults of a standing charger, which the server would refuse."""
        if self._lends:
            return self._rng.choice((20, 25, 30))
        return self._rng.choice(
            (13, 16, 20, 25, 30) + (7, 10, 10) * (not self._site.standing_charger)
        )

    def _site_limit(self, layout):
        in_amps = self._site.standing_charger or self._lends
        kw = None if in_amps else self._rng.choice((None, None, 5, 9, 11))
        layout.site = {
            "limit_amps": None if kw and self._rng.random() < 0.3 else self._amps(),
            "limit_kw": kw,
            "export_limit_kw": self._rng.choice((None, 0, 5, 11)),
        }
        return self._patch({"site": layout.site})

    def _circuit_limit(self, layout):
        if not layout.circuits:
            return None
        self._rng.choice(layout.circuits)["limit_amps"] = self._amps()
        return self._patch({"circuits": layout.circuits})

    def _add_circuit(self, layout):
        self._circuits_added += 1
        name, parent = f"new-{self._circuits_added}", self._rng.choice(layout.circuit_ids)
        layout.circuits.append({"id": name, "parent": parent, "limit_amps": self._amps()})
        for entry in self._rng.sample(list(layout.chargers.values()), 2):
            entry["circuit"] = name
        return self._patch(layout.as_patch())

    def _move_circuit(self, layout):
        """Parents stay before their children in the list, so no circuit comes to feed itself."""
        if len(layout.circuits) < 2:
            return None
        place = self._rng.randrange(1, len(layout.circuits))
        circuit = layout.circuits[place]
        others = [name for name in layout.circuit_ids[: place + 1] if name != circuit["parent"]]
        circuit["parent"] = self._rng.choice(others)
        return self._patch({"circuits": layout.circuits})

    def _remove_circuit(self, layout):
        if not layout.circuits:
            return None
        gone = layout.circuits.pop(self._rng.randrange(len(layout.circuits)))
        for key, tables in (("parent", layout.circuits), ("circuit", layout.chargers.values())):
            for table in (table for table in tables if table[key] == gone["id"]):
                table[key] = gone["parent"]
        return self._patch(layout.as_patch())

    def _move_charger(self, layout):
        entry = self._rng.choice(list(layout.chargers.values()))
        if not (others := [name for name in layout.circuit_ids if name != entry["circuit"]]):
            return None
        entry["circuit"] = self._rng.choice(others)
        return self._put(entry)

    def _cap_charger(self, layout):
        """Not one that may read a negative limit as none, and so give what its hardware can."""
        entry = self._rng.choice(list(layout.chargers.values()))
        spec = self._specs[entry["id"]]
        if spec.dc or spec.negative_limits:
            return None
        entry["max_amps"] = self._rng.choice((8, 12, spec.max_amps))
        return self._put(entry)

    def _replace_charger(self, layout):
        """The server forgets it, and it comes back. It is not off, and the manager says so."""
        name = self._rng.choice(list(layout.chargers))
        if name == self._site.standing_charger:  # Its default would let a car charge meanwhile.
            return None
        path = f"/api/v1/chargers/{name}/replace?switched_off=false"
        return lambda: self._client.post(path, json={"by": name})

    def _undo(self, layout):
        if self._before is None:
            return None
        vars(layout).update(vars(deepcopy(self._before)))

        async def undo():
            changes = (await self._client.get("/api/v1/settings/changes")).raise_for_status()
            latest = changes.json()["items"][0]["id"]
            return await self._client.post(f"/api/v1/settings/changes/{latest}/undo")

        return undo
