"""The events that the site's parts publish on the bus. Each comes after the change it tells of."""

from dataclasses import dataclass

from csms.config import Config
from csms.site.chargers import Charger
from csms.site.events import Reading
from csms.site.sessions import Session


@dataclass(frozen=True, slots=True)
class SettingsChanged:
    """Other settings are in force. Parts hear of it in the order in which they were made."""

    before: Config
    after: Config


@dataclass(frozen=True, slots=True)
class ChargerChanged:
    """Something at a charger calls for a new plan."""

    charger: Charger


@dataclass(frozen=True, slots=True)
class ChargerSettingsChanged:
    """The registry has new settings. Any outlet, and the wiring, may differ from before."""

    chargers: tuple[Charger, ...]
    """The known chargers whose own settings differ."""


@dataclass(frozen=True, slots=True)
class ChargerConnected:
    """An accepted charger has a new connection, or has booted on the one that it had."""

    charger: Charger


@dataclass(frozen=True, slots=True)
class ChargerDisconnected:
    """A charger has no connection any more."""

    charger: Charger


@dataclass(frozen=True, slots=True)
class ChargerBooted:
    """It has sent a BootNotification, so it may have lost its profiles and its time."""

    charger: Charger


@dataclass(frozen=True, slots=True)
class ChargerRemoved:
    """The operator has taken it out of the site. Its running sessions are ended next."""

    charger: Charger


@dataclass(frozen=True, slots=True)
class ClockChanged:
    """A charger's clock has been found right, or wrong."""

    charger: Charger


@dataclass(frozen=True, slots=True)
class ProfilesChanged:
    """`InstalledProfiles` has a new value for this charger."""

    charger: Charger


@dataclass(frozen=True, slots=True)
class ConnectorAvailable:
    """A charger has reported a connector as available, whatever its status was before."""

    charger: Charger
    connector: int


@dataclass(frozen=True, slots=True)
class SessionEnded:
    """It has stopped or is presumed to have, and is no longer among the active sessions."""

    charger: Charger
    session: Session


@dataclass(frozen=True, slots=True)
class SessionReopened:
    """A session that was presumed ended goes on, at its old connector."""

    charger: Charger
    session: Session


@dataclass(frozen=True, slots=True)
class SessionDisowned:
    """Its charger acts as if it had no such transaction, and no current flows."""

    charger: Charger
    session: Session


@dataclass(frozen=True, slots=True)
class EventsMissing:
    """The numbers of a transaction's events have a gap."""

    charger: Charger
    session: Session


@dataclass(frozen=True, slots=True)
class ProfileWanted:
    """A charger needs to be told its limits again, though they have not changed."""

    charger: Charger


@dataclass(slots=True)  # One is made for each reading, and a frozen one is slower to make.
class LiveReading:
    """A reading that shows a connector's present, after it is booked on its session, if any."""

    charger: Charger
    connector: int
    reading: Reading
    session: Session | None
    """The one that runs at this connector now."""


@dataclass(frozen=True, slots=True)
class HeadroomChanged:
    """What is left of a limit has changed, now or in the outlook."""


@dataclass(frozen=True, slots=True)
class LedgerGrew:
    """An entry for the ledger has been queued in the journal."""


@dataclass(frozen=True, slots=True)
class SessionSettled:
    """An ended session's bill has been booked or held. A late stop or reading repeats this."""

    session: Session


@dataclass(frozen=True, slots=True)
class StatusReported:
    """A charger has told a connector's status or charging state, which may be the same as before."""

    charger: Charger
