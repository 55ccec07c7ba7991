"""The scripted charger holds every call that it gets to its version's official schema."""

from urllib.parse import quote

import pytest

from tests.csms.park import fast
from tests.csms.scripted import SILENCE, CallError, iso

every_version = pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
YES, NO = {"status": "Accepted"}, {"status": "Rejected"}
CARD = {"idToken": "04A1B2C3", "type": "ISO14443"}
FILE, SECRET = "https://files.example/x", "0123456789abcdef-s3cret"
SIGNED = {"certificate": "PEM", "signature": "c2ln"}
NOON = "2026-03-02T11:00:00Z"
BEAT = {"component": {"name": "OCPPCommCtrlr"}, "variable": {"name": "HeartbeatInterval"}}


async def post(park, operation, charger="BAY-1", **body):
    return await park.http.post(f"/api/v1/chargers/{charger}/{operation}", json=body)


async def operate(park, operation, **body):
    response = await post(park, operation, **body)
    assert response.status_code == 200, response.text
    return response.json()


async def failure(park, operation, **body):
    response = await post(park, operation, **body)
    return response.status_code, response.json()["code"], response.json()["detail"]


def whole_station(payload):
    return not (payload.get("connectorId") or payload.get("evse"))


# An operation and its body; then the action, and part of its payload, in 1.6 and in 2.x.
WORDINGS = [
    (
        ("start", {"tag": "04A1B2C3", "connector": 1}),
        ("RemoteStartTransaction", {"idTag": "04A1B2C3", "connectorId": 1}),
        ("RequestStartTransaction", {"idToken": CARD, "evseId": 1}),
    ),
    (("reset", {}), ("Reset", {"type": "Soft"}), ("Reset", {"type": "OnIdle"})),
    (("reset", {"hard": True}), ("Reset", {"type": "Hard"}), ("Reset", {"type": "Immediate"})),
    (
        ("unlock", {"connector": 2}),
        ("UnlockConnector", {"connectorId": 2}),
        ("UnlockConnector", {"evseId": 2, "connectorId": 1}),
    ),
    (
        ("availability", {"available": False}),
        ("ChangeAvailability", {"connectorId": 0, "type": "Inoperative"}),
        ("ChangeAvailability", {"operationalStatus": "Inoperative"}),
    ),
    (
        ("trigger", {"message": "status", "connector": 1}),
        ("TriggerMessage", {"requestedMessage": "StatusNotification", "connectorId": 1}),
        ("TriggerMessage", {"requestedMessage": "StatusNotification", "evse": {"id": 1}}),
    ),
    (
        ("trigger", {"message": "log-status"}),
        ("TriggerMessage", {"requestedMessage": "DiagnosticsStatusNotification"}),
        ("TriggerMessage", {"requestedMessage": "LogStatusNotification"}),
    ),
    (
        ("cancel-reservation", {"reservation": 7}),
        ("CancelReservation", {"reservationId": 7}),
        ("CancelReservation", {"reservationId": 7}),
    ),
    (
        ("update-firmware", {"url": FILE, "at": "2026-03-02T12:00", "retries": 2}),
        ("UpdateFirmware", {"location": FILE, "retrieveDate": NOON, "retries": 2}),
        ("UpdateFirmware", {"firmware": {"location": FILE, "retrieveDateTime": NOON}}),
    ),
    (
        ("update-firmware", {"url": FILE, "retries": 1, **SIGNED}),
        ("SignedUpdateFirmware", {"retries": 1}),
        ("UpdateFirmware", {"retries": 1}),
    ),
    (
        ("get-logs", {"url": FILE, "since": NOON}),
        ("GetDiagnostics", {"location": FILE, "startTime": NOON}),
        ("GetLog", {"log": {"remoteLocation": FILE, "oldestTimestamp": NOON}}),
    ),
    (
        ("get-logs", {"url": FILE, "security": True}),
        ("GetLog", {"logType": "SecurityLog"}),
        ("GetLog", {"logType": "SecurityLog"}),
    ),
    (
        ("get-schedule", {"connector": 1, "minutes": 2, "unit": "A"}),
        ("GetCompositeSchedule", {"connectorId": 1, "duration": 120, "chargingRateUnit": "A"}),
        ("GetCompositeSchedule", {"evseId": 1, "duration": 120, "chargingRateUnit": "A"}),
    ),
    (("call", {"action": "ClearCache"}), ("ClearCache", {}), ("ClearCache", {})),
]


