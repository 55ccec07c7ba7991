"""A price file is shown as it would be read, and then billed so."""

from datetime import UTC, datetime

from tests.csms.park import START, fast
from tests.csms.settings.test_live_settings import posted

PATH = "/api/v1/settings/price-file"
HOUR = START // 3600 * 3600
FILE = "when,gross,net\n" + "".join(
    f"{datetime.fromtimestamp(HOUR + 3600 * n, UTC):%FT%RZ},90,{10 * (n + 1)}\n" for n in range(4)
)


@fast
async def test_a_preview_changes_nothing_and_the_upload_then_charges_what_it_showed(park):
    await park.open()
    query = {"columns": "price=net", "stamps": "end", "unit": "ct/kWh"}
    shown = (await park.http.post(f"{PATH}/check", content=FILE, params=query)).json()
    assert datetime.fromisoformat(shown["first"][1]["start"]).timestamp() == HOUR
    assert (shown["first"][1]["price"], shown["read_as"]["prices"]) == (0.2, "'net'")
    assert (await posted(park), await park.items("settings/changes")) == (0.25, [])
    await park.http.put(PATH, content=FILE, params=query)
    assert await posted(park) == 0.2
    assert (await park.http.post(f"{PATH}/check", content=FILE)).json() == shown
    await park.restart()
    assert await posted(park) == 0.2
    await park.http.put(PATH, content=FILE, params={"stamps": "start"})
    assert await posted(park) == 0.1


@fast
async def test_a_preview_names_the_setting_that_is_missing_or_wrong(park):
    await park.open()
    for query, reason in (
        ({}, "Set [prices] zone to one of 'gross', 'net'"),
        ({"stamps": "middle"}, "[prices] stamps"),
        ({"columns": "net"}, "[prices] columns"),
        ({"zone": "net", "unit": "USD/kWh"}, "[prices] exchange_rate"),
    ):
        answer = await park.http.post(f"{PATH}/check", content=FILE, params=query)
        assert (answer.status_code, reason in answer.json()["detail"]) == (422, True)
