"""Faults in reading and writing a charger's settings, and calls that nobody asked for."""

import pytest

from tests.csms.park import both_versions, fast
from tests.csms.quirks.wire import all_versions, announce, charging, described, opened, send_status
from tests.csms.scripted import SILENCE, CallError

UNITS = "ChargingScheduleAllowedChargingRateUnit"


async def answering(park, action, reply, version="1.6"):
    await park.open()
    charger = park.make(version=version)
    charger.replies[action] = reply
    return await park.connect(charger)


def learned(park):
    return park.server.context.site.chargers.get("BAY-1").capabilities


def written(charger):
    """Each setting that it was asked to change, with its value."""
    old = [(p["key"], p["value"]) for p in charger.sent("ChangeConfiguration")]
    data = [entry for p in charger.sent("SetVariables") for entry in p["setVariableData"]]
    return old + [(entry["variable"]["name"], entry["attributeValue"]) for entry in data]


@pytest.mark.parametrize("readonly", ["false", 0, None])
@fast
async def test_73_wrong_types_in_settings_are_read_as_they_were_meant(park, readonly):
    entries = [
        {"key": "ChargingScheduleMaxPeriods", "readonly": "true", "value": 12},
        {"key": "MeterValueSampleInterval", "readonly": readonly, "value": "900"},
    ]
    charger = await answering(park, "GetConfiguration", {"configurationKey": entries})
    assert learned(park).max_periods == 12
    assert ("MeterValueSampleInterval", "60") in written(charger)


@fast
async def test_74_keys_in_any_case_and_lists_in_any_syntax_are_read(park):
    entries = [
        {"key": "supportedfeatureprofiles", "value": "Core, Smart Charging"},
        {"key": UNITS.lower(), "value": "'Current', 'Power'"},
    ]
    charger = await answering(park, "GetConfiguration", {"configurationKey": entries})
    assert learned(park).units == ("A", "W")
    assert charger.amps() == 0


@pytest.mark.parametrize(
    "reply",
    [{}, {"unknownKey": [UNITS]}, {"configurationKey": [{"key": UNITS, "value": True}, 3]}, None],
)
@fast
async def test_74_an_answer_with_missing_parts_leaves_the_charger_steerable(park, reply):
    charger = await answering(park, "GetConfiguration", reply)
    await charger.start()
    assert (charger.profiles[-1].purpose, charger.amps()) == ("TxProfile", 32)


@both_versions
@fast
async def test_74_a_charger_that_takes_one_key_at_a_time_is_asked_so(park, version):
    action = "GetConfiguration" if version == "1.6" else "GetVariables"
    whole = announce(park.make(version=version), units="Power").replies[action]

    def one_at_a_time(payload):
        [keys] = payload.values()
        return whole if len(keys) == 1 else CallError("OccurrenceConstraintViolation", "")

    charger = await answering(park, action, one_at_a_time, version)
    assert [profile.unit for profile in charger.profiles] == ["W"]


@all_versions
@fast
async def test_75_refused_measurands_get_shorter_lists_but_never_an_empty_one(park, version):
    action = "ChangeConfiguration" if version == "1.6" else "SetVariables"
    refusal = {"status": "Rejected", "setVariableResult": [{"attributeStatus": "Rejected"}]}
    charger = await answering(park, action, refusal, version)
    lists = [value.split(",") for key, value in written(charger) if "Interval" not in key]
    assert len(lists) > 1
    assert lists[-1] == ["Energy.Active.Import.Register"]
    await charger.start()
    await charger.meter(500, SoC=40)
    session = await park.session(charger)
    assert (session["energy_wh"], session["soc"]) == (500, 40)


@pytest.mark.parametrize("reply", [{"getVariableResult": []}, SILENCE])
@fast
async def test_76_what_is_not_reported_is_tried_and_connectors_come_from_traffic(park, reply):
    charger = await answering(park, "GetVariables", reply, "2.0.1")
    await send_status(charger, "Available", 2)
    await charger.start(3)
    await park.settle(6)
    assert [c["connector"] for c in (await described(charger))["connectors"]] == [1, 2, 3]
    assert [charger.amps(number) for number in (1, 2, 3)] == [0, 0, 32]


@both_versions
@fast
async def test_77_a_trigger_that_fails_for_a_connector_is_tried_for_the_station(park, version):
    charger = await charging(park, version)
    charger.replies["TriggerMessage"] = lambda payload: {
        "status": "Accepted" if len(payload) == 1 else "Rejected"
    }
    await park.settle(310)
    assert [len(payload) for payload in charger.sent("TriggerMessage")] == [2, 1] * 3


@fast
async def test_77_a_default_that_fails_for_the_station_is_given_to_each_connector(park):
    await park.open(chargers=[{"id": "BAY-1", "connectors": 2}])
    charger = park.make()
    charger.accepts = lambda profile: profile.connector != 0
    await park.connect(charger)
    await charger.start(2)
    assert (charger.amps(1), charger.amps(2)) == (0, 32)


@all_versions
@fast
async def test_78_a_vendor_message_gets_a_result(park, version, capsys):
    charger = await opened(park, version)
    for data in ("{}", {"a": [1]}, None):
        payload = {"vendorId": "vendor.test", "messageId": "hi", "data": data}
        assert await charger.call("DataTransfer", payload) == {"status": "UnknownVendorId"}
    assert await charger.call("SecurityEventNotification", {"type": "Invented"}) == {}
    assert await charger.call("FirmwareStatusNotification", {"status": "Pondering"}) == {}
    assert "Pondering" in capsys.readouterr().err
