import json
import tracemalloc

import pytest

from csms.ocpp.transcript import transcript
from csms.site.frame_log import FrameLogs
from tests.csms.park import fast

SECRET = "hunter2hunter2"
VARIABLE = {"variable": {"name": "BasicAuthPassword"}}


def call(action, payload):
    return json.dumps([2, "1", action, payload])


@pytest.mark.parametrize(
    "frame",
    [
        call("ChangeConfiguration", {"key": "AuthorizationKey", "value": SECRET}),
        json.dumps([3, "1", {"configurationKey": [{"Key": "WifiPassword", "Value": SECRET}]}]),
        call("SetVariables", {"setVariableData": [{"attributeValue": SECRET, **VARIABLE}]}),
        call(
            "NotifyReport", {"reportData": [{"variableAttribute": [{"value": SECRET}], **VARIABLE}]}
        ),
        call("NotifyEvent", {"eventData": [{"actualValue": SECRET, **VARIABLE}]}),
        call("UpdateFirmware", {"location": f"ftp://me:{SECRET}@files.example/a"}),
        call("UpdateFirmware", {"location": f"ftp://me:{SECRET}@x.example"}).replace("/", r"\/"),
        call("GetLog", {"log": {"remoteLocation": f"https://files.example/up?sig={SECRET}"}}),
        call("DataTransfer", {"data": json.dumps({"wifi": {"password": SECRET}})}),
        call("DataTransfer", {"data": json.dumps({"key": "AuthorizationKey", "value": SECRET})}),
        call("Authorize", {"idToken": {"idToken": SECRET, "type": "KeyCode"}}),
    ],
)
def test_a_secret_is_hidden_wherever_its_frame_breaks_off(frame):
    for end in range(len(frame) + 1):
        logs = FrameLogs()
        logs.of("A").add(0, False, frame[:end].encode())
        assert SECRET[:4] not in transcript(logs.frames("A"))[0].text, frame[:end]


def test_an_answer_does_not_repeat_a_secret_even_once_its_call_has_gone():
    logs = FrameLogs()
    asked = call("ChangeConfiguration", {"key": "AuthorizationKey", "value": SECRET})
    logs.of("A").add(0, True, asked.encode())
    logs.of("A").add(0, False, json.dumps([4, "1", "GenericError", f"bad {SECRET}", {}]).encode())
    for frames in (logs.frames("A"), logs.frames("A")[1:]):
        answer = transcript(frames)[-1]
        assert (answer.kind, SECRET in answer.text) == ("error", False)


def test_a_large_sites_logs_take_under_12_kib_a_charger():
    logs = FrameLogs()
    for number in range(10_000):
        logs.of(str(number)).add(0, False, b"")
    tracemalloc.start()
    for _ in range(200):
        for number in range(50):
            logs.of(str(number)).add(0, False, b"x" * 700)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size / 50 < 12 * 1024
    assert logs.frames("0")[-1].number == 201


@fast
async def test_the_log_shows_both_directions_and_outlasts_a_connection(park):
    await park.open()
    charger = await park.charger()
    await charger.start(tag="<b>")
    await charger.meter(1234)
    await charger.raw('[2,"x","DataTransfer",{"password":"hunter2"')
    await charger.disconnect()
    frames = await park.items("chargers/bay-1/log", limit=1000)
    seen = [(frame["direction"], frame["kind"], frame["action"]) for frame in frames]
    assert seen[-1] == ("in", "call", "BootNotification")
    assert {("out", "result", "StartTransaction"), ("in", "unreadable", "DataTransfer")} <= set(
        seen
    )
    text = "".join(frame["text"] for frame in frames)
    assert ("<b>" in text, "1234" in text, "hunter2" in text) == (True, True, False)
    page = await park.get("chargers/BAY-1/log", limit=2)
    assert await park.items("chargers/BAY-1/log", cursor=page["next"]) == frames[2:]
