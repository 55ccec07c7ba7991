"""What real OCPP 2 stacks need of the server, beyond the schemas."""

import pytest

from tests.csms.park import fast
from tests.csms.quirks.wire import all_versions, charging, opened, plug_in
from tests.csms.scripted import Held

ocpp_2 = pytest.mark.parametrize("version", ["2.0.1", "2.1"])
REGISTER = "Energy.Active.Import.Register"


@ocpp_2
@fast
async def test_a_station_is_told_to_send_its_register_with_each_start_and_end(park, version):
    await park.open()
    charger, values = park.make(version=version), {}

    def set_variables(payload):
        [item] = payload["setVariableData"]
        known = "SoC" not in item["attributeValue"]
        if known:
            values[item["variable"]["name"]] = item["attributeValue"].split(",")
        status = {"attributeStatus": "Accepted" if known else "Rejected"}
        return {"setVariableResult": [{k: item[k] for k in ("component", "variable")} | status]}

    charger.replies["SetVariables"] = set_variables
    await park.connect(charger)
    assert values["TxStartedMeasurands"] == values["TxEndedMeasurands"]
    assert values["TxEndedMeasurands"][0] == REGISTER


@ocpp_2
@fast
async def test_a_start_button_is_answered_accepted_and_opens_no_closed_site(park, version):
    await park.open(access={"unknown_tags": "reject"})
    charger = await park.charger(version=version)
    token = {"idToken": {"idToken": "", "type": "NoAuthorization"}}
    charger.transactions[1] = "button"
    result = await charger.event("Started", 1, 0, evse={"id": 1}, **token)
    await park.settle(5)
    assert result["idTokenInfo"]["status"] == "Accepted"
    assert charger.amps() == 0


def rejected(code):
    return {"status": "Rejected", "statusInfo": {"reasonCode": code}}


def has_variables(charger, **values):
    def get_variables(payload):
        return {
            "getVariableResult": [
                item | {"attributeStatus": "Accepted", "attributeValue": str(values[name])}
                if (name := item["variable"]["name"]) in values
                else item | {"attributeStatus": "UnknownVariable"}
                for item in payload["getVariableData"]
            ]
        }

    charger.replies["GetVariables"] = get_variables


@ocpp_2
@pytest.mark.parametrize("listed", [True, False])
@fast
async def test_a_one_phase_station_is_told_the_number_of_phases_in_amps_too(park, version, listed):
    await park.open(site={"limit_amps": 20}, chargers=[{"id": "BAY-1", "phases": 1}] * listed)
    charger = park.make(version=version)
    if not listed:
        has_variables(charger, SupplyPhases=1)

    def drops_three_phase_profiles(payload):
        fits = all(period.get("numberPhases", 3) == 1 for period in Held(payload).periods)
        return charger.take(payload) if fits else {"status": "Accepted"}

    charger.replies["SetChargingProfile"] = drops_three_phase_profiles
    await park.connect(charger)
    assert charger.amps() == 0
    await charger.start()
    assert charger.amps() == 20


@all_versions
@fast
async def test_a_station_that_refuses_the_number_of_phases_is_steered_without(park, version):
    await park.open(site={"limit_amps": 20}, chargers=[{"id": "BAY-1", "phases": 1}])
    charger = park.make(version=version)
    charger.accepts = lambda profile: "numberPhases" not in profile.periods[0]
    await plug_in([await park.connect(charger)])
    await park.settle(30)
    assert (charger.amps(), charger.profiles[-1].purpose) == (20, "TxProfile")


@pytest.mark.parametrize(("seconds", "says_so"), [(5, True), (90, True), (90, False)])
@fast
async def test_a_station_that_limits_the_rate_of_updates_is_waited_for(park, seconds, says_so):
    await park.open(site={"limit_amps": 20})
    charger, tries = park.make(version="2.1"), [0.0]
    if says_so:
        has_variables(charger, UpdateRateLimit=seconds)

    def each_try_restarts_the_timer(payload):
        tries.append(park.clock())
        soon = tries[-1] < tries[-2] + seconds
        return rejected("RateLimitExceeded") if soon else charger.take(payload)

    charger.replies["SetChargingProfile"] = each_try_restarts_the_timer
    await plug_in([await park.connect(charger)])
    await park.settle(seconds + 2 if says_so else 4 * seconds)
    assert charger.amps() == 20
    assert {(p.purpose, p.unit, p.kind) for p in charger.profiles[1:]} == {
        ("TxProfile", "A", "Absolute")
    }
    assert await park.alerts() == set()


