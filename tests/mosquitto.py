"""A real Mosquitto on a free loopback port, and a client that remembers what it hears."""

import asyncio
import getpass
import json
import os
import shutil
import socket
import subprocess
from contextlib import asynccontextmanager, suppress

import aiomqtt

from tests.process import require


def tool(name):
    path = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    require(path, f"{name} is not installed; install the package mosquitto")
    return path


async def until(condition, seconds=60):
    """The condition's first true value."""
    async with asyncio.timeout(seconds):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return value


class Mosquitto:
    """It stores nothing, so a restart loses every retained message."""

    def __init__(self, folder):
        self._program, self._folder, self._process = tool("mosquitto"), folder, None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.section = {"host": "127.0.0.1", "port": self.port}

    async def start(self, settings="allow_anonymous true"):
        path = self._folder / "mosquitto.conf"
        path.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self._launch(path)
        await until(self._listens)

    def _launch(self, path):
        with (self._folder / "mosquitto.log").open("w") as log:
            self._process = subprocess.Popen([self._program, "-c", path], stderr=log)

    def _listens(self):
        assert self._process.poll() is None, (self._folder / "mosquitto.log").read_text()
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @asynccontextmanager
    async def peer(self):
        async with aiomqtt.Client("127.0.0.1", self.port) as client:
            await client.subscribe("#")
            peer = Peer(client)
            listening = asyncio.create_task(peer.listen())
            try:
                yield peer
            finally:
                listening.cancel()
                await asyncio.gather(listening, return_exceptions=True)


class Peer:
    def __init__(self, client):
        self._client, self.heard, self.latest = client, [], {}

    async def listen(self):
        async for message in self._client.messages:
            self.heard.append(message)
            self.latest[message.topic.value] = message.payload

    def json(self, topic):
        return json.loads(self.latest.get(topic, "{}"))

    async def status(self, wanted):
        await until(lambda: self.latest.get("csms/status") == wanted.encode())

    async def send(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        await self._client.publish(topic, payload, qos=1, retain=retain)

    async def command(self, topic, payload):
        self.latest.pop(f"{topic}/result", None)
        await self.send(f"{topic}/set", payload)
        return await until(lambda: self.json(f"{topic}/result"))
