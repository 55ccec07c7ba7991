"""Download all of one's data, or erase it."""

from collections.abc import Mapping

from fastapi import APIRouter, HTTPException, Response

from csms.language import later
from csms.people.records import Driver
from csms.services.my_charging.erasure import NotErased, Obstacle
from csms.web.context import Context, Ctx
from csms.web.driver.door import ThisPhone, ration
from csms.web.driver.language import Say
from csms.web.driver.me.who import Json, Me

router = APIRouter()

_OBSTACLES: Mapping[Obstacle, str] = {
    "running": later(
        "A session that you pay for is running. You can erase your data once it is invoiced."
    ),
    "held": later(
        "The operator is still checking one of your bills. You can erase your data once it is invoiced."
    ),
    "uninvoiced": later(
        "Some of your charges are on no invoice yet. Wait for your next invoice, or"
        " ask the operator to settle them and erase your data now."
    ),
    "offline": later(
        "A charger is offline, and may have a session of yours to report. Try again later, or"
        " ask the operator to erase your data."
    ),
}


async def data_file(context: Context, driver: Driver) -> Response:
    codes = await context.services.guests.of_host(driver.id)
    data = await context.services.my_charging.downloads.of(driver, guest_codes=codes)
    headers = {"Content-Disposition": 'attachment; filename="my-charging.json"'}
    return Response(data, media_type="application/json", headers=headers)


@router.get("/driver/me/data")
async def download(context: Ctx, phone: ThisPhone, me: Me, say: Say) -> Response:
    ration(phone.door.downloads, me.parent_id, say)
    return await data_file(context, me)


@router.get("/driver/me/erasure")
async def what_erasing_does(context: Ctx, me: Me, say: Say) -> Json:
    erasure = context.services.my_charging.erasure
    obstacle = await erasure.obstacle(me)
    return {
        "obstacle": obstacle and say(_OBSTACLES[obstacle]),
        "invoices": await erasure.invoices_kept(me),
        "cards_in_file": bool(erasure.cards_in_file(me)),
    }


@router.post("/driver/me/erasure")
async def erase(context: Ctx, phone: ThisPhone, me: Me, say: Say) -> Json:
    services = context.services.my_charging
    try:
        await services.erasure.erase(me)
    except NotErased as error:
        raise HTTPException(409, say(_OBSTACLES[error.obstacle])) from None
    await services.accounts.tell_manager("erase their own data")
    phone.forget()
    return {}
