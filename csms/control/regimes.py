"""The mechanism that takes new sessions, and earlier ones that still serve their own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson
import structlog

from csms.control.claims import Claim
from csms.control.planner import Planner
from csms.site.sessions import Session
from csms.site.site import Site
from mechanisms import registry

log = structlog.get_logger()

NOTE = "mechanisms"
MAX_REGIMES = 8
"""Each has a process of its own."""

Planners = Callable[[str, Mapping[str, Any]], Planner]
"""Makes a planner for a mechanism's name and options."""


class TooManyChanges(Exception):
    """Too many earlier mechanisms still have sessions."""


@dataclass(slots=True, kw_only=True, eq=False)
class Regime:
    """One mechanism with one set of options, and all that it remembers."""

    key: str
    """Names its memory and its sessions' legs. These mean something at one slot length only."""
    name: str
    options: dict[str, Any]
    planner: Planner
    memory: str = "{}"
    retry_at: float = -math.inf
    claims: list[Claim] = field(default_factory=list)
    """What its last plan takes."""


def check_mechanism(name: str, options: Mapping[str, Any]) -> None:
    """Raises `ValueError`, with a message for the operator."""
    if registry.lookup(name).hindsight:
        raise ValueError(f"{name} needs to know the future, so it cannot run a site")
    try:
        registry.create(name, options)
        orjson.dumps(options)
    except (TypeError, ArithmeticError) as error:
        raise ValueError(f"options: {error}") from None


class Regimes:
    """The latest word holds: a choice made here, or a change in site.toml since."""

    def __init__(self, site: Site, planners: Planners, notes: Mapping[str, str]) -> None:
        self._site = site
        self.planners = planners
        self._slot = f"{site.config.site.slot:g}s"
        name, options = site.config.site.mechanism, site.config.mechanism
        as_stored = orjson.dumps({"name": name, "options": options})
        self._configured: dict[str, Any] = orjson.loads(as_stored)
        stored = orjson.loads(notes.get(NOTE, "{}"))
        self._changes: int = stored.get("changes", 0)
        self.all: list[Regime] = []
        """Oldest first. The last is the current one."""
        wanted = self._configured
        for entry in stored.get("regimes") or self._from_legs():
            try:
                check_mechanism(entry["name"], entry["options"])
            except ValueError as error:
                log.warning("a stored mechanism cannot run", name=entry["name"], cause=str(error))
                wanted = self._configured
                continue
            if stored.get("configured") == self._configured:
                wanted = entry
            if entry["key"].partition("#")[0].endswith(f"/{self._slot}"):
                self._add(**entry, memory=notes.get(entry["key"], "{}"))
        self._succeed(wanted["name"], wanted["options"])

    @property
    def current(self) -> Regime:
        return self.all[-1]

    @property
    def as_configured(self) -> bool:
        return {"name": self.current.name, "options": self.current.options} == self._configured

    def of(self, session: Session) -> Regime:
        """A session stays with the mechanism that it first met."""
        key = session.bill.leg.mechanism
        return next((regime for regime in self.all if regime.key == key), self.current)

    def sessions(self, regime: Regime) -> int:
        return sum(self.of(session) is regime for session in self._site.bays.values())

    def change(self, name: str, options: Mapping[str, Any]) -> None:
        """Raises `ValueError` or `TooManyChanges`."""
        check_mechanism(name, options)
        same = (name, options) == (self.current.name, self.current.options)
        if not same and sum(bool(self.sessions(regime)) for regime in self.all) >= MAX_REGIMES:
            raise TooManyChanges(
                f"{MAX_REGIMES} mechanisms have running sessions; wait until one has none"
            )
        self._succeed(name, dict(options))

    def retire(self) -> list[Regime]:
        """Drop the earlier ones whose last session has ended. The caller closes their planners."""
        done = [regime for regime in self.all[:-1] if not self.sessions(regime)]
        for regime in done:
            self.all.remove(regime)
            self._site.journal.note(regime.key, "{}")
            self._site.alerts.end("mechanism", regime.name)
        if done:
            self._store()
        return done

    def _from_legs(self) -> list[dict[str, Any]]:
        """For a database that has no list of regimes: those that its running sessions name."""
        own = f"{self._configured['name']}/{self._slot}"
        keys = {session.bill.leg.mechanism or own for session in self._site.bays.values()} - {own}
        earlier = [{"key": k, "name": k.rpartition("/")[0], "options": {}} for k in sorted(keys)]
        return [*earlier, {"key": own, **self._configured}]

    def _succeed(self, name: str, options: dict[str, Any]) -> None:
        last = self.all[-1] if self.all else None
        if last is None or (last.name, last.options) != (name, options):
            self._changes += 1
            # With only its options changed, a mechanism keeps what it has learned of demand.
            memory = last.memory if last and last.name == name else "{}"
            self._add(f"{name}/{self._slot}#{self._changes}", name, options, memory)
            self._site.journal.note(self.current.key, memory)
        self._store()

    def _add(self, key: str, name: str, options: dict[str, Any], memory: str) -> None:
        planner = self.planners(name, options)
        self.all.append(Regime(key=key, name=name, options=options, planner=planner, memory=memory))

    def _store(self) -> None:
        regimes = [{"key": r.key, "name": r.name, "options": r.options} for r in self.all]
        state = {"configured": self._configured, "changes": self._changes, "regimes": regimes}
        self._site.journal.note(NOTE, orjson.dumps(state).decode())
