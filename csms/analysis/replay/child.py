"""The process in which a server has its sessions replayed.

It reads a job as one line of JSON, and writes a line for each step of progress and for the answer.
"""

import json
import os
import signal
import sys
import threading
from typing import Any

NICENESS = 10


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this.
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What a solver prints must not be taken for an answer.
    text = sys.stdin.buffer.readline()
    threading.Thread(target=_end_with_the_server, daemon=True).start()

    from csms.analysis.replay.inputs import ReplayError
    from csms.analysis.replay.what_if import what_if
    from csms.services.history.what_if_job import Job

    def say(**message: Any) -> None:
        print(json.dumps(message), file=answers, flush=True)

    try:
        result = what_if(Job.model_validate_json(text), lambda share: say(progress=share))
    except ReplayError as error:
        say(error=f"These sessions cannot be replayed: {error.__cause__ or error}")
    else:
        say(result=result.model_dump())


def _end_with_the_server() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    main()
