"""Turn a charger's energy register, which is not always sane, into one session's energy."""

from dataclasses import dataclass
from decimal import Decimal

_ZERO = Decimal(0)
_MARGIN = 1.25
_SLACK_WH = 200
ABSURD_WH = 250_000
"""A step this far beyond what the charger can deliver is more than any car holds."""


@dataclass(kw_only=True)
class Register:
    """One direction of one session's energy. `total_wh` is a reading less `base_wh`."""

    at: float
    total_wh: Decimal = _ZERO
    start_wh: Decimal | None = None
    base_wh: Decimal = _ZERO
    sure_wh: Decimal = _ZERO
    """The last total that the charger's rating could account for. The rest may be a spike."""
    sure_at: float = 0.0
    suspect_wh: Decimal | None = None
    restarted: bool = False
    stopped: bool = False

    def read(
        self,
        value: Decimal,
        at: float,
        rating_w: float,
        *,
        final: bool = False,
        recap: bool = False,
    ) -> bool:
        """Take one reading. False means that it made no sense, and was set aside."""
        if self.start_wh is None:
            self.start_wh = self.base_wh = value
            self.at = self.sure_at = at
            return True
        repeat = (recap or self.stopped) and not final
        self.stopped |= final
        if repeat and self.base_wh <= value <= self.base_wh + self.total_wh:
            return True
        possible_wh = Decimal(
            int(rating_w * _MARGIN * max(0.0, at - self.sure_at) / 3600) + _SLACK_WH
        )
        base = self._base_for(value, self.start_wh, possible_wh, final)
        if (
            base is None
            and final
            and not self.restarted
            and 0 < value - self.start_wh < self.total_wh
        ):
            base = self.start_wh  # The stop outranks the samples before it.
        if base is None and at >= self.at and not repeat:
            base = self._base_after_restart(value, possible_wh)
        if base is None:
            return False
        self.base_wh, self.total_wh, self.suspect_wh = base, value - base, None
        self.at = max(self.at, at)
        if final or self.total_wh - self.sure_wh <= possible_wh:
            self.sure_wh, self.sure_at = self.total_wh, self.at
        return True

    def _base_for(
        self, value: Decimal, start: Decimal, possible_wh: Decimal, final: bool
    ) -> Decimal | None:
        # Some chargers start and stop on the lifetime register, but count from zero in between.
        bases = [start, self.base_wh] if final and not self.restarted else [self.base_wh, start]
        # A stop alone that lies below the start is believed only if it could have been delivered.
        most_wh = possible_wh if final else max(possible_wh, start / 2)
        if not self.total_wh and 0 < value < start - _SLACK_WH and value <= most_wh:
            bases.append(_ZERO)
        if not self.base_wh and max(10 * self.total_wh, possible_wh) < start <= value:
            bases.insert(0, start)  # What looked like counting from zero was a dip.
        for base in bases:
            step = value - base - self.sure_wh
            if 0 <= step <= possible_wh + ABSURD_WH and (value > base or not self.total_wh):
                return base
        return None

    def _base_after_restart(self, value: Decimal, possible_wh: Decimal) -> Decimal | None:
        """Believe that the register began anew only when a second reading continues the first."""
        last = self.base_wh + self.total_wh
        if last / 2 < value <= last:
            return None  # Jitter or a repeat.
        suspect, self.suspect_wh = self.suspect_wh, value
        if suspect is None or not 0 < value - suspect <= possible_wh:
            return None
        self.restarted = True
        return (_ZERO if suspect <= possible_wh else suspect) - self.total_wh