@every_version
@fast
async def test_each_operation_is_worded_in_the_chargers_version(park, version):
    await park.open(site={"timezone": "Europe/Amsterdam"})
    charger = await park.charger(version=version)
    for (operation, body), old, new in WORDINGS:
        action, part = old if version == "1.6" else new
        charger.replies[action] = {"status": "Unlocked"} if operation == "unlock" else YES
        result = await operate(park, operation, **body)
        assert (result["action"], result["accepted"]) == (action, True)
        assert part.items() <= charger.sent(action)[-1].items(), operation


@every_version
@fast
async def test_stop_names_the_transaction_of_the_chosen_connector(park, version):
    await park.open()
    charger = await park.charger(version=version)
    action = "RemoteStopTransaction" if version == "1.6" else "RequestStopTransaction"
    charger.replies[action] = YES
    assert (await failure(park, "stop"))[:2] == (409, "conflict")
    await charger.start(1)
    await operate(park, "stop")
    await charger.start(2)
    assert "connector 1 or 2" in (await failure(park, "stop"))[2]
    await operate(park, "stop", connector=2)
    assert charger.sent(action) == [{"transactionId": charger.transactions[n]} for n in (1, 2)]


@every_version
@fast
async def test_a_tag_that_would_get_no_power_is_refused_with_the_reason(park, version):
    tags = [{"id": "GOOD"}, {"id": "LOST", "blocked": True}]
    await park.open(access={"unknown_tags": "reject"}, tags=tags)
    charger = await park.charger(version=version)
    action = "RemoteStartTransaction" if version == "1.6" else "RequestStartTransaction"
    charger.replies[action] = YES
    for tag, why in (("LOST", "blocked"), ("STRANGER", "unknown")):
        token = {"idToken": {"idToken": tag, "type": "Central"}, "remoteStartId": 1}
        raw = {"action": action, "payload": {"idTag": tag} if version == "1.6" else token}
        for operation, body in (("start", {"tag": tag}), ("reserve", {"tag": tag}), ("call", raw)):
            status, _, detail = await failure(park, operation, **body)
            assert (status, why in detail) == (403, True)
    assert charger.sent(action) == charger.sent("ReserveNow") == []
    assert (await operate(park, "start", tag="GOOD"))["accepted"]
    await charger.start(tag="GOOD")
    assert charger.amps() == 32


@fast
async def test_a_pending_charger_starts_nothing_and_is_given_no_tags(park):
    await park.open(access={"unknown_chargers": "pending"}, tags=[{"id": "GOOD"}])
    charger = await park.charger()
    assert "approval" in (await failure(park, "start", tag="GOOD"))[2]
    assert (await failure(park, "send-list"))[0] == 403
    assert charger.calls == []


@every_version
@fast
async def test_refusal_error_silence_and_offline_are_told_apart(park, version):
    await park.open()
    charger = await park.charger(version=version)
    charger.replies["Reset"] = NO | {"statusInfo": {"reasonCode": "Busy"}}
    result = await operate(park, "reset")
    assert (result["accepted"], result["status"], result["notes"]) == (False, "Rejected", ["Busy"])
    charger.replies["Reset"] = {}
    assert not (await operate(park, "reset"))["accepted"]
    charger.replies["Reset"] = {"status": " accepted"}
    assert (await park.http.post("/api/v1/chargers/bay-1/reset")).json()["accepted"]
    charger.replies["Reset"] = CallError("NotSupported", "no\x1b[2J")
    status, code, detail = await failure(park, "reset")
    assert (status, code) == (502, "call-error")
    assert "NotSupported" in detail
    assert "\x1b" not in detail
    charger.replies["Reset"] = SILENCE
    assert (await failure(park, "reset"))[:2] == (504, "timeout")
    await charger.disconnect()
    assert (await failure(park, "reset"))[:2] == (503, "offline")
    assert (await post(park, "reset", charger="BAY-9")).status_code == 404


