"""The route that gives a charger a new password."""

from fastapi import APIRouter

from csms.ocpp.operations.calls import offline
from csms.ocpp.operations.results import Result
from csms.ocpp.operations.rotation import rotate
from csms.web.chargers import Known
from csms.web.context import Ctx
from csms.web.operations import FAILURES

router = APIRouter(tags=["operations"])


@router.post("/chargers/{charger_id:path}/rotate-password", responses=FAILURES)
async def rotate_password(context: Ctx, charger: Known) -> Result:
    """Give the charger a new random password. The old one passes until it has used the new."""
    connection = context.listener.connections.get(charger.id)
    if connection is None:
        raise offline(charger.id)
    return await rotate(connection, context.listener.gate.passwords)
