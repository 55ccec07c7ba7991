"""Number the slots of a site that never stops."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

HORIZON_SLOTS = 288
"""How far a mechanism looks ahead. A longer stay is put to it in several legs."""

_A_MONDAY = datetime(2024, 1, 1, tzinfo=UTC) - timedelta(weeks=52 * 25)


class Slots:
    """Slot 0 began at midnight, standard time, on a Monday. All slots are equally long."""

    def __init__(self, seconds: float, timezone: str) -> None:
        self.seconds = seconds
        self.hours = seconds / 3600
        self.use_zone(timezone)
        self.count_in(timezone)

    def use_zone(self, timezone: str) -> None:
        """For times of day. The slots and their numbers stay."""
        self._zone = ZoneInfo(timezone)

    def count_in(self, timezone: str) -> None:
        """Number the slots as that zone does. Only before any number has been used."""
        self._origin = _origin(timezone)

    def lines_up_with(self, timezone: str) -> bool:
        """Whether that zone's slots begin at the same moments."""
        return (_origin(timezone) - self._origin) % self.seconds == 0

    def at(self, moment: float) -> int:
        return int((moment - self._origin) // self.seconds)

    def start(self, slot: int) -> float:
        return self._origin + slot * self.seconds

    def week_hour(self, slot: int) -> float:
        local = datetime.fromtimestamp(self.start(slot), self._zone)
        return local.weekday() * 24 + local.hour + local.minute / 60 + local.second / 3600


def _origin(timezone: str) -> float:
    sample = datetime(2024, 1, 1, tzinfo=ZoneInfo(timezone))
    standard_offset = (sample.utcoffset() or timedelta()) - (sample.dst() or timedelta())
    return (_A_MONDAY - standard_offset).timestamp()
