"""Temporary limits on what the chargers draw."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from pydantic import (
    BaseModel,
    Field,
    field_validator,
)

from csms.config import MAIN_CIRCUIT, Settings
from csms.config.fields import Amount, Name, Strict
from csms.services.fields import utc
from csms.services.refusals import Invalid, NotFound
from csms.site.headroom import LEAD_SECONDS, Headroom, TemporaryLimit
from csms.site.records import Journal
from csms.site.registry import ChargerRegistry

FURTHEST_YEARS = 10


class LimitIn(Strict):
    """On what the chargers behind a circuit draw together. Give `amps` or `kw`."""

    circuit: Name = MAIN_CIRCUIT
    amps: Amount | None = Field(None, description="On each phase.")
    kw: Amount | None = None
    starts: datetime | None = Field(None, description="Now, if absent.")
    ends: datetime | None = Field(None, description="If absent, it stands until it is deleted.")

    @field_validator("starts", "ends", mode="before")
    @classmethod
    def _has_a_time(cls, value: object) -> object:
        if value is not None and not (isinstance(value, str) and ":" in value):
            raise ValueError("give a date and time in ISO 8601, such as 2027-01-04T17:30:00+01:00")
        return value


class LimitOut(BaseModel):
    id: str
    circuit: str
    amps: float | None
    kw: float | None
    starts: datetime
    ends: datetime | None
    in_force: bool


class LimitService:
    def __init__(
        self,
        *,
        config: Settings,
        chargers: ChargerRegistry,
        headroom: Headroom,
        journal: Journal,
        clock: Callable[[], float],
    ) -> None:
        self._config = config
        self._chargers = chargers
        self._headroom = headroom
        self._journal = journal
        self._clock = clock

    def standing(self) -> list[LimitOut]:
        """All that stand or lie ahead, by their start."""
        limits = sorted(
            self._headroom.temporary.values(), key=lambda limit: (limit.starts, limit.id)
        )
        return [_limit_out(limit, self._clock()) for limit in limits]

    async def put(self, limit_id: str, body: LimitIn) -> LimitOut:
        """Add one, or replace the one with this id. Raises `Invalid`."""
        now = self._clock()
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", limit_id):
            raise Invalid("a limit's id is a letter or digit, then up to 63 more or any of _ . -")
        if body.circuit not in self._chargers.wiring.circuits:
            known = ", ".join(self._chargers.wiring.circuits)
            raise Invalid(f"no circuit is called {body.circuit!r}; there is {known}")
        limit = TemporaryLimit(
            id=limit_id,
            circuit=body.circuit,
            amps=body.amps,
            kw=body.kw,
            starts=now if body.starts is None else self._seconds("starts", body.starts),
            ends=None if body.ends is None else self._seconds("ends", body.ends),
        )
        try:
            self._headroom.set_limit(limit)
        except ValueError as error:
            raise Invalid(str(error)) from None
        await self._journal.durable()
        return _limit_out(limit, now)

    async def remove(self, limit_id: str) -> None:
        """Raises `NotFound`."""
        found = self._headroom.remove_limit(limit_id)
        await self._journal.durable()
        if not found:
            raise NotFound(f"there is no limit {limit_id!r}; it may have ended")

    def _seconds(self, field: str, moment: datetime) -> float:
        moment = moment.replace(tzinfo=moment.tzinfo or ZoneInfo(self._config.site.timezone))
        if abs(moment - utc(self._clock())) > timedelta(days=366 * FURTHEST_YEARS):
            raise Invalid(f"{field} is more than {FURTHEST_YEARS} years from now")
        return moment.timestamp()


def _limit_out(limit: TemporaryLimit, now: float) -> LimitOut:
    return LimitOut(
        id=limit.id,
        circuit=limit.circuit,
        amps=limit.amps,
        kw=limit.kw,
        starts=utc(limit.starts),
        ends=None if limit.ends is None else utc(limit.ends),
        in_force=limit.starts - LEAD_SECONDS <= now,
    )
