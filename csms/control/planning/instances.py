"""The mechanism that takes new sessions, and earlier ones that still serve their own."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson
import structlog

from csms.config import Settings
from csms.config.model import EARLIER_DEFAULT_MECHANISM
from csms.control.planning.claims import Claim
from csms.control.planning.process import MechanismHost
from csms.site.active_sessions import ActiveSessions
from csms.site.alerts import Alerts
from csms.site.records import Journal
from csms.site.sessions import Session
from mechanisms import registry

log = structlog.get_logger()

NOTE = "mechanisms"
MAX_INSTANCES = 8
"""Each has a process of its own."""

HostFactory = Callable[[str, Mapping[str, Any]], MechanismHost]
"""Makes a planner for a mechanism's name and options."""


class TooManyChanges(Exception):
    """Too many earlier mechanisms still have sessions."""


@dataclass(slots=True, kw_only=True, eq=False)
class MechanismInstance:
    """One mechanism with one set of options, and all that it remembers."""

    key: str
    """Names its memory and its sessions' reports. These mean something at one slot length only."""
    name: str
    options: dict[str, Any]
    planner: MechanismHost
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


def _as_stored(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return dict(orjson.loads(orjson.dumps({"name": name, "options": options})))


class MechanismInstances:
    """The current one is that of the settings, or one that an earlier release stored as chosen."""

    def __init__(
        self,
        planners: HostFactory,
        notes: Mapping[str, str],
        *,
        config: Settings,
        sessions: ActiveSessions,
        alerts: Alerts,
        journal: Journal,
    ) -> None:
        self._sessions = sessions
        self._alerts = alerts
        self._journal = journal
        self.planners = planners
        self._slot = f"{config.site.slot:g}s"
        self._configured = _as_stored(config.site.mechanism, config.mechanism)
        stored = orjson.loads(notes.get(NOTE, "{}"))
        self._changes: int = stored.get("changes", 0)
        self.all: list[MechanismInstance] = []
        """Oldest first. The last is the current one."""
        wanted, before = self._configured, stored.get("configured")
        # A new default is no change to a file that names no mechanism, and undoes no other choice.
        named = "mechanism" in config.site.model_fields_set
        unchanged = before in (
            wanted,
            None if named else wanted | {"name": EARLIER_DEFAULT_MECHANISM},
        )
        for entry in stored.get("regimes") or self._from_reports():
            try:
                check_mechanism(entry["name"], entry["options"])
            except ValueError as error:
                log.warning("a stored mechanism cannot run", name=entry["name"], cause=str(error))
                wanted = self._configured
                continue
            if before is not None and unchanged:
                chosen = {"name": entry["name"], "options": entry["options"]} != before
                wanted = entry if chosen else self._configured
            if entry["key"].partition("#")[0].endswith(f"/{self._slot}"):
                self._add(**entry, memory=notes.get(entry["key"], "{}"))
        self._succeed(wanted["name"], wanted["options"])

    @property
    def current(self) -> MechanismInstance:
        return self.all[-1]

    @property
    def as_configured(self) -> bool:
        return {"name": self.current.name, "options": self.current.options} == self._configured

    def of(self, session: Session) -> MechanismInstance:
        """A session stays with the mechanism that it first met."""
        key = session.report.mechanism if session.report else None
        return next((instance for instance in self.all if instance.key == key), self.current)

    def sessions(self, instance: MechanismInstance) -> int:
        return sum(self.of(session) is instance for session in self._sessions.by_bay.values())

    def follow(self, config: Settings) -> None:
        """For sessions that start from now on."""
        wanted = _as_stored(config.site.mechanism, config.mechanism)
        if wanted != self._configured:
            self._configured = wanted
            self._succeed(**wanted)

    def check_room(self, name: str, options: Mapping[str, Any]) -> None:
        """Raises `TooManyChanges`."""
        same = _as_stored(name, options) == _as_stored(self.current.name, self.current.options)
        if (
            not same
            and sum(bool(self.sessions(instance)) for instance in self.all) >= MAX_INSTANCES
        ):
            raise TooManyChanges(
                f"{MAX_INSTANCES} mechanisms have running sessions; wait until one has none"
            )

    def retire(self) -> list[MechanismInstance]:
        """Drop the earlier ones whose last session has ended. The caller closes their planners."""
        done = [instance for instance in self.all[:-1] if not self.sessions(instance)]
        for instance in done:
            self.all.remove(instance)
            self._journal.note(instance.key, "{}")
            self._alerts.end("mechanism", instance.name)
        if done:
            self._store()
        return done

    def _from_reports(self) -> list[dict[str, Any]]:
        """For a database that has no list of instances: those that its running sessions name."""
        own = f"{self._configured['name']}/{self._slot}"
        keys = {s.report.mechanism for s in self._sessions.by_bay.values() if s.report} - {own}
        earlier = [{"key": k, "name": k.rpartition("/")[0], "options": {}} for k in sorted(keys)]
        return [*earlier, {"key": own, **self._configured}]

    def _succeed(self, name: str, options: dict[str, Any]) -> None:
        last = self.all[-1] if self.all else None
        if last is None or (last.name, last.options) != (name, options):
            self._changes += 1
            # With only its options changed, a mechanism keeps what it has learned of demand.
            memory = last.memory if last and last.name == name else "{}"
            self._add(f"{name}/{self._slot}#{self._changes}", name, options, memory)
            self._journal.note(self.current.key, memory)
        self._store()

    def _add(self, key: str, name: str, options: dict[str, Any], memory: str) -> None:
        planner = self.planners(name, options)
        self.all.append(
            MechanismInstance(key=key, name=name, options=options, planner=planner, memory=memory)
        )

    def _store(self) -> None:
        instances = [{"key": r.key, "name": r.name, "options": r.options} for r in self.all]
        state = {"configured": self._configured, "changes": self._changes, "regimes": instances}
        self._journal.note(NOTE, orjson.dumps(state).decode())
