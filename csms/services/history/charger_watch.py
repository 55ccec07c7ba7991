"""Follow each charger's condition."""

from csms.site.chargers import Charger
from csms.site.registry import ChargerRegistry
from csms.store.history import SPELL_SECONDS, Condition, Spell

RECONNECT_SECONDS = 300
"""After the server's own absence, a charger has this long to come back."""


class ChargerWatch:
    def __init__(self, chargers: ChargerRegistry, now: float) -> None:
        self._chargers = chargers
        self._open: dict[str, Spell] = {}
        self._watching_since = now
        self.closed: list[Spell] = []
        """Not yet saved."""

    @property
    def spells(self) -> list[Spell]:
        """All that are not saved as they stand."""
        return [
            spell for spell in (*self.closed, *self._open.values()) if spell.ends > spell.starts
        ]

    def condition(self, charger: str) -> Condition | None:
        """As of the last look."""
        spell = self._open.get(charger)
        return spell.condition if spell else None

    def pass_time(self, start: float, end: float) -> None:
        cut = end // SPELL_SECONDS * SPELL_SECONDS
        for name, (starts, _, _, condition, error) in self._open.items():
            if starts < cut:
                self.closed.append(Spell(starts, name, cut, condition, error))
            self._open[name] = Spell(max(starts, cut), name, end, condition, error)

    def forget(self, now: float) -> None:
        """Time has passed unwatched."""
        self.closed += self._open.values()
        self._open, self._watching_since = {}, now

    def look(self, now: float) -> None:
        before, self._open = self._open, {}
        patient = now < self._watching_since + RECONNECT_SECONDS
        for charger in self._chargers:
            if charger.registration != "accepted":
                continue
            name, online = charger.id, charger.id in self._chargers.online
            if patient and not online and name not in before:
                continue
            seen = _condition(charger) if online else ("offline", "")
            if name in before and before[name][3:] == seen:
                self._open[name] = before.pop(name)
            else:
                self._open[name] = Spell(now, name, now, *seen)
        self.closed += before.values()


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
