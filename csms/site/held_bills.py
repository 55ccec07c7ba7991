"""Which bills are held, and an alert for each charger that has any. Both outlive a restart."""

from collections.abc import Mapping

import orjson

from csms.site.alerts import Alerts
from csms.site.records import Journal
from csms.site.sessions import Session

NOTE = "held bills"
KIND = "bill held"
_MOST_NAMED = 5


class HeldBills:
    def __init__(self, notes: Mapping[str, str], alerts: Alerts, journal: Journal) -> None:
        self._alerts = alerts
        self._journal = journal
        self.chargers: dict[int, str] = dict(orjson.loads(notes.get(NOTE, "[]")))
        """By session."""
        for charger in sorted(set(self.chargers.values())):
            self._alert(charger)

    def follow(self, session: Session) -> None:
        if bool(session.doubt) == (session.id in self.chargers):
            return
        if self.chargers.pop(session.id, None) is None:
            self.chargers[session.id] = session.charger
        self._journal.note(NOTE, orjson.dumps(list(self.chargers.items())).decode())
        self._alert(session.charger)

    def charger_removed(self, charger: str) -> None:
        """Its other alerts have ended, but its bills still wait."""
        self._alert(charger)

    def _alert(self, charger: str) -> None:
        self._alerts.end(KIND, charger)
        if not (held := sorted(n for n, name in self.chargers.items() if name == charger)):
            return
        named = ", ".join(map(str, held[:_MOST_NAMED]))
        if len(held) > _MOST_NAMED:
            named += f" and {len(held) - _MOST_NAMED} more"
        message = (
            f"Its meter readings cannot be billed in session{'s' * (len(held) > 1)} {named}."
            " Check the readings under Sessions, and settle the bill there once the car has left."
            " If it happens again, run the doctor on this charger."
        )
        self._alerts.begin(KIND, charger, message)
