"""No frame may end the read loop, fail a handler, or leave something that cannot be stored."""

import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csms.ocpp.frames import Answer, Broken, Call, read_frame
from csms.ocpp.versions import VERSIONS
from tests.csms.park import START, fast
from tests.csms.scripted import iso, validator

AWKWARD = [
    *(None, True, "", [], {}, [[]], [None], 0, -1, 1, 2, 64, 65, 0.5, -0.0, 1e-300, 1e308),
    *(10**12 - 1, -(10**12) + 1, 2**63, 2**64, 10**400, float("nan"), float("inf")),
    *("1", "-5", "1e11", "1e-999999", "0e999999", "sNaN", "١٢", "\x00", "\ud800", "é" * 600),
    *("0001-01-01T00:00:00+23:00", "1970-01-01T00:00:00Z", "2000-01-01T00:00:00Z"),
    *("2199-12-31T23:59:59Z", "9999-12-31T23:59:59-23:00", "2026-02-30T25:61:00Z"),
    *("Started", "Ended", "Available", "Faulted", "SoC", "Current.Import", "kWh", "L2", "AC_BPT"),
    *("Power.Active.Import", "Energy.Active.Export.Register", "Transaction.Begin"),
]
ANY_JSON = st.recursive(
    st.sampled_from(AWKWARD) | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=8,
)
ACTED_ON = {"MeterValues", "StartTransaction", "StopTransaction", "TransactionEvent"}
ACTED_ON |= {"NotifyEVChargingNeeds", "StatusNotification"}


def fullest(schema, root, depth=0):
    """A valid value with its optional fields, down to where the server stops reading."""
    if "$ref" in schema:
        return fullest(root["definitions"][schema["$ref"].split("/")[-1]], root, depth)
    if "enum" in schema:
        return schema.get("default", schema["enum"][0])
    if schema.get("type") == "object":
        names = schema.get("properties", ()) if depth < 4 else schema.get("required", ())
        return {
            name: fullest(schema["properties"][name], root, depth + 1)
            for name in names
            if name not in ("customData", "costDetails", "derChargingParameters", "format")
        }
    if schema.get("type") == "array":
        return [fullest(schema["items"], root, depth)]
    if schema.get("format") == "date-time":
        return iso(START)
    return {"integer": 1, "number": 1, "boolean": False}.get(schema.get("type"), "1")


def valid_frame(version, action):
    schema = validator(version, action).schema
    payload = fullest(schema, schema)
    for entry in payload.get("meterValue") or payload.get("transactionData") or ():
        entry["sampledValue"][0] |= {"measurand": "Energy.Active.Import.Register", "unit": "Wh"}
    return [2, "m", action, payload]


def places(value):
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    for key in keys:
        yield value, key
        yield from places(value[key])


def mutated(frame, random, values):
    """A few fields are replaced or dropped, and now and then the text is damaged."""
    frame = copy.deepcopy(frame)
    for _ in range(random.randint(1, 4)):
        holder, key = random.choice(
            [*places(frame[3]), (frame[3], "extra")] if frame[3] else [({}, "")]
        )
        holder[key] = copy.deepcopy(random.choice(values))
        if random.random() < 0.2:
            del holder[key]
    if random.random() < 0.03:
        frame[random.randrange(4)] = random.choice(values)
    text = json.dumps(frame).encode()
    if random.random() < 0.1:
        at = random.randrange(len(text))
        text = (
            text[:at]
            + random.randbytes(random.randrange(3))
            + text[at + random.choice([0, 1, 999]) :]
        )
    return text


@fast
async def survives(park, version, frames):
    await park.open(site={"mechanism": "marginal-cost"})
    charger = await park.charger(version=version)
    await charger.start()
    for frame in frames:
        await charger.socket.send(frame, text=True)
        await charger.call("Heartbeat", {})
        while not charger.stray.empty():
            assert charger.stray.get_nowait()[2] != "InternalError", frame
        await park.settle(0.005)
    await park.settle(1)
    assert not {kind for kind, _ in await park.alerts()} & {"control", "mechanism"}
    before = await park.items("sessions", limit=1000)
    await park.restart()
    after = await park.items("sessions", limit=1000)
    assert [(s["id"], s["energy_wh"]) for s in after] == [(s["id"], s["energy_wh"]) for s in before]
    assert all(session["energy_wh"] >= 0 for session in after)
    other = await park.charger("OTHER")
    await other.start()
    await other.stop(700)
    assert (await park.session(other))["energy_wh"] == 700
    assert len(await park.items("chargers")) == 2


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
@settings(max_examples=2, phases=["generate"])
@given(
    random=st.randoms(use_true_random=True),
    values=st.lists(ANY_JSON, min_size=10, max_size=20),
    noise=st.lists(st.binary(max_size=40), max_size=10),
)
def test_malformed_frames_harm_neither_the_link_nor_the_store(
    tmp_path_factory, version, random, values, noise
):
    frames = [*noise, *(json.dumps(value) for value in values)]
    for action in sorted(VERSIONS[f"ocpp{version}"].routes):
        valid = valid_frame(version, action)
        count = 80 if action in ACTED_ON else 5
        frames += [mutated(valid, random, AWKWARD + values) for _ in range(count)]
    random.shuffle(frames)
    survives(tmp_path_factory.mktemp("park"), version=version, frames=frames)


PIECES = [b"[", b"]", b"{", b"}", b",", b":", b'"', b"\\", b"2", b"3", b'"m"', b"null", b"\xff"]


@settings(max_examples=300)
@given(
    st.binary(max_size=30)
    | st.lists(st.sampled_from(PIECES), max_size=30).map(lambda p: b'[2,"m","A",' + b"".join(p))
    | st.lists(ANY_JSON, max_size=4).map(lambda rest: json.dumps([3, *rest]).encode())
)
def test_any_bytes_are_read_as_some_kind_of_frame(data):
    assert isinstance(read_frame(data), Call | Answer | Broken | None)
