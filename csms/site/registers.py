"""One direction of one session's energy, as it is kept in memory and stored."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from csms.billing.energy import Point, around, total_wh
from csms.site.doubts import Circumstances, DoubtWatch, Power
from csms.site.metering import Metering, Sample


class _Loaded:
    """What a register holds only in memory."""

    __slots__ = ("_likely", "_metering", "_watch", "power")

    def __post_init__(self) -> None:
        self._metering: Metering | None = None
        self._likely: Sequence[Point] | None = None
        self.power: list[Power] = []
        """What the charger reported beside it."""
        self._watch = DoubtWatch()

    def _follow(self, metering: Metering) -> None:
        self._metering, self._watch = metering, DoubtWatch()

    def _doubt_of(self, metering: Metering, known: Circumstances) -> str | None:
        doubt, self._likely = self._watch.doubt_of(metering, known) or (None, None)
        return doubt


@dataclass(slots=True, kw_only=True)
class Register(_Loaded):
    """The readings themselves are stored apart, and are loaded when more may follow."""

    at: float
    total_wh: Decimal = Decimal(0)
    """While there is a doubt, it is only the likely figure."""
    zero_wh: Decimal = Decimal(0)
    """The reading that stands for no energy."""
    points: list[Point] = field(default_factory=list)
    """Once the session has ended: those that its bill rests on."""
    doubt: str | None = None
    """Why it cannot be billed as it is."""
    undoubted_wh: Decimal = Decimal(0)
    """While there is a doubt: the total from before that."""
    by_operator: bool = False
    """Its total is the operator's word, in place of the readings."""

    @property
    def is_loaded(self) -> bool:
        return self._metering is not None

    @property
    def metering(self) -> Metering:
        assert self._metering is not None
        return self._metering

    @property
    def trusted_wh(self) -> Decimal:
        """What control may go by."""
        return self.undoubted_wh if self.doubt else self.total_wh

    def load(self, samples: Iterable[Sample], rating_w: float, started_at: float) -> None:
        """Old readings are thinned out and deleted. If too few are left, its points stand in."""
        metering = Metering(rating_w, samples, started_at)
        settled = total_wh(self.points) == self.total_wh
        thinned = settled and not set(self.points) <= set(metering.points)
        as_read = not (self.doubt or self.by_operator)
        if as_read and (thinned or metering.total_wh < self.total_wh):
            known = (Sample(at, self.zero_wh + wh, None) for at, wh in self.curve(started_at))
            metering = Metering(rating_w, known)
        self._follow(metering)

    def read(self, sample: Sample) -> bool:
        """False if it contradicts the other readings. Call `judge` before billing."""
        metering = self._metering
        assert metering is not None
        agrees = metering.add(sample)
        self.zero_wh = metering.zero_wh
        if sample.at > self.at:
            self.at = sample.at
        if not (self.doubt or self.by_operator):
            self.undoubted_wh, self.total_wh = self.total_wh, metering.total_wh
        return agrees

    def judge(self, known: Circumstances) -> None:
        if self._metering is None or self.by_operator:
            return
        self.doubt = self._doubt_of(self._metering, known)
        self.total_wh = self._metering.total_wh if self._likely is None else total_wh(self._likely)
        self.undoubted_wh = min(self.undoubted_wh, self.total_wh) if self.doubt else self.total_wh

    def overrule(self, wh: Decimal, started_at: float, ended_at: float) -> None:
        """The energy is spread over time as the likely figure was, or else evenly."""
        points = self.curve(started_at)
        if not (likely_wh := total_wh(points)):
            points, likely_wh = [(started_at, Decimal(0)), (ended_at, Decimal(1))], Decimal(1)
        self.points = [(at, round(wh * part_wh / likely_wh, 3)) for at, part_wh in points]
        self.total_wh, self.doubt, self.by_operator = total_wh(self.points), None, True

    def curve(self, started_at: float) -> Sequence[Point]:
        if self._metering is not None and not self.by_operator:
            if not self.doubt:
                return self._metering.points
            if self._likely is not None:
                return self._likely
        if self.points or not self.total_wh:
            return self.points
        return [(min(started_at, self.at), Decimal(0)), (self.at, self.total_wh)]

    def keep_at(self, moments: Iterable[float]) -> None:
        if self._metering is not None:
            self.points = around(self.curve(self.at), moments)
