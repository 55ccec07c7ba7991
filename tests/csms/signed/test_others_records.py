"""A record that comes only in another car's start or stop never reaches that car's driver."""

from xml.etree import ElementTree

import pytest

from tests.csms.park import fast
from tests.csms.people.residents import ZOE_CARD, residents, tables_holding
from tests.csms.signed.meter import Meter, b64, pinned
from tests.csms.signed.test_sessions import kept, session, signed
from tests.csms.web.test_tags import send as api


async def in_file(park, number):
    response = await park.http.get(f"/api/v1/sessions/{number}/signed-readings.xml")
    if response.status_code == 404:
        return []
    return [each.text for each in ElementTree.fromstring(response.text).iter("signedData")]


@pytest.mark.parametrize("with_own", [True, False])
@fast
async def test_a_record_of_another_card_is_withheld_and_goes_when_its_driver_is_erased(
    park, each_database, with_own
):
    meter = Meter()
    async with residents(park, server=each_database, **pinned()) as (_, _, bob):
        await api(park, "PUT", "drivers/bob", name="Bob", tags=["B0B"])
        charger = await park.charger()
        await session(charger, 10_000, 13_000, tag=ZOE_CARD)
        await session(charger, 13_000, 14_000, tag="BETWEEN")
        hers = meter.pair(10.001, 13.001, ID=ZOE_CARD)
        his = list(meter.pair(14.001, 16.001, ID="b0b")) if with_own else []
        await session(charger, 14_000, 16_000, *hers, *his, tag="B0B")
        assert await in_file(park, 3) == his
        assert "left out of the file" in (await signed(park, 3))["remarks"][0]

        await bob.sign_in("bob")
        assert ZOE_CARD not in (await bob.get("/driver/receipts/3/signed-readings.xml")).text
        assert bool((await bob.get("/driver/sessions/3")).json()["receipt"]["signed"]) == with_own
        [own] = (await bob.get("/driver/me/data")).json()["sessions"]
        assert own["signed_records_base64"] == [b64(record) for record in his]

        context = park.server.context
        driver = context.site.people.driver("zoe-quist")
        await context.services.my_charging.erasure.erase(driver, {"uninvoiced"})
        assert "signed_records" not in await tables_holding(park, ZOE_CARD)
        assert await kept(park, 3) == his


@fast
async def test_a_meter_that_writes_no_card_as_it_is_still_gives_each_driver_their_own(park):
    meter = Meter()
    await park.open(**pinned())
    charger = await park.charger()
    begin, end = meter.pair(10.001, 13.001, ID="HASH-1")
    await session(charger, 10_000, 13_000, begin, tag="ANN")
    his = meter.pair(13.001, 16.001, ID="HASH-2")
    await session(charger, 13_000, 16_000, end, *his, tag="BOB")
    assert (await in_file(park, 1), await in_file(park, 2)) == ([begin], list(his))

    unnamed = meter.pair(16.001, 17.001, ID="00000000")[0]
    named = meter.pair(16.001, 17.001, ID="04:a1:b2:c3")[1]
    await session(charger, 16_000, 17_000, unnamed, named, tag="04A1B2C3")
    assert await in_file(park, 3) == [unnamed, named]
