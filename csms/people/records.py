"""What is stored about drivers, groups, and who held each card before."""

from dataclasses import dataclass
from typing import Literal

from csms.billing.groups import GroupTerms

Message = Literal["charged", "fault", "guarantee_cut", "receipt"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Driver:
    id: str
    name: str
    email: str = ""
    address: str = ""
    """For invoices. It may have several lines."""
    group: str | None = None
    parent_id: str = ""
    """What chargers know all of their cards by. It is drawn by lot, so it tells nothing."""
    language: str | None = None
    """For mail and invoices. `None` is the site's."""
    messages: tuple[Message, ...] = ()
    """Those that they want by e-mail."""
    left_at: float | None = None
    """One who has left is kept, so that they can be invoiced and nobody else gets their id."""
    earlier_groups: tuple[tuple[float, str | None], ...] = ()
    """Each with the time until which it applied, oldest first."""
    earlier_emails: tuple[str, ...] = ()
    """So that erasing finds the mail that went there."""
    sign_outs: int = 0
    """A link or a signed-in phone holds only while this stays as it was."""
    habits_since: float = 0.0
    """Nothing is learned from stays that began before."""
    unusual_stays: tuple[float, ...] = ()
    """The starts of those that they want nothing learned from."""
    erased: bool = False
    """This stands in for them in their sessions, under an id that tells nothing."""
    reserved_id: str = ""
    """The hash of an erased driver's id, if invoices are kept under it. Nobody else gets that id."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Group:
    id: str
    name: str
    terms: GroupTerms
    deleted: bool = False
    """It is kept for sessions that are reported late."""
    earlier_terms: tuple[tuple[float, GroupTerms], ...] = ()
    """Each with the time until which it applied, oldest first."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Holding:
    """Whose a card was, until then."""

    until: float
    driver: str | None
    name: str
    passed_on: bool
    """Somebody else had it next. Otherwise the same person was renamed, or became a driver."""


@dataclass(frozen=True, slots=True, kw_only=True)
class CardHistory:
    """It outlives the card."""

    id: str
    """The card's `tag_key`."""
    holdings: tuple[Holding, ...]
    """Oldest first, and without the present one."""


@dataclass(frozen=True, slots=True)
class Tenure:
    """The time for which a driver had a card. Its sessions without a driver are theirs too."""

    card: str
    tag_keys: frozenset[str]
    since: float
    until: float | None
    """`None` while they have it."""

    def covers(self, tag_key: str, started_at: float) -> bool:
        ended = self.until is not None and started_at >= self.until
        return tag_key in self.tag_keys and started_at >= self.since and not ended


@dataclass(frozen=True, slots=True)
class DriverErased:
    """Published so that each part drops what it holds of them. It may come twice."""

    driver: str
    stand_in: str
    """The id that their sessions have now."""
    card_numbers: frozenset[str]


PeopleRecord = Driver | Group | CardHistory
