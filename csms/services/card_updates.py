"""Keep chargers' caches and local lists in step with the cards."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import structlog
from pydantic import TypeAdapter

from csms.ocpp.connection import OcppConnection
from csms.ocpp.operations.operations import Operations
from csms.ocpp.operations.results import OperationError
from csms.people.tags import Tags
from csms.site.access import Access, Permit
from csms.site.bus import EventBus
from csms.site.changes import ChargerConnected
from csms.site.records import Journal, StoreError
from csms.site.registry import ChargerRegistry

log = structlog.get_logger()

GATHER_SECONDS = 10
"""Changes are gathered for so long, and a charger that has just come is first given its limits."""
RETRY_SECONDS = 900
_NOTE = "card updates"


@dataclass(slots=True, kw_only=True)
class _State:
    permits: dict[str, Permit]
    """By card, when they were last compared. So an edit of site.toml is noticed too."""
    revision: int = 0
    changed: dict[str, int] = field(default_factory=dict)
    """The revision at which each card last changed, while some charger has not heard of it."""
    withdrawn: int = 0
    """The last revision after which a cached answer would allow too much."""
    behind: dict[str, int] = field(default_factory=dict)
    """The revision that each charger has heard of, unless that is the last."""


_STATE = TypeAdapter(_State)


class CardUpdates:
    """A charger that is offline, also across a restart, is told when it is back."""

    def __init__(
        self,
        notes: Mapping[str, str],
        connections: Mapping[str, OcppConnection],
        *,
        tags: Tags,
        access: Access,
        chargers: ChargerRegistry,
        journal: Journal,
        events: EventBus,
    ) -> None:
        self._connections = connections
        self._tags = tags
        self._access = access
        self._chargers = chargers
        self._journal = journal
        if _NOTE in notes:
            self._state = _STATE.validate_json(notes[_NOTE])
        else:
            self._state = _State(permits=self._permits())
            self._store()
        events.subscribe(ChargerConnected, self._connected)

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_SECONDS if self._due() else None):
                    await self._tags.changed.wait()
            await asyncio.sleep(GATHER_SECONDS)
            self._tags.changed.clear()
            self._compare()
            if due := self._due():
                with suppress(StoreError):  # A blocked card should be kept out even so.
                    await self._journal.durable()
                await asyncio.gather(*map(self._tell, due))
                self._store()

    def _connected(self, event: ChargerConnected) -> None:
        if event.charger.id in self._state.behind:
            self._tags.changed.set()

    def _due(self) -> list[OcppConnection]:
        connections = (self._connections.get(name) for name in self._state.behind)
        return [c for c in connections if c and c.charger.registration == "accepted"]

    def _permits(self) -> dict[str, Permit]:
        """A guest is left out unless it is kept out, so no local list gives it a right."""
        permits = {card.id: self._access.listing(card.id) for card in self._tags.all()}
        return {
            card: permit
            for card, permit in permits.items()
            if permit.status != "accepted" or self._tags.is_member(card)
        }

    def _compare(self) -> None:
        state, permits = self._state, self._permits()
        cards = [
            c for c in permits.keys() | state.permits if permits.get(c) != state.permits.get(c)
        ]
        if not cards:
            return
        known = (charger.id for charger in self._chargers if charger.registration == "accepted")
        state.behind = {name: state.behind.get(name, state.revision) for name in known}
        state.revision += 1
        state.changed |= dict.fromkeys(cards, state.revision)
        if any(_allows_too_much(state.permits.get(card), permits.get(card)) for card in cards):
            state.withdrawn = state.revision
        state.permits = permits
        self._store()

    async def _tell(self, connection: OcppConnection) -> None:
        state, name = self._state, connection.charger.id
        heard, operations = state.behind[name], Operations(connection)
        cards = sorted(card for card, revision in state.changed.items() if revision > heard)
        try:
            if state.withdrawn > heard:
                await operations.clear_cache()
            await operations.update_list({card: state.permits.get(card) for card in cards})
        except OperationError as error:
            log.warning("cards not updated; will try again", charger=name, error=error.code)
        else:
            del state.behind[name]

    def _store(self) -> None:
        state = self._state
        oldest = min(state.behind.values(), default=state.revision)
        state.changed = {card: at for card, at in state.changed.items() if at > oldest}
        self._journal.note(_NOTE, _STATE.dump_json(state).decode())


def _allows_too_much(cached: Permit | None, now: Permit | None) -> bool:
    """Clearing a cache keeps everybody out of an offline charger, so it is done only for this."""
    cached = cached or Permit("accepted")  # A site may take any card.
    if cached.status != "accepted":
        return False
    if now is None or now.status != "accepted":
        return True
    sooner = now.ends is not None and (cached.ends is None or now.ends < cached.ends)
    return sooner or cached.parent_id not in (None, now.parent_id)