@every_version
@fast
async def test_availability_refused_for_the_station_goes_to_each_connector(park, version):
    await park.open(chargers=[{"id": "BAY-1", "connectors": 2}])
    charger = await park.charger(version=version)
    charger.replies["ChangeAvailability"] = lambda payload: NO if whole_station(payload) else YES
    assert (await operate(park, "availability", available=False))["accepted"]
    assert [whole_station(p) for p in charger.sent("ChangeAvailability")] == [True, False, False]


@every_version
@fast
async def test_one_refused_connector_never_takes_its_neighbour_out_of_service(park, version):
    await park.open(chargers=[{"id": "BAY-1", "connectors": 2}])
    charger = await park.charger(version=version)
    charger.replies["ChangeAvailability"] = lambda payload: YES if whole_station(payload) else NO
    assert not (await operate(park, "availability", available=False, connector=1))["accepted"]
    assert len(charger.sent("ChangeAvailability")) == 1


@every_version
@pytest.mark.parametrize("refusal", [NO, SILENCE, CallError("InternalError", "")])
@fast
async def test_a_trigger_that_fails_for_a_connector_goes_to_the_station(park, version, refusal):
    await park.open()
    charger = await park.charger(version=version)
    charger.replies["TriggerMessage"] = lambda payload: YES if whole_station(payload) else refusal
    result = await operate(park, "trigger", message="status", connector=1)
    assert result["accepted"]
    assert "whole charger" in result["notes"][0]


@fast
async def test_settings_of_the_wrong_type_and_case_are_read_one_at_a_time(park):
    await park.open()
    charger = await park.charger()
    held = {
        "Periods": {"key": "periods", "readonly": "true", "value": 12},
        "Interval": {"key": "Interval", "readonly": "false", "value": "60"},
    }
    charger.replies["GetConfiguration"] = lambda payload: (
        {"configurationKey": [held[key]]}
        if (key := payload["key"][0]) in held
        else {"unknownKey": key}
    )
    result = await operate(park, "get-config", keys=["Periods", "Interval", "Nope"])
    assert [(s["value"], s["readonly"], s["problem"]) for s in result["settings"]] == [
        ("12", True, None),
        ("60", False, None),
        (None, None, "UnknownKey"),
    ]


@pytest.mark.parametrize("version", ["2.0.1", "2.1"])
@fast
async def test_a_key_names_component_instance_place_and_variable(park, version):
    await park.open()
    charger = await park.charger(version=version)
    charger.replies["GetVariables"] = lambda payload: {
        "getVariableResult": [
            item | {"attributeStatus": "Accepted", "attributeValue": 7}
            for item in payload["getVariableData"]
        ]
    }
    key = "Connector[left]@2/1.Power[max]"
    (setting,) = (await operate(park, "get-config", keys=[key]))["settings"]
    assert (setting["key"], setting["value"]) == (key, "7")
    place = {"name": "Connector", "instance": "left", "evse": {"id": 2, "connectorId": 1}}
    assert charger.sent("GetVariables")[-1]["getVariableData"] == [
        {"component": place, "variable": {"name": "Power", "instance": "max"}}
    ]
    assert {s["value"] for s in (await operate(park, "get-config"))["settings"]} == {"7"}
    assert "Component.Variable" in (await failure(park, "get-config", keys=["Heartbeat"]))[2]

    charger.replies["SetVariables"] = {
        "setVariableResult": [BEAT | {"attributeStatus": "RebootRequired"}]
    }
    result = await operate(park, "set-config", key="OCPPCommCtrlr.HeartbeatInterval", value="9")
    assert (result["accepted"], result["notes"]) == (True, ["It takes effect after a reset."])
    assert charger.sent("SetVariables")[-1] == {"setVariableData": [BEAT | {"attributeValue": "9"}]}


