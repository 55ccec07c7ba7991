"""Follow each charger's condition."""

from csms.services.history.changes import Changed
from csms.site.chargers import Charger
from csms.site.registry import ChargerRegistry
from csms.store.history import SPELL_SECONDS, Condition, Spell

RECONNECT_SECONDS = 300
"""After the server's own absence, a charger has this long to come back."""


class ChargerWatch:
    def __init__(self, chargers: ChargerRegistry, now: float) -> None:
        self._chargers = chargers
        self._open: dict[str, Spell] = {}
        """Each lasts until the last look, whatever its `ends`."""
        self._awaited: set[Charger] = set()
        self._watching_since = self._until = now
        self.closed: list[Spell] = []
        """Not yet saved."""

    @property
    def spells(self) -> list[Spell]:
        """All that are not saved as they stand."""
        running = map(self._so_far, self._open.values())
        return [spell for spell in (*self.closed, *running) if spell.ends > spell.starts]

    def condition(self, charger: str) -> Condition | None:
        """As of the last look."""
        spell = self._open.get(charger)
        return spell.condition if spell else None

    def forget(self, now: float) -> None:
        """Time has passed unwatched since the last look."""
        self.closed += map(self._so_far, self._open.values())
        self._open, self._watching_since = {}, now

    def look(self, now: float, changed: Changed) -> None:
        """All else has stayed as it was."""
        if self._until < (cut := now // SPELL_SECONDS * SPELL_SECONDS):
            self.closed += (spell._replace(ends=cut) for spell in self._open.values())
            self._open = {name: spell._replace(starts=cut) for name, spell in self._open.items()}
        self._until, chargers = now, changed.chargers
        patient = now < self._watching_since + RECONNECT_SECONDS
        if self._awaited and not patient:
            chargers, self._awaited = chargers | self._awaited, set()
        for charger in chargers:
            self._look_at(charger, now, patient=patient)

    def _look_at(self, changed: Charger, now: float, *, patient: bool) -> None:
        name, seen = changed.id, None
        before, charger = self._open.get(name), self._chargers.get(name)
        if charger and charger.registration == "accepted":
            if name in self._chargers.online:
                seen = _condition(charger)
            elif patient and before is None:
                self._awaited.add(charger)
            else:
                seen = "offline", ""
        if before and before[3:] == seen:
            return
        if before:
            self.closed.append(self._so_far(self._open.pop(name)))
        if seen:
            self._open[name] = Spell(now, name, now, *seen)

    def _so_far(self, spell: Spell) -> Spell:
        return Spell(spell.starts, spell.charger, self._until, spell.condition, spell.error)


def _condition(charger: Charger) -> tuple[Condition, str]:
    if charger.status == "faulted":
        return "faulted", charger.error
    unavailable = 0
    for connector in charger.connectors.values():
        if connector.status == "faulted":
            return "faulted", connector.error
        unavailable += connector.status == "unavailable"
    if charger.status == "unavailable" or 0 < unavailable == len(charger.connectors):
        return "unavailable", ""
    return "up", ""
