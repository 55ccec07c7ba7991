"""The contact through a real Mosquitto and npm's modbus-serial, in real time."""

import time

import pytest

from tests.csms.dimming.hardware import SITE, TWO_RATES, bays, change
from tests.csms.park import Park
from tests.modbus import image, modbus_server
from tests.mosquitto import Mosquitto, until

QUICK = {"release_after": "1s", "stale_after": "2s"}


@pytest.fixture
async def park(tmp_path):
    park = Park(time.time, tmp_path)
    yield park
    await park.close()


@pytest.fixture
async def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    await broker.start()
    yield broker
    broker.stop()


def cause(park):
    spell = park.server.context.site.headroom.dimming.running
    return spell and spell.cause


async def dims_and_recovers(park, switch, source):
    """Real time is dear, so `test_dimmed_site.py` holds the log against the hardware."""
    async with bays(park, 1) as row:
        row.plug()
        await until(lambda: row.kw > 11)
        await switch(True)
        await until(lambda: 4 < row.kw <= 4.2)
        [entry] = await park.items("dimmings")
        assert (entry["source"], entry["limit_kw"]) == (source, 4.2)
        await switch(False)
        await until(lambda: cause(park) is None)


async def test_a_contact_over_mqtt_dims_the_simulated_chargers(park, broker):
    dimming = QUICK | {"source": "mqtt", "topic": "box/status/input:0", "path": "state"}
    async with broker.peer() as peer:

        async def switch(closed):
            await peer.send(dimming["topic"], {"id": 0, "state": closed}, retain=True)

        await switch(False)
        await park.open(site=SITE, prices=TWO_RATES, mqtt=broker.section, dimming=dimming)
        await dims_and_recovers(park, switch, "MQTT box/status/input:0")


async def test_a_retained_state_counts_and_a_lost_sender_or_broker_brings_the_failsafe(
    park, broker
):
    dimming = QUICK | {"source": "mqtt", "topic": "box/in", "online_topic": "box/online"}
    async with broker.peer() as peer:
        await peer.send("box/in", b"ON", retain=True)
        await park.open(mqtt=broker.section)
        await change(park, dimming=dimming | {"stale_after": "1s"})
        await until(lambda: cause(park) == "contact")
        assert (await park.items("dimmings"))[0]["noticed_late"]
        await peer.send("box/in", b"OFF", retain=True)
        await until(lambda: cause(park) is None)
        await peer.send("box/online", b"false")
        await until(lambda: cause(park) == "failsafe")
        await peer.send("box/online", b"true")
        await until(lambda: cause(park) is None)
    broker.stop()
    await until(lambda: cause(park) == "failsafe")
    assert ("dimming signal", "grid operator") in await park.alerts()
    assert (await park.http.post("/api/v1/dimming/contact", content="0")).status_code == 409


async def test_a_modbus_input_dims_the_chargers_and_shares_its_connection_with_a_meter(park):
    with modbus_server() as device:

        async def switch(dims):
            device.hold(image("eastron", [1000] * 3) | {2: {2: 1, 3: int(not dims)}})

        await switch(False)
        dimming = {"source": "modbus", "modbus": device.address, "input": 3, "inverted": True}
        meter = {"id": "house", "modbus": device.address, "model": "eastron-sdm630"}
        await park.open(
            site=SITE,
            prices=TWO_RATES,
            dimming=dimming | {"release_after": "1s"},
            meters=[meter | {"fallback_amps": 6}],
        )
        await dims_and_recovers(park, switch, f"Modbus {device.address}, device 1, input 3")
        assert device.connections == 1


async def test_a_coil_or_a_register_s_bit_serves_and_a_hung_device_brings_the_failsafe(park):
    with modbus_server() as device:
        device.hold({1: {0: 1}, 3: {0: 0b1011}})
        dimming = {"source": "modbus", "modbus": device.address, "input": 0, "function": 1}
        await park.open(dimming=dimming | QUICK)
        await until(lambda: cause(park) == "contact")
        await change(park, dimming={"function": 3, "bit": 2})
        await until(lambda: cause(park) is None)
        device.behave("hang")
        await until(lambda: cause(park) == "failsafe")
        device.behave()
        await until(lambda: cause(park) is None)
