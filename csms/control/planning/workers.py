"""Processes that the sites of one server share, without one site's long job holding up the rest."""

import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, wait

PATIENCE_SECONDS = 0.5
"""Nobody queues behind a job that has taken longer. Another process is started instead."""
_SPARE_SECONDS = 1800
"""A process beyond the usual number ends after this long without work."""


class Worker:
    """A process that runs `serve` on its end of `pipe`, until it is killed or its parent dies."""

    def __init__(self, serve: Callable[[Connection], None]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_run, args=(serve, theirs), daemon=True)
        self._process.start()
        theirs.close()
        self._killed = False

    @property
    def is_alive(self) -> bool:
        return not self._killed and self._process.is_alive()

    def kill(self) -> None:
        self._killed = True
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.join()
        self.pipe.close()


class WorkerPool:
    """It is used from several threads, and blocks them. So its times are real, on any clock."""

    def __init__(self, serve: Callable[[Connection], None], size: int) -> None:
        self._serve, self._size = serve, size
        self._changed = threading.Condition()
        self._idle: list[tuple[Worker, float]] = []
        """With when each was last used, the latest last."""
        self._expected: dict[Worker, float] = {}
        """Until when each busy one is worth waiting for."""

    def take(self, *, slow: bool) -> Worker:
        """A job that is known to be `slow` neither queues nor has others queue behind it."""
        with self._changed:
            while not (worker := self._an_idle_one()):
                now = time.monotonic()
                due = [until for until in self._expected.values() if until > now]
                if slow or len(due) < self._size:
                    worker = Worker(self._serve)
                    break
                self._changed.wait(min(min(due) - now, PATIENCE_SECONDS))
            self._expected[worker] = -math.inf if slow else math.inf
            return worker

    def begin(self, worker: Worker) -> None:
        """It has started and loaded what it needs. The job's own time counts from here."""
        with self._changed:
            self._expected[worker] = min(
                self._expected[worker], time.monotonic() + PATIENCE_SECONDS
            )

    def give_back(self, worker: Worker) -> None:
        with self._changed:
            now = time.monotonic()
            del self._expected[worker]
            if worker.is_alive:
                self._idle.append((worker, now))
            else:
                worker.close()
            while len(self._idle) > self._size and self._idle[0][1] < now - _SPARE_SECONDS:
                self._idle.pop(0)[0].close()
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            while self._idle:
                self._idle.pop()[0].close()

    def _an_idle_one(self) -> Worker | None:
        while self._idle:
            if (worker := self._idle.pop()[0]).is_alive:
                return worker
            worker.close()
        return None


def _run(serve: Callable[[Connection], None], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server to act on.
    os.dup2(2, 1)  # Whatever a mechanism prints must not mix with the command's own output.
    threading.Thread(target=_die_with_parent, daemon=True).start()
    serve(pipe)


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(0)
