"""The MQTT bridge follows the settings, against a real broker."""

from tests.csms.feeds.test_mqtt import HOUSE, alerts, mosquitto, park  # noqa: F401
from tests.csms.settings.test_live_settings import patch, posted, price_file
from tests.mosquitto import until


async def test_the_bridge_starts_takes_new_topics_moves_and_stops(park, mosquitto):  # noqa: F811
    await mosquitto.start()
    await park.open()
    async with mosquitto.peer() as peer:
        await patch(park, mqtt=mosquitto.section)
        await peer.status("online")
        await peer.send("prices", price_file(0.5, 0.5), retain=True)
        await patch(
            park,
            prices={"topic": "prices", "fallback": 0.3},
            meters=[HOUSE],
            mqtt={"prefix": "quay"},
        )
        await peer.status("offline")
        await until(lambda: peer.json("quay/site").get("price", 0) > 0.25)
        assert await posted(park) == 0.5
        await peer.send("house/power", {"kw": 20})
        await until(lambda: 0 < peer.json("quay/site")["limit_kw"] < 8)
        await patch(park, prices={"flat": 0.2}, meters=None, mqtt=None)
        await until(lambda: peer.latest["quay/status"] == b"offline")
    assert "mqtt" not in {kind for kind, _ in alerts(park)}
