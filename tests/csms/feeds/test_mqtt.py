"""The real server and a real broker. The broker is another process, so time runs at its own pace."""

import asyncio
import json
import re
import ssl
import subprocess
import time
from itertools import pairwise
from urllib.parse import quote

import pytest
import trustme

from csms.mqtt import broker as connection
from csms.mqtt.topics import level, slug
from csms.server.wiring import StartError, configure_logging
from tests.csms.park import START, Park
from tests.csms.scripted import iso
from tests.mosquitto import Mosquitto, tool, until
from tests.process import served

HOUSE = {"id": "house", "topic": "house/power", "path": "kw", "unit": "kW", "fallback_amps": 12}


@pytest.fixture
def mosquitto(tmp_path):
    broker = Mosquitto(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
async def park(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(connection, "FIRST_RETRY_SECONDS", 0.05)
    monkeypatch.setattr(connection, "LONGEST_RETRY_SECONDS", 0.2)
    configure_logging("info")
    offset = START - time.monotonic()
    park = Park(lambda: time.monotonic() + offset, tmp_path)
    yield park
    await park.close()
    assert park.faults == []


def alerts(park):
    return park.server.context.site.alerts.active


async def charging(park, name="BAY-1", tag="TAG"):
    charger = park.make(name)
    charger.attach(await park.dial(f"/ocpp/{quote(name, safe='')}"))
    await charger.boot()
    await charger.start(tag=tag)
    return charger


async def test_a_jump_in_building_load_lowers_the_limits_and_silence_brings_the_fallback(
    park, mosquitto
):
    await mosquitto.start()
    quick = {"slot": "1s"}
    await park.open(site=quick, mqtt=mosquitto.section, meters=[HOUSE | {"stale_after": "2s"}])
    cars, house = await park.row(2), {"kw": 0}
    async with mosquitto.peer() as peer:

        async def meter():
            while house:
                await peer.send("house/power", house)
                await asyncio.sleep(0.1)

        sending = asyncio.create_task(meter())
        for car in cars:
            await car.start()
        await until(lambda: [car.amps() for car in cars] == [20, 20])
        house["kw"] = 13.8
        await until(lambda: [car.amps() for car in cars] == [10, 10])
        await until(lambda: peer.json("csms/site").get("other_kw") == 13.8)
        assert peer.json("csms/site")["limit_kw"] == 13.8
        house.clear()
        await sending
        await until(lambda: [car.amps() for car in cars] == [6, 6])
    assert await park.alerts() == {("meter", "house")}


async def test_retained_readings_and_commands_are_not_acted_on(park, mosquitto):
    await mosquitto.start()
    async with mosquitto.peer() as peer:
        await peer.send("house/power", {"kw": 0}, retain=True)
        await peer.send("csms/limits/old/set", {"amps": 0}, retain=True)
        await park.open(mqtt=mosquitto.section | {"commands": True}, meters=[HOUSE])
        await peer.status("online")
        assert (await peer.command("csms/limits/new", {"amps": 30}))["status"] == 200
        await peer.send("csms/limits/new/set", b"", retain=True)
        assert (await peer.command("csms/limits/none", None))["status"] == 404
    assert [limit["id"] for limit in await park.items("limits")] == ["new"]
    [meter] = await park.items("meters")
    assert (meter["fresh"], "retained" in meter["fault"]) == (False, True)
    assert (await park.get("site"))["limit_kw"] == 8.28


async def test_charging_outlasts_a_broker_that_is_late_and_then_restarts(park, mosquitto):
    await park.open(mqtt=mosquitto.section | {"discovery": "homeassistant"}, meters=[HOUSE])
    car = await charging(park)
    await until(lambda: car.amps() == 12)
    for kw in (1, 2):
        await until(lambda: ("mqtt", "broker") in alerts(park))
        assert car.amps() >= 12
        await mosquitto.start()
        async with mosquitto.peer() as peer:
            await until(lambda: peer.json("csms/bays/BAY-1/1").get("state") == "charging")
            await peer.status("online")
            await until(lambda: "homeassistant/sensor/csms/bay-BAY-1-1-state/config" in peer.latest)
            await peer.send("house/power", {"kw": kw})
            await until(lambda kw=kw: peer.json("csms/site").get("other_kw") == kw)
        assert ("mqtt", "broker") not in alerts(park)
        mosquitto.stop()


async def test_a_broker_that_hangs_is_noticed_and_holds_up_nothing(park, mosquitto, monkeypatch):
    monkeypatch.setattr(connection, "KEEPALIVE_SECONDS", 1)
    monkeypatch.setattr(connection, "GOODBYE_SECONDS", 0.1)
    await mosquitto.start()
    await park.open(mqtt=mosquitto.section)
    async with mosquitto.peer() as peer:
        await peer.status("online")
    mosquitto.hang()
    car = await charging(park)
    await until(lambda: car.amps() == 32 and ("mqtt", "broker") in alerts(park))
    assert "Charging goes on" in alerts(park)["mqtt", "broker"].message


async def test_state_is_retained_described_to_home_assistant_and_free_of_cards(park, mosquitto):
    await mosquitto.start()
    await park.open(mqtt=mosquitto.section | {"discovery": "homeassistant"})
    async with mosquitto.peer() as peer:
        await charging(park, "a/+#ü", tag="04A1B2C3")
        await until(lambda: peer.json("csms/bays/a%2F%2B%23%C3%BC/1").get("limit_kw") == 22.08)
        await park.close()
        await peer.status("offline")
    states = [m.payload for m in peer.heard if m.topic.value == "csms/site"]
    assert all(before != after for before, after in pairwise(states))
    async with mosquitto.peer() as late:
        await until(lambda: late.latest == peer.latest)
    assert not any(b"04A1B2C3" in message.payload for message in peer.heard)
    sensors = {t: late.json(t) for t in late.latest if t.startswith("homeassistant/")}
    assert len({sensor["unique_id"] for sensor in sensors.values()}) == 12
    for topic, sensor in sensors.items():
        assert re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        key = re.fullmatch(r"\{\{ value_json\.(\w+) \}\}", sensor["value_template"])[1]
        assert key in late.json(sensor["state_topic"])
        assert sensor["availability_topic"] == "csms/status"


@pytest.mark.parametrize("spell", [level, slug])
def test_two_ids_never_share_a_topic(spell):
    names = ["a/b", "a%2Fb", "a_2Fb", "a_b", "a b", "a+b", "a#b", "a\0b", "ä", "a", "$a"]
    assert len({spell(name) for name in names}) == len(names)
    assert all(re.fullmatch(r"[\w%-]+", spell(name), re.ASCII) for name in names)


async def test_commands_are_judged_as_the_api_judges_them_and_audited(park, mosquitto):
    await mosquitto.start()
    await park.open(mqtt=mosquitto.section | {"commands": True})
    car, bay = await charging(park, "a/b"), "csms/bays/A%2Fb/1/request"
    wish = {"departure": iso(park.clock() + 7200), "energy_kwh": 9}
    async with mosquitto.peer() as peer:
        await peer.status("online")
        for topic, path, body in [
            (bay, "sessions/1/request", wish | {"energy_kwh": -1}),
            (bay, "sessions/1/request", wish | {"departure": "tomorrow", "colour": 1}),
            ("csms/limits/grid", "limits/grid", {"amps": True}),
            ("csms/limits/grid", "limits/grid", {"amps": 6, "circuit": "attic"}),
        ]:
            answer = await park.http.put(f"/api/v1/{path}", json=body)
            assert await peer.command(topic, body) == {"status": 422, **answer.json()}
        for topic, payload, status in [
            (bay, b"\xff{", 422),
            (bay, b"[" * 60_000, 422),
            (bay, b" " * 70_000, 413),
            ("csms/limits/grid", b'{"kw": NaN}', 422),
            ("csms/bays/nobody/1/request", wish, 404),
            ("csms/bays/a%2Fb/one/request", wish, 404),
        ]:
            assert (await peer.command(topic, payload))["status"] == status
        result = await peer.command(bay, wish)
        assert (result["session"]["remaining_kwh"], "TAG" in json.dumps(result)) == (9, False)
        assert (await park.session(car))["wish_from"] == "request"
        assert (await peer.command("csms/limits/grid", {"amps": 8}))["limit"]["in_force"]
        await until(lambda: car.amps() == 8)
        assert await peer.command("csms/limits/grid", None) == {"status": 204}
        await until(lambda: car.amps() == 32)
        await car.stop(100)
        assert (await peer.command(bay, wish))["status"] == 409
    entry = (await park.items("audit"))[2]
    assert (entry["actor"], entry["action"]) == ("mqtt", "MQTT csms/limits/grid/set")
    assert "amps=8" in entry["detail"]


async def test_commands_are_off_unless_enabled(park, mosquitto):
    await mosquitto.start()
    await park.open(mqtt=mosquitto.section, meters=[HOUSE])
    async with mosquitto.peer() as peer:
        await peer.status("online")
        await peer.send("csms/limits/grid/set", {"amps": 0})
        await peer.send("house/power", {"kw": 1})
        await until(lambda: peer.json("csms/site").get("other_kw") == 1)
    assert await park.items("limits") == []
    assert not any(topic.startswith("homeassistant") for topic in peer.latest)


async def test_retained_prices_become_the_tariff(park, mosquitto):
    await mosquitto.start()
    table = "start,price (EUR/kWh)\n2026-03-02T09:00:00Z,0.17\n2026-03-02T10:00:00Z,0.31\n"
    async with mosquitto.peer() as peer:
        await peer.send("market/prices", table.encode(), retain=True)
        await park.open(mqtt=mosquitto.section, prices={"topic": "market/prices"})
        await until(lambda: peer.json("csms/site").get("price"))
    plan = (await park.get("site"))["plan"]
    assert [step["price"] for step in plan[3:5]] == [0.17, 0.31]


async def test_a_late_will_is_corrected(park, mosquitto):
    await mosquitto.start()
    await park.open(mqtt=mosquitto.section)
    async with mosquitto.peer() as peer:
        await peer.status("online")
        await until(lambda: peer.json("csms/site"))
        await peer.send("csms/site", {"stale": True}, retain=True)
        await peer.send("csms/status", b"offline", retain=True)
        await until(lambda: any(message.payload == b"offline" for message in peer.heard))
        await peer.status("online")
        await until(lambda: "limit_kw" in peer.json("csms/site"))


async def test_a_killed_server_is_reported_offline_by_its_will(mosquitto, tmp_path):
    await mosquitto.start()
    with served(tmp_path, more=f'[mqtt]\nhost = "127.0.0.1"\nport = {mosquitto.port}') as server:
        async with mosquitto.peer() as peer:
            await peer.status("online")
            server.process.kill()
            await peer.status("offline")
    assert peer.latest["csms/status"] == b"offline"


def guarded(folder):
    """Settings for a broker that asks for TLS and a password."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    both = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    both.write_to_path(folder / "broker.pem")
    command = [tool("mosquitto_passwd"), "-c", "-b", folder / "users", "park", "right-secret"]
    subprocess.run(command, check=True)
    return "\n".join(
        [f"{key} {folder}/broker.pem" for key in ("certfile", "keyfile")]
        + [f"password_file {folder}/users"]
    )


async def test_tls_and_the_password_are_checked_and_no_secret_is_logged(
    park, mosquitto, tmp_path, capsys
):
    await mosquitto.start(guarded(tmp_path))
    good = {"tls": True, "tls_ca": tmp_path / "ca.pem", "user": "park", "password": "right-secret"}
    for wrong, cause in [
        ({"tls_ca": None}, "certificate verify failed"),
        ({"password": "wrong-secret"}, "Not authorized"),
    ]:
        await park.open(mqtt=mosquitto.section | good | wrong)
        assert cause in (await until(lambda: alerts(park).get(("mqtt", "broker")))).message
        await park.close()
    await park.open(mqtt=mosquitto.section | good)
    logged = []
    await until(lambda: logged.append(capsys.readouterr().err) or "mqtt connected" in logged[-1])
    assert "-secret" not in "".join(logged)
    with pytest.raises(StartError, match=r"\[mqtt\] tls_ca"):
        await park.restart(mqtt=mosquitto.section | good | {"tls_ca": tmp_path / "users"})


async def test_a_home_made_authority_is_trusted_under_the_strict_defaults_of_python_3_13(
    park, mosquitto, tmp_path, monkeypatch, capsys
):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (  # With no key usage, and no key identifier in the broker's certificate.
        f"req -x509 {key} -subj /CN=authority -keyout ca.key -out ca.crt",
        f"req {key} -subj /CN=localhost -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out broker.crt",
    ):
        await asyncio.to_thread(
            subprocess.run, [tool("openssl"), *command.split()], cwd=tmp_path, check=True
        )
    (tmp_path / "broker.key").chmod(0o644)
    usual = ssl.create_default_context

    def strict(*args, **kwargs):
        context = usual(*args, **kwargs)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    files = f"certfile {tmp_path}/broker.crt\nkeyfile {tmp_path}/broker.key"
    await mosquitto.start(f"{files}\nallow_anonymous true")
    secure = {"host": "localhost", "tls": True, "tls_ca": tmp_path / "ca.crt"}
    await park.open(mqtt=mosquitto.section | secure)
    await until(lambda: "mqtt connected" in capsys.readouterr().err)


@pytest.mark.parametrize("how", ["file", "api"])
async def test_a_charger_that_is_removed_leaves_nothing_retained(park, mosquitto, how):
    await mosquitto.start()
    await park.open(
        mqtt=mosquitto.section | {"discovery": "homeassistant"},
        access={"unknown_chargers": "reject"},
        chargers=[{"id": "BAY-1"}],
    )
    async with mosquitto.peer() as peer:

        def retained():
            return [topic for topic, text in peer.latest.items() if "BAY-1" in topic and text]

        await park.charger()
        await until(lambda: len(retained()) == 7)
        if how == "file":
            await park.restart(chargers=[])
        else:
            await park.http.delete("/api/v1/chargers/BAY-1")
        await until(lambda: not retained())


async def test_a_dead_chargers_last_reading_is_not_published_as_present(park, mosquitto):
    await mosquitto.start()
    await park.open(mqtt=mosquitto.section)
    car = await charging(park)
    await car.meter(10, Power_Active_Import=11040, SoC=40)
    async with mosquitto.peer() as peer:
        await until(lambda: peer.json("csms/site").get("power_kw") == 11.04)
        await car.disconnect()
        await until(lambda: peer.json("csms/bays/BAY-1/1").get("state") == "offline")
        bay = peer.json("csms/bays/BAY-1/1")
        assert (bay["power_kw"], bay["soc"], bay["energy_kwh"]) == (None, None, 0.01)
        assert peer.json("csms/site")["power_kw"] == 0
