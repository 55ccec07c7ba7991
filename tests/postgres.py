"""A real PostgreSQL of the test's own, on a free loopback port."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.process import require


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return sock.getsockname()[1]


class Postgres:
    def __init__(self, programs, folder):
        self._programs, self._folder = programs, folder
        self._user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
        if self._user:
            shutil.chown(folder, self._user)
        self._port = free_port()
        self.url = f"postgresql://csms@127.0.0.1:{self._port}/postgres"
        self._run(
            "initdb",
            "--username=csms",
            "--auth=trust",
            "--encoding=UTF8",
            "--locale=C",
            "--no-sync",
        )

    def start(self):
        options = f"-c listen_addresses=127.0.0.1 -p {self._port} -k {self._folder}"
        self._run("pg_ctl", "start", "--wait", "-o", options, "-l", f"{self._folder}/log")

    def crash(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate", check=False)

    def _run(self, program, *arguments, check=True):
        command = [self._programs / program, "-D", f"{self._folder}/data", *arguments]
        done = subprocess.run(
            command, user=self._user, cwd=self._folder, capture_output=True, check=False
        )
        assert done.returncode == 0 or not check, done.stderr.decode()


@contextmanager
def postgres():
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    initdb = next(filter(None, found), None)
    require(initdb, "PostgreSQL's server is not installed")
    with tempfile.TemporaryDirectory(prefix="csms-pg-") as folder:
        server = Postgres(Path(initdb).resolve().parent, folder)
        server.start()
        try:
            yield server
        finally:
            server.crash()
