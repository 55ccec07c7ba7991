"""Frames and look-ups that the tests of chargers' faults share."""

import json

import pytest

from tests.csms.scripted import iso

all_versions = pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
LINES = ("L1", "L2", "L3")


async def opened(park, version="1.6", settings=None, **sections):
    """A server and one booted charger."""
    await park.open(**({"chargers": [{"id": "BAY-1", **(settings or {})}]} | sections))
    return await park.charger(version=version)


async def charging(park, version="1.6", wh=0, settings=None, **sections):
    charger = await opened(park, version, settings, **sections)
    await charger.start(wh=wh)
    return charger


async def send_samples(charger, *samples, **more):
    """One MeterValues for connector 1."""
    place = {"connectorId": 1} if charger.version == "1.6" else {"evseId": 1}
    entry = {"timestamp": charger.now(), "sampledValue": list(samples)}
    await charger.call("MeterValues", {**place, "meterValue": [entry], **more})
    await charger.park.settle()


async def send_status(charger, status, connector=1, **more):
    if charger.version == "1.6":
        payload = {"connectorId": connector, "errorCode": "NoError", "status": status}
    else:
        payload = {"evseId": connector, "connectorId": 1, "connectorStatus": status}
        payload["timestamp"] = charger.now()
    await charger.call("StatusNotification", payload | more)
    await charger.park.settle()


async def draws(charger, amps, lines=LINES, connector=1, readings=1, **more):
    """Report this current on these terminals, once a minute."""
    for _ in range(readings):
        await charger.park.settle(60)
        current = {line: amps if line in lines else 0 for line in LINES}
        await charger.meter(0, connector, Current_Import=current, **more)


async def described(charger):
    return await charger.park.get(f"chargers/{charger.name}")


async def energy_wh(charger):
    return (await charger.park.session(charger))["energy_wh"]


async def energies_wh(park):
    """Of every session, oldest first."""
    return [session["energy_wh"] for session in reversed(await park.items("sessions"))]


def announce(charger, *, units=None, periods=None, stack_level=None):
    """Have it name these smart-charging settings when it is asked."""
    values = (units, periods, stack_level)
    if charger.version == "1.6":
        keys = (
            "ChargingScheduleAllowedChargingRateUnit",
            "ChargingScheduleMaxPeriods",
            "ChargeProfileMaxStackLevel",
        )
        charger.replies["GetConfiguration"] = {
            "configurationKey": [
                {"key": key, "readonly": True, "value": value}
                for key, value in zip(keys, values, strict=True)
                if value is not None
            ]
        }
    else:
        names = ("RateUnit", "PeriodsPerSchedule", "ProfileStackLevel")
        charger.replies["GetVariables"] = {
            "getVariableResult": [
                {
                    "component": {"name": "SmartChargingCtrlr"},
                    "variable": {"name": name},
                    "attributeStatus": "UnknownVariable" if value is None else "Accepted",
                    "attributeValue": value,
                }
                for name, value in zip(names, values, strict=True)
            ]
        }
    return charger


def set_clock(charger, ahead_seconds):
    charger.now = lambda: iso(charger.park.clock() + ahead_seconds)


def call_text(action, payload, message_id="m"):
    return json.dumps([2, message_id, action, payload])


def amps(chargers):
    return [charger.amps() for charger in chargers]


async def plug_in(chargers):
    for charger in chargers:
        await charger.start()
    return chargers
