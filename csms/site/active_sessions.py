"""The sessions that are running, and the numbering of new ones."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType

from csms.site.chargers import Bay
from csms.site.sessions import Session


class ActiveSessions:
    """`by_id` and `by_bay` are read-only views, which follow every change."""

    def __init__(
        self, sessions: Iterable[Session] = (), last_id: int = 0, skipped_to: int = 0
    ) -> None:
        self._by_id: dict[int, Session] = {}
        self._by_bay: dict[Bay, Session] = {}
        self.by_id: Mapping[int, Session] = MappingProxyType(self._by_id)
        """Oldest first."""
        self.by_bay: Mapping[Bay, Session] = MappingProxyType(self._by_bay)
        """Those whose connector is known."""
        self.last_id = last_id
        self.skipped_to = skipped_to
        """After a restore, chargers may know ids up to this one that the database does not."""
        for session in sessions:
            self.add(session)

    def next_id(self) -> int:
        self.last_id += 1
        return self.last_id

    def add(self, session: Session) -> None:
        self._by_id[session.id] = session
        if session.connector is not None:
            self.place(session, session.connector)

    def place(self, session: Session, connector: int) -> None:
        session.connector = connector
        self._by_bay[session.charger, connector] = session

    def remove(self, session: Session) -> None:
        del self._by_id[session.id]
        if session.connector is not None:
            del self._by_bay[session.charger, session.connector]
