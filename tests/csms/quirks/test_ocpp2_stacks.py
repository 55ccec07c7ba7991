"""What real OCPP 2 stacks need of the server, beyond the schemas."""

import pytest

from tests.csms.park import fast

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