@every_version
@fast
async def test_a_secret_is_sent_but_never_shown_or_logged(park, version, capsys):
    await park.open()
    charger = await park.charger(version=version)
    if version == "1.6":
        key, get, change = "AuthorizationKey", "GetConfiguration", "ChangeConfiguration"
        asked = {}
        charger.replies[get] = {
            "configurationKey": [
                {"key": key, "readonly": False, "value": SECRET},
                {"key": "Backend", "readonly": False, "value": f"wss://me:{SECRET}@host/"},
            ]
        }
    else:
        key, get, change = "SecurityCtrlr.BasicAuthPassword", "GetVariables", "SetVariables"
        named = {"component": {"name": "SecurityCtrlr"}, "variable": {"name": "BasicAuthPassword"}}
        asked = {"getVariableData": [named]}
        answer = named | {"attributeStatus": "Accepted", "attributeValue": SECRET}
        charger.replies[get] = {"getVariableResult": [answer]}
    charger.replies[change] = CallError("InternalError", f"cannot store {SECRET}")
    responses = [
        await post(park, "get-config", keys=[key]),
        await post(park, "get-config"),
        await post(park, "call", action=get, payload=asked),
        await post(park, "set-config", key=key, value=SECRET),
        await post(park, "set-config", key=key, value=SECRET * 200),
    ]
    assert [r.status_code for r in responses] == [200, 200, 200, 502, 422]
    assert responses[0].json()["settings"][0]["hidden"]
    assert SECRET in str(charger.sent(change)[-1])
    logged = capsys.readouterr().err
    assert "operation" in logged
    assert "s3cret" not in logged + "".join(r.text for r in responses)


@every_version
@fast
async def test_the_local_list_holds_the_sites_tags_in_parts_that_fit(park, version):
    tags = [{"id": "A"}, {"id": "B", "blocked": True}, {"id": "C"}, {"id": "X" * 40}]
    await park.open(tags=tags)
    charger = await park.charger(version=version)
    number = "listVersion" if version == "1.6" else "versionNumber"
    size = {"component": {"name": "LocalAuthListCtrlr"}, "variable": {"name": "ItemsPerMessage"}}
    charger.replies |= {
        "SendLocalList": YES,
        "GetLocalListVersion": {number: "4"},
        "GetConfiguration": {"configurationKey": [{"key": "SendLocalListMaxLength", "value": 2}]},
        "GetVariables": {"getVariableResult": [size | {"attributeValue": "2"}]},
    }
    assert (await operate(park, "list-version"))["version"] == 4
    result = await operate(park, "send-list")
    assert (result["version"], result["tags"]) == (6, 4 if version == "2.1" else 3)
    assert ("X" * 40 in str(result["notes"])) == (version != "2.1")
    full, rest = charger.sent("SendLocalList")
    assert [(p["updateType"], p[number]) for p in (full, rest)] == [
        ("Full", 5),
        ("Differential", 6),
    ]
    info = "idTagInfo" if version == "1.6" else "idTokenInfo"
    assert [e[info]["status"] for e in full["localAuthorizationList"]] == ["Accepted", "Blocked"]


@every_version
@fast
async def test_a_site_without_tags_empties_the_local_list(park, version):
    await park.open()
    charger = await park.charger(version=version)
    charger.replies["SendLocalList"] = YES
    assert (await operate(park, "send-list"))["tags"] == 0
    (sent,) = charger.sent("SendLocalList")
    assert (sent["updateType"], sent.get("localAuthorizationList", [])) == ("Full", [])


