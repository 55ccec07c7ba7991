"""What simulated chargers noticed about the server. One tally may serve a whole fleet."""

from collections import Counter
from dataclasses import dataclass, field

_NOTES_KEPT = 20


@dataclass(slots=True)
class Tally:
    transactions: Counter[str] = field(default_factory=Counter)
    """Starts that the server accepted, by OCPP version."""
    profiles_accepted: int = 0
    profiles_rejected: int = 0
    violations: int = 0
    """Frames from the server that break OCPP-J or the official schemas."""
    call_errors: int = 0
    tags_refused: int = 0
    lost_messages: int = 0
    """Transaction messages given up after repeated CALLERRORs."""
    notes: list[str] = field(default_factory=list)
    """The first few things that went wrong. They may quote the server."""

    def note(self, charger: str, text: str) -> None:
        if len(self.notes) < _NOTES_KEPT:
            self.notes.append(f"{charger}: {' '.join(text.split())[:240]}")
