"""One direction of one session's energy, as it is kept in memory and stored."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from csms.billing.energy import Point, around, total_wh
from csms.site.metering import Metering, Sample


@dataclass(kw_only=True)
class Register:
    """The readings themselves are stored apart, and are loaded when more may follow."""

    at: float
    total_wh: Decimal = Decimal(0)
    zero_wh: Decimal = Decimal(0)
    """The reading that stands for no energy."""
    points: list[Point] = field(default_factory=list)
    """Once the session has ended: those that its bill rests on."""

    def __post_init__(self) -> None:
        self._metering: Metering | None = None

    @property
    def is_loaded(self) -> bool:
        return self._metering is not None

    def load(self, samples: Iterable[Sample], rating_w: float, started_at: float) -> None:
        """Old readings are thinned out and deleted. If too few are left, its points stand in."""
        metering = Metering(rating_w, samples)
        settled = total_wh(self.points) == self.total_wh
        thinned = settled and not set(self.points) <= set(metering.points)
        if thinned or metering.total_wh < self.total_wh:
            known = (Sample(at, self.zero_wh + wh, None) for at, wh in self.curve(started_at))
            metering = Metering(rating_w, known)
        self._metering = metering

    def read(self, sample: Sample) -> bool:
        """False if it contradicts the other readings."""
        metering = self._metering
        assert metering is not None
        agrees = metering.add(sample)
        self.at = max(self.at, sample.at)
        self.total_wh, self.zero_wh = metering.total_wh, metering.zero_wh
        return agrees

    def curve(self, started_at: float) -> Sequence[Point]:
        if self._metering is not None:
            return self._metering.points
        if self.points or not self.total_wh:
            return self.points
        return [(min(started_at, self.at), Decimal(0)), (self.at, self.total_wh)]

    def keep_at(self, moments: Iterable[float]) -> None:
        if self._metering is not None:
            self.points = around(self._metering.points, moments)
