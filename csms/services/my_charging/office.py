"""What the manager can do for a driver: give them a link, or erase them."""

from collections.abc import Callable, Mapping
from datetime import datetime

from pydantic import BaseModel, Field

from csms.config.fields import Strict
from csms.people.directory import People
from csms.people.records import Driver
from csms.services.fields import utc
from csms.services.my_charging.entrance import HANDED_SECONDS, Entrance
from csms.services.my_charging.erasure import WAIVABLE, Erasure, NotErased, Obstacle
from csms.services.refusals import Conflict, NotFound

_OBSTACLES: Mapping[Obstacle, str] = {
    "running": "A session that they pay for is running. Erase them once it is invoiced.",
    "held": "A bill of theirs is held. Settle it under Sessions first.",
    "uninvoiced": "They have charges that are on no invoice yet. Issue theirs under Invoices first,"
    " or afterwards there is nobody to send it to.",
    "offline": "A charger is offline, and may still have a session of theirs to report.",
}


class LinkIn(Strict):
    send: bool = Field(default=False, description="Mail it to the driver, and do not show it.")


class LinkOut(BaseModel):
    link: str | None = Field(description="Only its path, if `public_url` is not set.")
    expires_at: datetime


class EraseIn(Strict):
    anyway: bool = Field(default=False, description="Go past an obstacle that is `waivable`.")


class ErasureOut(BaseModel):
    obstacle: str | None = Field(description="Why they cannot be erased now.")
    waivable: bool
    invoices_kept: int
    cards_in_file: list[str] = Field(
        description="They end, and stay in site.toml until you edit it."
    )


class Office:
    def __init__(
        self, *, people: People, entrance: Entrance, erasure: Erasure, clock: Callable[[], float]
    ) -> None:
        self._people = people
        self._entrance = entrance
        self._erasure = erasure
        self._clock = clock

    def driver(self, driver_id: str) -> Driver:
        driver = self._people.driver(driver_id)
        if driver is None or driver.erased:
            raise NotFound(f"there is no driver {driver_id!r}")
        return driver

    async def link(self, driver_id: str, body: LinkIn) -> LinkOut:
        expires_at = utc(self._clock() + HANDED_SECONDS)
        link = await self._entrance.hand_link(self.driver(driver_id), send=body.send)
        return LinkOut(link=link, expires_at=expires_at)

    async def erasure(self, driver_id: str) -> ErasureOut:
        driver = self.driver(driver_id)
        obstacle = await self._erasure.obstacle(driver)
        return ErasureOut(
            obstacle=obstacle and _OBSTACLES[obstacle],
            waivable=obstacle in WAIVABLE,
            invoices_kept=await self._erasure.invoices_kept(driver),
            cards_in_file=self._erasure.cards_in_file(driver),
        )

    async def erase(self, driver_id: str, body: EraseIn) -> None:
        try:
            await self._erasure.erase(self.driver(driver_id), WAIVABLE if body.anyway else ())
        except NotErased as error:
            raise Conflict(_OBSTACLES[error.obstacle]) from None
