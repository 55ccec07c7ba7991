"""What a charger has to say, free of any protocol version."""

import asyncio
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from simulators.car import Car
from simulators.chargers.station import Reading, State


@dataclass(slots=True, eq=False, kw_only=True)
class Visit:
    """One car at one connector, until it leaves or the power fails. At most one transaction."""

    connector: int
    car: Car
    tag: str
    departure: float | None = None
    """Set if the car announces its needs by ISO 15118."""
    transaction_id: str | None = None
    running: bool = False
    refused: bool = False
    stopped: bool = False
    """The server or a card ended its transaction, so it does not start again by itself."""
    remote_start_id: int | None = None
    group: str | None = None
    """What the server gave as its card's parent. Any card with the same may stop it."""
    stopped_by: str | None = None
    events: int = 0
    """How many transaction events the server has been given."""
    confirmed: asyncio.Event = field(default_factory=asyncio.Event)
    """Set once the server has accepted the start."""


class Step(Enum):
    START = "start"
    SAMPLE = "sample"
    STATE = "state"
    UNPLUGGED = "unplugged"
    DEAUTHORIZED = "deauthorized"
    POWER_LOSS = "power loss"
    LOCAL = "stopped by a card"
    REMOTE = "stopped by the server"
    UNLOCKED = "unlocked by the server"


@dataclass(frozen=True, slots=True)
class Boot:
    triggered: bool = False


@dataclass(frozen=True, slots=True)
class Heartbeat:
    pass


@dataclass(frozen=True, slots=True)
class Status:
    connector: int
    state: State
    time: float
    previous: State | None = None


@dataclass(frozen=True, slots=True)
class Authorize:
    visit: Visit


@dataclass(frozen=True, slots=True)
class AuthorizeStop:
    """Another card than the one that started it is shown."""

    visit: Visit
    tag: str


@dataclass(frozen=True, slots=True)
class Needs:
    visit: Visit


@dataclass(frozen=True, slots=True)
class Metered:
    """A reading that the server asked for."""

    connector: int
    reading: Reading
    visit: Visit | None


@dataclass(slots=True)  # One is made for each reading, and a frozen one is slower to make.
class TransactionEvent:
    """The one kind of message that is kept while the charger is offline."""

    visit: Visit
    step: Step
    state: State
    reading: Reading
    offline: bool
    triggered: bool = False


Message = Boot | Heartbeat | Status | Authorize | AuthorizeStop | Needs | Metered | TransactionEvent


class Answer(NamedTuple):
    """The part of the server's answer that the charger acts on."""

    status: str = "Accepted"
    interval_s: int = 0
    group: str | None = None
