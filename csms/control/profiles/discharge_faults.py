"""What follows when a charger does not discharge as it was asked to."""

from csms.site.alerts import DAY_SECONDS, Alerts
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
        message = (
            f"It {why}, so session {session.id} only charges. Check that car and charger can"
            ' discharge. If the charger cannot, set discharge = "off" for it.'
        )
        alerts.begin("no discharge", charger.id, message, lasts_seconds=DAY_SECONDS)
        chargers.changed(charger)
