"""Things that happen at a scripted charger over time."""

from tests.csms.scripted import iso


async def drive(park, chargers, minutes, amps=None, own_limits=None):
    """Each car takes what it is offered, or `amps`, on three phases, and reports every minute.

    `own_limits` has, by charger, the most that its car takes.
    """

    def takes(charger):
        offered = charger.amps() if amps is None else amps
        return min(offered, (own_limits or {}).get(charger, offered))

    for _ in range(minutes):
        taken = [takes(charger) for charger in chargers]
        await park.settle(60 - 0.2 * len(chargers))
        for charger, current in zip(chargers, taken, strict=True):
            charger.wh = getattr(charger, "wh", 0) + round(current * 690 / 60)
            now = takes(charger)
            await charger.meter(
                charger.wh,
                Power_Active_Import=now * 690,
                Current_Import=dict.fromkeys(("L1", "L2", "L3"), now),
            )


async def status(charger, state, error="NoError"):
    await charger.call(
        "StatusNotification", {"connectorId": 1, "status": state, "errorCode": error}
    )


async def past_session(charger, tag, start, end, wh, readings=()):
    """As a charger tells of it afterwards. `readings` are pairs of a time and Wh."""
    begun = {"connectorId": 1, "idTag": tag, "meterStart": 0, "timestamp": iso(start)}
    number = (await charger.call("StartTransaction", begun))["transactionId"]
    values = [{"timestamp": iso(at), "sampledValue": [{"value": str(v)}]} for at, v in readings]
    if values:
        body = {"connectorId": 1, "transactionId": number, "meterValue": values}
        await charger.call("MeterValues", body)
    stop = {"transactionId": number, "meterStop": wh, "timestamp": iso(end)}
    await charger.call("StopTransaction", stop)
