"""Run a replay in a process of its own, which can be killed and cannot delay control."""

import asyncio
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson

import csms
from csms.services.history.what_if_job import Job

MODULE = "csms.analysis.replay.child"
MOST_SECONDS = 20 * 60


class ReplayFailed(Exception):
    pass


class ReplayProcess:
    """It has its own thread and real time: the demo's clock would skip a timeout, or stand still."""

    def __init__(self, job: Job) -> None:
        self.progress = 0.0
        self._job = job
        self._loop = asyncio.get_running_loop()
        self._answer: asyncio.Future[dict[str, Any]] = self._loop.create_future()
        self._lock = threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self._killed_for: str | None = None
        threading.Thread(target=self._run, name="replay", daemon=True).start()

    async def result(self) -> Any:
        """Raises `ReplayFailed`."""
        answer = await self._answer
        if "result" not in answer:
            raise ReplayFailed(answer["error"])
        return answer["result"]

    def kill(self, reason: str = "It was cancelled.") -> None:
        with self._lock:
            self._killed_for = reason
            if self._child:
                self._child.kill()

    def _run(self) -> None:
        late = f"It took more than {MOST_SECONDS / 60:g} minutes. Choose a single busy day instead."
        timer = threading.Timer(MOST_SECONDS, self.kill, [late])
        timer.daemon = True
        timer.start()
        answer = None
        try:
            answer = self._exchange()
        except (OSError, ValueError) as error:
            answer = None if self._killed_for else {"error": f"It could not run ({error})."}
        finally:
            timer.cancel()
            cause = self._killed_for or "It stopped with no answer. The server's log may say why."
            with suppress(RuntimeError):  # The server has gone.
                self._loop.call_soon_threadsafe(self._finish, answer or {"error": cause})

    def _finish(self, answer: dict[str, Any]) -> None:
        if not self._answer.done():
            self._answer.set_result(answer)

    def _exchange(self) -> dict[str, Any] | None:
        child = subprocess.Popen(
            [sys.executable, "-m", MODULE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(csms.__file__).parent.parent,
        )
        with child:
            assert child.stdin
            assert child.stdout
            with self._lock:
                self._child = child
                if self._killed_for:
                    return None
            # Its input stays open. When that closes, it knows that the server has died.
            child.stdin.write(self._job.model_dump_json(exclude_unset=True).encode() + b"\n")
            child.stdin.flush()
            for line in child.stdout:
                message: dict[str, Any] = orjson.loads(line)
                if "progress" not in message:
                    return message
                self.progress = message["progress"]
        return None
