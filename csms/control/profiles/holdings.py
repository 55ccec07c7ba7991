"""Keep the record of what a charger holds true through each exchange."""

from csms.control.profiles.guard import Guard
from csms.ocpp.commands import Outcome
from csms.site.chargers import Charger
from csms.site.profiles import Profile
from csms.site.sessions import Session
from csms.site.site import Site


def may_hold(charger: Charger, profile: Profile, guard: Guard, now: float) -> bool:
    """Count a profile as applied from before it is sent. True if that is a raise."""
    if profile.connector == 0:
        if charger.default_amps is None or profile.schedule.amps <= charger.default_amps:
            return False
        charger.default_amps = profile.schedule.amps
        return True
    raises = guard.raises(charger, profile.connector, profile.schedule)
    holding = charger.connectors[profile.connector].holding
    holding.profiles.append(profile)
    holding.changed_at = now
    return raises


def answered(charger: Charger, profile: Profile, outcome: Outcome, now: float) -> None:
    if profile.connector == 0:
        if outcome == "accepted":
            charger.default_amps = profile.schedule.amps
            for connector in charger.connectors.values():
                connector.holding.changed_at = now
        return
    holding = charger.connectors[profile.connector].holding
    holding.changed_at = now
    others = [held for held in holding.profiles if held is not profile]
    still_running = len(others) < len(holding.profiles)
    if outcome == "accepted" and still_running:
        holding.profiles = [*(p for p in others if p.form.purpose != profile.form.purpose), profile]
        holding.covered |= profile.form.purpose != "session"
    elif outcome != "unanswered" or profile in others:
        holding.profiles = others


def give_up_discharge(site: Site, charger: Charger, session: Session, why: str) -> None:
    """From here on the session only charges, and the mechanism is told so."""
    if not session.cannot_discharge:
        session.cannot_discharge = session.wish_changed = True
        site.journal.save(session)
        site.alerts.begin(
            "no discharge", charger.id, f"It {why}, so session {session.id} only charges."
        )
        site.changed(charger)