@pytest.mark.parametrize("says_so", [True, False])
@pytest.mark.parametrize("reserved", [1, 150, 50_000])
@fast
async def test_profile_ids_lie_above_those_for_external_constraints(park, reserved, says_so):
    await park.open(site={"limit_amps": 20})
    charger = park.make(version="2.1")
    if says_so:
        has_variables(charger, MaxExternalConstraintsId=reserved)
    charger.replies["SetChargingProfile"] = lambda payload: (
        charger.take(payload) if Held(payload).id > reserved else rejected("InvalidProfileId")
    )
    await plug_in([await park.connect(charger)])
    assert charger.amps() == 20
    assert sorted(p.purpose for p in charger.held.values()) == ["TxDefaultProfile", "TxProfile"]
    assert not says_so or min(p.id for p in charger.profiles) > reserved


@ocpp_2
@pytest.mark.parametrize("connectors", [1, 2])
@pytest.mark.parametrize("levels", [{}, {"ProfileStackLevel": 8}])
@fast
async def test_the_default_of_the_whole_station_goes_once_defaults_steer(
    park, version, connectors, levels
):
    await park.open(site={"limit_amps": 16}, chargers=[{"id": "BAY-1", "connectors": connectors}])
    charger = park.make(version=version)
    has_variables(charger, **levels)

    def accepts(new):
        clashes = any(
            old.body["stackLevel"] == new.body["stackLevel"]
            and bool(old.connector) != bool(new.connector)
            for old in charger.held.values()
        )
        return new.purpose == "TxDefaultProfile" and not clashes

    charger.accepts, charger.connectors = accepts, set(range(1, connectors + 1))
    await park.connect(charger)
    park.fuse_amps = 16
    await charger.start()
    await park.settle(60)
    assert {p.connector for p in charger.held.values()} == charger.connectors
    assert charger.amps() == 16


@ocpp_2
@fast
async def test_needs_that_come_while_a_profile_is_unanswered_get_a_new_one(park, version):
    charger = await opened(park, version)
    charger.delay = 3
    await charger.start()
    sent = len(charger.profiles)
    needs = {"requestedEnergyTransfer": "AC_three_phase"}
    await charger.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs})
    await park.settle(20)
    assert [p.purpose for p in charger.profiles[sent - 1 :]] == ["TxProfile"] * 2


@ocpp_2
@pytest.mark.parametrize(
    ("unit", "limits", "status"),
    [
        ("A", [16, 6], "Accepted"),
        ("A", [17], "Rejected"),
        ("A", [10, 20], "Rejected"),
        ("W", [11_040], "Accepted"),
        ("W", [12_000], "Rejected"),
    ],
)
@fast
async def test_a_cars_schedule_above_its_limit_is_rejected(park, version, unit, limits, status):
    charger = await charging(park, version, site={"limit_amps": 16})
    sent = len(charger.profiles)
    periods = [{"startPeriod": 300 * n, "limit": limit} for n, limit in enumerate(limits)]
    schedule = {"id": 1, "chargingRateUnit": unit, "chargingSchedulePeriod": periods}
    payload = {"timeBase": charger.now(), "evseId": 1, "chargingSchedule": schedule}
    assert (await charger.call("NotifyEVChargingSchedule", payload))["status"] == status
    await park.settle()
    assert len(charger.profiles) == sent + (status == "Rejected")


@ocpp_2
@pytest.mark.parametrize("ongoing", [True, False])
@fast
async def test_a_gap_in_the_events_is_asked_about(park, version, ongoing):
    charger = await charging(park, version)
    charger.replies["GetTransactionStatus"] = {
        "ongoingIndicator": ongoing,
        "messagesInQueue": False,
    }
    await charger.meter(0)
    assert charger.sent("GetTransactionStatus") == []
    await charger.event("Updated", 1, 0, seqNo=4)
    await park.settle()
    assert charger.sent("GetTransactionStatus") == [{"transactionId": charger.transactions[1]}]
    assert ((await park.session(charger))["state"] == "ended") != ongoing
