"""`python -m csms` as a process of its own, forked from one that has done the imports already.

The imports take longer than most commands do. Forks share their hash seed, so a test that compares
two runs is marked `fresh_interpreter`. So is one test of each command, for the sake of its imports.
Only Linux forks.
"""

import atexit
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

COMMAND = [sys.executable, "-m", "csms"]
LOADED = (
    "csms.analysis.audit.search",
    "csms.analysis.replay.batch",
    "csms.cli.main",
    "csms.demo.run",
    "csms.demo.view",
    "csms.mqtt.api",
    "csms.mqtt.commands",
    "csms.server.wiring",
    "csms.server.node",
    "csms.server.network",
    "sqlalchemy.dialects.sqlite",
    "sqlalchemy.dialects.postgresql",
    "alembic.command",
    "highspy",
    "jinja2",
    "psycopg",
    "uvloop",
)
READ_AT_START = ("PYTHON", "LANG", "LC_", "TZ", "TERM", "COLUMNS", "NO_COLOR", "FORCE_COLOR")
"""A command for which a test has changed one of these variables starts afresh."""
_ENVIRONMENT = dict(os.environ)
_ONE_REQUEST = threading.Lock()


def start(args, *, stdout, stderr, cwd=None, env=None):
    """Like `subprocess.Popen`. `stdout` and `stderr` are open files."""
    args = [*map(str, args)]
    env = dict(env or os.environ)
    changed = {name for name, _ in env.items() ^ _ENVIRONMENT.items()}
    if sys.platform != "linux" or any(name.startswith(READ_AT_START) for name in changed):
        return subprocess.Popen(COMMAND + args, stdout=stdout, stderr=stderr, cwd=cwd, env=env)
    request = json.dumps([args, str(cwd or Path.cwd()), env]).encode()
    news, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs, _ONE_REQUEST:
        socket.send_fds(_parent(), [request], [theirs.fileno(), stdout.fileno(), stderr.fileno()])
    return Fork(args, news)


def run(args, *, cwd, timeout):
    """Like `subprocess.run`, with its output captured as text."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        process = start(args, stdout=stdout, stderr=stderr, cwd=cwd)
        try:
            code = process.wait(timeout)
        finally:
            process.kill()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(args, code, stdout.read(), stderr.read())


class Fork:
    """Its parent sends its id, and later its return code."""

    def __init__(self, args, news):
        self.args, self._news, self.returncode = args, news, None
        self._reading = threading.Lock()
        self.pid = self._read()

    def _read(self):
        message = self._news.recv(32)
        assert message, "the process that forks the commands has ended"
        return int(message)

    def poll(self):
        with self._reading:
            if self.returncode is None and self._has_news(0):
                self.returncode = self._read()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll() is None:
            self._has_news(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def _has_news(self, timeout):
        poller = select.poll()
        poller.register(self._news, select.POLLIN)
        return poller.poll(None if timeout is None else timeout * 1000)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __del__(self):
        self._news.close()


@cache
def _parent():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", __file__, str(theirs.fileno())],
            pass_fds=[theirs.fileno()],
            env=_ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,  # Python fits its streams to what they are at the start.
            stderr=subprocess.STDOUT,
        )
    with process.stdout:
        said = process.stdout.read().decode()
    assert said == "", f"importing csms must print nothing:\n{said}"
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


def _fork_on_request(requests):
    """Returns only in a fork, with its request. Ends, and ends its forks, when the tests do."""
    running = {}
    while True:
        for ready in select.select([requests, *running], [], [])[0]:
            if ready is not requests:
                pid, news = running.pop(ready)
                _tell(news, os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
                os.close(news)
                os.close(ready)
                continue
            request, files, *_ = socket.recv_fds(requests, 2**20, 3)
            if not request:
                for pid, _ in running.values():
                    os.kill(pid, signal.SIGKILL)
                os._exit(0)
            news, stdout, stderr = files
            if (pid := os.fork()) == 0:
                os.dup2(stdout, 1)
                os.dup2(stderr, 2)
                requests.close()
                for file in (*files, *running, *(news for _, news in running.values())):
                    os.close(file)
                return json.loads(request)
            running[os.pidfd_open(pid)] = pid, news
            _tell(news, pid)
            os.close(stdout)
            os.close(stderr)


def _tell(news, number):
    with suppress(OSError):  # The test has lost interest.
        os.write(news, b"%d" % number)


def _prepare():
    """What each server works out once, whatever its site."""
    from fastapi import FastAPI

    from csms.language.catalogue import catalogues
    from csms.web.routing import every_route

    catalogues()
    request = {"type": "http", "method": "GET", "path": "/nowhere", "headers": [], "app": FastAPI()}
    for route in every_route():
        route.matches(request)  # FastAPI finishes a route when a request first passes it.


def _main():
    gc.disable()
    for name in LOADED:
        importlib.import_module(name)
    _prepare()
    gc.freeze()
    gc.enable()
    sys.stdout.flush()
    with Path(os.devnull).open("w") as nowhere:  # The pipe's end tells that the imports are done.
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    sys.argv[1:], folder, environment = _fork_on_request(socket.socket(fileno=int(sys.argv[1])))
    os.chdir(folder)
    sys.path.insert(0, folder)
    os.environ.clear()
    os.environ.update(environment)
    try:
        runpy.run_module("csms", run_name="__main__", alter_sys=True)
    except SystemExit as end:
        if not isinstance(end.code, int):
            raise
        _exit(end.code)


def _exit(code):
    """As Python does, but without freeing each object, for which a fork must copy all its memory."""
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


if __name__ == "__main__":
    _main()