@every_version
@fast
async def test_a_reservation_gives_the_number_that_cancels_it(park, version):
    await park.open()
    charger = await park.charger(version=version)
    charger.replies["ReserveNow"] = YES
    result = await operate(park, "reserve", tag="A", minutes=10)
    (sent,) = charger.sent("ReserveNow")
    assert result["reservation"] == sent.get("reservationId", sent.get("id"))
    expiry = sent.get("expiryDate", sent.get("expiryDateTime"))
    assert result["expires_at"] == expiry == iso(int(park.clock()) + 600)
    charger.replies["ReserveNow"] = {"status": "Occupied"}
    assert (await operate(park, "reserve", tag="A"))["reservation"] is None


@every_version
@fast
async def test_an_empty_or_refused_schedule_is_unknown_and_a_zero_is_zero(park, version):
    await park.open()
    charger = await park.charger(version=version)
    field, zero = "chargingSchedule" if version == "1.6" else "schedule", {"limit": "0"}
    for status, periods, limits in ((YES, [], None), (NO, [zero], None), (YES, [zero], [0])):
        schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": periods}
        charger.replies["GetCompositeSchedule"] = status | {field: schedule}
        found = (await operate(park, "get-schedule", connector=1))["periods"]
        assert (found and [period["limit"] for period in found]) == limits


@every_version
@fast
async def test_no_call_gets_round_the_fuse_rule(park, version):
    await park.open()
    (charger,) = await park.row(1, version)
    await charger.start()
    profile = charger.profiles[-1]
    start = "RemoteStartTransaction" if version == "1.6" else "RequestStartTransaction"
    calls = {
        "SetChargingProfile": profile.payload,
        "ClearChargingProfile": {},
        start: {"idTag": "A", "chargingProfile": profile.body},
        "DataTransfer": {"vendorId": "acme", "messageId": "SetChargingProfile"},
    }
    before = len(charger.calls)
    if version != "1.6":
        off = {"key": "smartchargingctrlr@1.Enabled", "value": "false"}
        assert (await failure(park, "set-config", **off))[0] == 403
    if version == "2.1":
        more = ("UpdateDynamicSchedule", "UsePriorityCharging", "SetDERControl", "AFRRSignal")
        calls |= {action: {} for action in more}
    for action, payload in calls.items():
        status, code, detail = await failure(park, "call", action=action, payload=payload)
        assert (status, code, "fuse rule" in detail) == (403, "forbidden", True), action
    assert len(charger.calls) == before


@every_version
@fast
async def test_a_mistaken_call_is_explained_and_never_sent(park, version):
    await park.open()
    charger = await park.charger(version=version)
    before = len(charger.calls)
    for operation, body, cause in (
        ("call", {"action": "clearcache"}, "Did you mean ClearCache"),
        ("call", {"action": "../v21/schemas/Reset"}, "has no"),
        ("call", {"action": "Heartbeat"}, "for a charger to send"),
        ("call", {"action": "Reset", "payload": {"type": "Gentle"}}, "at type"),
        ("call", {"action": "Reset", "payload": {"type": 10**30}}, "cannot be sent"),
        ("unlock", {"connector": 0}, "connector"),
        ("start", {"tag": "A", "chargingProfile": {}}, "chargingProfile"),
        ("update-firmware", {"url": "file.bin"}, "url"),
        ("update-firmware", {"url": FILE, "at": "0001-01-01T00:00+10:00"}, "year"),
        ("get-logs", {"url": FILE, "since": NOON, "until": NOON}, "before"),
    ):
        response = await post(park, operation, **body)
        assert (response.status_code, cause in response.text) == (422, True), response.text
    assert len(charger.calls) == before


@fast
async def test_a_charger_whose_id_holds_a_slash_can_be_operated(park):
    await park.open()
    name = quote("row/1", safe="")
    (await park.charger(name)).replies["Reset"] = YES
    assert (await operate(park, "reset", charger=name))["accepted"]


@fast
async def test_openapi_gives_each_operation_its_own_body_and_result(park):
    await park.open()
    paths = (await park.http.get("/api/openapi.json")).json()["paths"]
    route = paths["/api/v1/chargers/{charger_id}/reserve"]["post"]
    assert "/Reserve'" in str(route["requestBody"])
    assert "/ReservationResult'" in str(route["responses"]["200"])
