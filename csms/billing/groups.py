"""What a driver's group changes about a session's price and its place in the queue."""

from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True, kw_only=True)
class GroupTerms:
    """As they were when the session began. Amounts include tax."""

    group: str
    price: Decimal | None = None
    """Fixed, for a kWh. Zero is free."""
    margin: Decimal | None = None
    """For a kWh, on top of what it costs the site, in place of the site's own margin."""
    priority: int = 0
    """A higher one gets power first, and pays no more for that."""
    blocking_fee: Decimal = Decimal(0)
    """For each hour that a full car keeps its bay, once `blocking_grace_seconds` have passed."""
    blocking_grace_seconds: float = 3600
    blocking_fee_cap: Decimal | None = None
    """The most for one session."""

    @property
    def bids(self) -> bool:
        """Whether a mechanism serves its cars. Nobody can bid with a price that they do not pay."""
        return self.price is None and self.priority <= 0
