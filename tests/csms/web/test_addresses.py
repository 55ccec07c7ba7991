"""Where chargers reach the server. A second loopback address stands for the network."""

import asyncio
import socket
import sys
import time

import httpx
import pytest
from websockets.asyncio.client import connect

from csms.config import Config
from csms.server.network import NetworkAccess
from csms.web.console import addresses
from csms.web.console.addresses import Listening, for_chargers, private_among
from tests.csms.park import Park

ELSEWHERE = "127.0.0.2"


def test_only_private_addresses_count_and_a_bridge_comes_last():
    own = ["127.0.0.1", "172.17.0.1", "203.0.113.5", "169.254.1.1", "192.168.1.20", "172.32.0.1"]
    assert private_among(own) == ["192.168.1.20", "172.17.0.1"]


@pytest.mark.parametrize(
    ("server", "opened", "browser", "wanted"),
    [
        ({}, [], "127.0.0.1", []),
        ({}, ["10.0.0.7"], "127.0.0.1", ["ws://10.0.0.7:9100/"]),
        ({"host": "0.0.0.0"}, [], "localhost", ["ws://192.168.1.20:9100/"]),
        ({"host": "0.0.0.0"}, [], "garage.lan", ["ws://garage.lan:9100/"]),
        ({"host": "fd00::7"}, [], "fd00::7", ["ws://[fd00::7]:9100/"]),
        ({"public_url": "https://park.example"}, [], "park.example", ["wss://park.example/ocpp/"]),
        ({"host": "10.0.0.7", "tls_cert": "c", "tls_key": "k"}, [], "", ["wss://10.0.0.7:9443/"]),
    ],
)
def test_the_address_is_right_for_another_machine(monkeypatch, server, opened, browser, wanted):
    monkeypatch.setattr(addresses, "private_addresses", lambda: ["192.168.1.20"])
    config = Config.model_validate({"site": {"limit_amps": 40}, "server": server})
    listening = Listening(ports={"ocpp_port": 9100}, addresses=opened)
    assert for_chargers(config, listening, browser) == wanted


async def until(condition):
    for _ in range(3000):
        if condition():
            return
        await asyncio.sleep(0.01)
    pytest.fail("it did not come about")


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere loopback has only one address")
async def test_the_network_is_opened_and_closed_by_a_setting_and_local_chargers_stay(tmp_path):
    park = await Park(time.time, tmp_path).open()
    server = park.server
    task = asyncio.create_task(NetworkAccess(server, lambda: [ELSEWHERE]).run())
    listening, address = server.app.state.listening, f"ws://{ELSEWHERE}:{server.ocpp_port}/BAY-2"

    async def allow(allowed):
        change = {"access": {"from_network": allowed}}
        assert (await park.http.patch("/api/v1/settings", json=change)).is_success

    try:
        local = await park.charger()
        with pytest.raises(ConnectionRefusedError):
            await connect(address, proxy=None)

        with socket.create_server((ELSEWHERE, server.http_port)):
            await allow(True)
            await until(lambda: "cannot listen" in listening.problem)
        await allow(False)
        await allow(True)
        await until(lambda: listening.addresses)
        assert listening.problem == ""
        async with httpx.AsyncClient(trust_env=False) as stranger:
            answer = await stranger.get(f"http://{ELSEWHERE}:{server.http_port}/api/v1/site")
        assert answer.status_code == 401
        async with connect(address, subprotocols=["ocpp1.6"], proxy=None) as remote:
            await remote.send('[2, "1", "Heartbeat", {}]')
            assert await remote.recv()
            await allow(False)
            await until(lambda: not listening.addresses)
        with pytest.raises(ConnectionRefusedError):
            await connect(address, proxy=None)
        assert "currentTime" in await local.call("Heartbeat", {})
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
        await park.close()
