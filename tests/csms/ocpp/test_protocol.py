import base64
import json

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.csms.park import both_versions, fast
from tests.csms.scripted import CallError, validator

FROM_CHARGER = {
    "1.6": """Authorize BootNotification DataTransfer DiagnosticsStatusNotification
        FirmwareStatusNotification Heartbeat LogStatusNotification MeterValues
        SecurityEventNotification SignCertificate SignedFirmwareStatusNotification StartTransaction
        StatusNotification StopTransaction""",
    "2.0.1": """Authorize BootNotification ClearedChargingLimit DataTransfer
        FirmwareStatusNotification Get15118EVCertificate GetCertificateStatus Heartbeat
        LogStatusNotification MeterValues NotifyChargingLimit NotifyCustomerInformation
        NotifyDisplayMessages NotifyEVChargingNeeds NotifyEVChargingSchedule NotifyEvent
        NotifyMonitoringReport NotifyReport PublishFirmwareStatusNotification ReportChargingProfiles
        ReservationStatusUpdate SecurityEventNotification SignCertificate StatusNotification
        TransactionEvent""",
}
FROM_CHARGER["2.1"] = f"""{FROM_CHARGER["2.0.1"]} BatterySwap ClosePeriodicEventStream
    GetCertificateChainStatus NotifyDERAlarm NotifyDERStartStop NotifyPriorityCharging
    NotifySettlement OpenPeriodicEventStream PullDynamicScheduleUpdate ReportDERControl
    VatNumberValidation"""


def smallest(schema, root):
    """The least that a schema allows."""
    if "$ref" in schema:
        return smallest(root["definitions"][schema["$ref"].split("/")[-1]], root)
    if "enum" in schema:
        return schema["enum"][0]
    if schema["type"] == "object":
        return {
            key: smallest(schema["properties"][key], root) for key in schema.get("required", ())
        }
    if schema["type"] == "array":
        return [smallest(schema["items"], root)]
    if schema.get("format") == "date-time":
        return "2026-03-02T09:00:00Z"
    return {"string": "1", "integer": 1, "number": 1, "boolean": True}[schema["type"]]


@pytest.mark.parametrize("version", FROM_CHARGER)
@fast
async def test_every_call_that_a_charger_may_make_gets_a_valid_result(park, version):
    await park.open()
    charger = await park.charger(version=version)
    for action in FROM_CHARGER[version].split():
        schema = validator(version, action).schema
        assert isinstance(await charger.call(action, smallest(schema, schema)), dict)
    deviations = (await park.get("chargers/BAY-1"))["deviations"]
    assert not [kind for kind in deviations if ":" in kind]


@pytest.mark.parametrize(
    ("frame", "message_id", "code_16", "code_201"),
    [
        ("hello", "-1", "FormationViolation", "RpcFrameworkError"),
        ('{"a":1}', "-1", "FormationViolation", "RpcFrameworkError"),
        ("[]", "-1", "FormationViolation", "RpcFrameworkError"),
        ('[2,{},"Heartbeat",{}]', "-1", "FormationViolation", "RpcFrameworkError"),
        ('[2,"m","Heartbeat"]', "m", "FormationViolation", "RpcFrameworkError"),
        ('[2,"m","Heartbeat",{', "m", "FormationViolation", "FormatViolation"),
        ('[2,"m","Heartbeat",[]]', "m", "FormationViolation", "FormatViolation"),
        (
            '[2,"m","Heartbeat",' + '{"a":' * 99 + "1" + "}" * 99 + "]",
            "m",
            "FormationViolation",
            "FormatViolation",
        ),
        ('[9,"m","Heartbeat",{}]', "m", "ProtocolError", "MessageTypeNotSupported"),
        ('[2,"m","Levitate",{}]', "m", "NotImplemented", "NotImplemented"),
        ('[2,"m","Reset",{}]', "m", "NotSupported", "NotSupported"),
        (
            '[2,"m","BootNotification",{}]',
            "m",
            "OccurenceConstraintViolation",
            "OccurrenceConstraintViolation",
        ),
        (
            '[2,"m","StatusNotification",{"connectorId":"x","evseId":"x"}]',
            "m",
            "TypeConstraintViolation",
            "TypeConstraintViolation",
        ),
        (
            '[2,"m","StatusNotification",{"connectorId":1,"evseId":1,"status":"x","connectorStatus":"x"}]',
            "m",
            "PropertyConstraintViolation",
            "PropertyConstraintViolation",
        ),
    ],
    ids=lambda value: value[:40],
)
@both_versions
@fast
async def test_a_bad_frame_gets_the_right_error_and_keeps_the_socket(
    park, version, frame, message_id, code_16, code_201
):
    await park.open()
    charger = await park.charger(version=version)
    reply = await charger.raw(frame)
    assert reply[:3] == [4, message_id, code_16 if version == "1.6" else code_201]
    assert reply[4] == {}
    assert "currentTime" in await charger.call("Heartbeat", {})


