"""Give a charger a new password, in an order that no lost answer or crash can lock it out by."""

from pydantic import SecretStr

from csms.ocpp.connection import OcppConnection
from csms.ocpp.operations.operations import NEW_PASSWORD, Operations
from csms.ocpp.operations.requests import SetConfig
from csms.ocpp.operations.results import OperationError, Result
from csms.ocpp.passwords import Passwords
from csms.site.records import StoreError


async def rotate(connection: OcppConnection, passwords: Passwords) -> Result:
    context, name = connection.context, connection.charger.id
    if connection.charger.registration != "accepted":
        raise OperationError("forbidden", "a charger gets a password once it is approved")
    if context.chargers.security_profile(name) == 3:
        raise OperationError("conflict", f"{name!r} logs in by certificate, and has no password")
    password = passwords.offer(name)
    if password is None:
        raise OperationError(
            "conflict", f"{name!r} has used none of its new passwords yet; reset it first"
        )
    try:
        await context.journal.durable()
    except StoreError:
        passwords.withdraw(name, password)
        raise
    old = connection.version.subprotocol == "ocpp1.6"
    key = "AuthorizationKey" if old else "SecurityCtrlr.BasicAuthPassword"
    # Whatever it answers, the password stays on offer: some chargers say no and take it anyway.
    result = await Operations(connection).set_config(SetConfig(key=key, value=SecretStr(password)))
    note = (
        "The old password passes until it has connected with the new one. A reset hastens that."
        if result.accepted
        else "Its old password still passes."
    )
    result.notes = [*(n for n in result.notes if n != NEW_PASSWORD), note]
    return result
