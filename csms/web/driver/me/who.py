"""The driver who is signed in."""

from typing import Annotated, Any

from fastapi import Depends, HTTPException

from csms.people.records import Driver
from csms.web.context import Ctx
from csms.web.driver.door import ThisPhone, ration
from csms.web.driver.language import Say

Json = dict[str, Any]


async def _me(context: Ctx, phone: ThisPhone, say: Say) -> Driver:
    driver = context.site.people.driver(phone.signed_in.driver.id) if phone.signed_in else None
    if driver is None:
        raise HTTPException(401, say("Please sign in again."))
    if phone.request.method != "GET":
        ration(phone.door.changes, driver.parent_id, say)
    return driver


Me = Annotated[Driver, Depends(_me)]
"""Also one who has left."""