@pytest.mark.parametrize("frame", ['[3,"nobody",{}]', '[4,"nobody","GenericError","",{}]', ""])
@fast
async def test_an_answer_is_never_answered(park, frame):
    await park.open()
    charger = await park.charger()
    assert await charger.raw(frame) is None
    assert "currentTime" in await charger.call("Heartbeat", {})


@pytest.mark.parametrize(
    "frame",
    [
        '[5,"call-1","FormatViolation","your result is wrong",{}]',
        '[6,"s","NotifyPeriodicEventStream",{"id":1,"pending":0,"data":[{"t":0,"v":"1"}]}]',
        '[6,"s","NotifyPeriodicEventStream",{"id":',
    ],
)
@fast
async def test_the_message_types_that_2_1_adds_are_never_answered(park, frame):
    await park.open()
    charger = await park.charger(version="2.1")
    assert await charger.raw(frame) is None
    assert "currentTime" in await charger.call("Heartbeat", {})


@fast
async def test_the_newest_offered_version_is_chosen_whatever_the_order(park):
    await park.open()
    for offered in (["ocpp1.6", "ocpp2.0.1"], ["ocpp2.0.1", "ocpp1.5", "ocpp1.6"]):
        assert (await park.dial("/A", offered)).subprotocol == "ocpp2.0.1"


@fast
async def test_with_no_common_version_the_handshake_ends_and_the_socket_closes(park):
    await park.open()
    socket = await park.dial("/A", ["ocpp1.2"])
    assert socket.subprotocol is None
    with pytest.raises(ConnectionClosed):
        await socket.recv()
    assert await park.items("chargers") == []


@fast
async def test_an_unknown_charger_is_turned_away_if_the_site_says_so(park):
    await park.open(access={"unknown_chargers": "reject"}, chargers=[{"id": "KNOWN"}])
    with pytest.raises(InvalidStatus, match="404"):
        await park.dial("/STRANGER")
    assert (await (await park.charger("KNOWN")).boot())["status"] == "Accepted"


@both_versions
@fast
async def test_a_pending_charger_starts_nothing_and_reserves_nothing_until_approved(park, version):
    await park.open(access={"unknown_chargers": "pending"}, chargers=[{"id": "KNOWN"}])
    known, new = await park.charger("KNOWN"), await park.charger("NEW", version)
    await known.start()
    await park.settle(60)
    assert (await new.boot())["status"] == "Pending"
    with pytest.raises(CallError, match="SecurityError"):
        await new.start()
    assert known.amps() == 32
    assert new.calls == []
    assert await park.alerts() == {("pending", "NEW")}

    assert (await park.http.post("/api/v1/chargers/NEW/approve")).status_code == 200
    await park.restart()
    await park.connect(known)
    await park.connect(new)
    await new.start()
    assert new.amps() == 20


def basic(credentials):
    return {"Authorization": "Basic " + base64.b64encode(credentials).decode()}


@pytest.mark.parametrize(
    "headers",
    [
        {},
        basic(b"A:wrong"),
        basic(b"B:secret"),
        basic(b"A:"),
        basic(b"secret"),
        {"Authorization": "Basic !"},
    ],
)
@fast
async def test_a_wrong_password_neither_connects_nor_displaces(park, headers):
    await park.open(chargers=[{"id": "A", "password": "secret"}])
    charger = await park.connect(park.make("A"), additional_headers=basic(b"A:secret"))
    with pytest.raises(InvalidStatus, match="401"):
        await park.dial("/A", additional_headers=headers)
    assert "currentTime" in await charger.call("Heartbeat", {})


@both_versions
@fast
async def test_only_listed_tags_get_power_by_default(park, version):
    await park.open(
        access={"unknown_tags": "reject"}, tags=[{"id": "good"}, {"id": "lost", "blocked": True}]
    )
    for tag, status, amps in (
        ("GOOD", "Accepted", 32),
        ("lost", "Blocked", 0),
        ("who", "Invalid", 0),
    ):
        charger = await park.charger(tag, version)
        assert f'"status": "{status}"' in json.dumps(await charger.start(tag=tag))
        assert charger.amps() == amps


@fast
async def test_a_cable_first_session_gets_power_when_the_card_is_shown(park):
    await park.open(access={"unknown_tags": "reject"}, tags=[{"id": "good"}])
    charger = await park.charger(version="2.0.1")
    await charger.start(tag=None)
    assert charger.amps() == 0
    await charger.event("Updated", 1, 0, idToken={"idToken": "good", "type": "ISO14443"})
    await park.settle()
    assert charger.amps() == 32


@fast
async def test_a_connection_that_falls_silent_is_taken_for_dead(park):
    await park.open(server={"heartbeat_interval": "5m"})
    charger = await park.charger()
    for _ in range(6):
        await park.settle(300)
        await charger.call("Heartbeat", {})
    await park.settle(1300)
    assert (await park.get("chargers/BAY-1"))["online"] is False
