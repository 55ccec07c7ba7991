"""The quick renaming and validation, held against the `ocpp` package's own."""

import asyncio
from copy import deepcopy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ocpp import charge_point, messages
from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallResult

from simulators.chargers.payloads import from_wire, to_wire, validate_payload
from tests.simulators.central import profile

KEYS = st.sampled_from(["id_tag", "idTag", "soc", "evMinV2XEnergyRequest", "ocpp_csms_url", "a"])
NESTED = st.recursive(
    st.none() | st.integers(), lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner)
)
ODD = [None, True, -1, 7, 7.0, 21.4, 4.11, 21.400000000000002, 0.1 + 0.2, "", "x" * 600, [], {}]
ODD += ["\ud800", {"unknown": 1}]
BOOTED = {"status": "Accepted", "currentTime": "2027-01-04T08:00:00Z", "interval": 60}


@settings(derandomize=True, max_examples=60)
@given(NESTED)
def test_keys_are_renamed_as_the_package_renames_them(value):
    assert from_wire(value) == charge_point.camel_to_snake_case(value)
    assert to_wire(value) == charge_point.snake_to_camel_case(charge_point.remove_nones(value))


def spoilt(value):
    """With each part in turn left out, or replaced by each odd value."""
    yield from ODD
    if isinstance(value, dict):
        yield value | {"unknown": 1}
        for key, part in value.items():
            yield {other: item for other, item in value.items() if other != key}
            yield from (value | {key: changed} for changed in spoilt(part))
    elif isinstance(value, list):
        yield from ([changed] for changed in spoilt(value[0]))


async def verdict(validate, frame, version):
    try:
        await validate(deepcopy(frame), version)
    except OCPPError as error:
        return error.code, error.details["cause"]
    return None


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
def test_a_spoilt_frame_gets_the_packages_own_verdict(version):
    request = profile(version, 16, transaction=1 if version == "1.6" else "one")
    frames = [Call("1", "SetChargingProfile", payload) for payload in spoilt(request)]
    frames += [CallResult("1", payload, "BootNotification") for payload in spoilt(BOOTED)]

    async def verdicts(validate):
        return [await verdict(validate, frame, version) for frame in frames]

    expected = asyncio.run(verdicts(messages.validate_payload))
    assert asyncio.run(verdicts(validate_payload)) == expected
    assert 10 < expected.count(None) < len(expected) / 2
