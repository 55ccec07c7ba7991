"""What follows when a charger does not discharge as it was asked to."""

from csms.site.alerts import Alerts
from csms.site.chargers import Charger
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry
from csms.site.sessions import Session


def give_up_discharge(
    charger: Charger,
    session: Session,
    why: str,
    *,
    chargers: ChargerRegistry,
    alerts: Alerts,
    journal: Journal,
) -> None:
    """From here on the session only charges, and the mechanism is told so."""
    if not session.cannot_discharge:
        session.cannot_discharge = session.wish_changed = True
        journal.save(session)
        alerts.begin("no discharge", charger.id, f"It {why}, so session {session.id} only charges.")
        chargers.changed(charger)
