"""Tell where the site may have changed, so that a look need not go over all of it."""

import math
from typing import NamedTuple

from csms.site.active_sessions import ActiveSessions
from csms.site.bus import EventBus
from csms.site.changes import (
    ChargerChanged,
    ChargerConnected,
    ChargerDisconnected,
    ChargerSettingsChanged,
    LiveReading,
    ProfilesChanged,
    StatusReported,
)
from csms.site.chargers import Bay, Charger
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session

RECHECK_SECONDS = 600
"""A car is looked at this often though nothing is heard of it."""


class Changed(NamedTuple):
    chargers: set[Charger]
    """Their registration, connection or status. Some may have been removed."""
    bays: set[Bay]


class Changes:
    def __init__(
        self, chargers: ChargerRegistry, sessions: ActiveSessions, events: EventBus
    ) -> None:
        self._chargers = chargers
        self._sessions = sessions
        self._changed = Changed(set(), set())
        self._heard: dict[Session, tuple[float, Bay]] = {}
        self._due: dict[Bay, float] = {}
        self._first_due = math.inf
        self.everywhere()
        events.subscribe(ChargerChanged, self._at_charger)
        events.subscribe(ChargerConnected, self._at_charger)
        events.subscribe(ChargerDisconnected, self._at_charger)
        events.subscribe(StatusReported, self._at_charger)
        events.subscribe(ProfilesChanged, lambda event: self._at_bays_of(event.charger))
        events.subscribe(LiveReading, self._at_bay)
        events.subscribe(ChargerSettingsChanged, lambda _: self.everywhere())

    def everywhere(self) -> None:
        self._changed.chargers.update(self._chargers)
        self._changed.bays.update(self._sessions.by_bay, self._due)

    def expect(self, bay: Bay, at: float) -> None:
        """The bay changes at that moment, with no news. It holds until the bay is next taken."""
        if at < self._due.get(bay, math.inf):
            self._due[bay] = at
            self._first_due = min(self._first_due, at)

    def take(self, now: float) -> Changed:
        """All since the last call."""
        for charger in self._changed.chargers:
            self._at_bays_of(charger)
        changed, self._changed = self._changed, Changed(set(), set())
        by_bay, before = self._sessions.by_bay, self._heard
        # Not every reading is published, and neither is the start of a session.
        self._heard = {session: (session.heard_at, bay) for bay, session in by_bay.items()}
        if self._heard != before:
            changed.bays.update(bay for _, (_, bay) in self._heard.items() ^ before.items())
        if self._first_due <= now:
            changed.bays.update(bay for bay, at in self._due.items() if at <= now)
            self._first_due = min((at for at in self._due.values() if at > now), default=math.inf)
        for bay in changed.bays:
            self._due.pop(bay, None)
            if bay in by_bay:
                self.expect(bay, now + RECHECK_SECONDS)
        return changed

    def _at_charger(
        self, event: ChargerChanged | ChargerConnected | ChargerDisconnected | StatusReported
    ) -> None:
        self._changed.chargers.add(event.charger)

    def _at_bays_of(self, charger: Charger) -> None:
        for number in charger.connectors:
            self._changed.bays.add((charger.id, number))

    def _at_bay(self, event: LiveReading) -> None:
        self._changed.bays.add((event.charger.id, event.connector))
