"""Send by Apprise, in a process that is stopped at a time limit.

Apprise blocks, and takes seconds to load. The server itself never imports it.
"""

import asyncio
import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from pydantic import SecretStr

from csms.notify.letters import Outage, Refused, plain

LIMIT_SECONDS = 45
_PROGRAM = Path(__file__).with_name("push_process.py")
_PASSED_ON = ("PATH", "HOME", "SYSTEMROOT", "LANG", "LD_", "PYTHON", "SSL_CERT_", "REQUESTS_CA_")
"""Of the environment, which may hold the site's secrets."""


def channel_of(url: SecretStr) -> tuple[str, str]:
    """An id, and a name to show. Even a URL's host can be its secret, so they hold the scheme only."""
    text = url.get_secret_value()
    digest = hashlib.sha256(text.encode()).hexdigest()
    return digest[:16], f"{text.partition(':')[0].lower()} ({digest[:4]})"


def _inert(text: str) -> str:
    """A charger's name must not call everyone in a chat room."""
    return re.sub(r"@(?=\w)|<(?=[!@#])", "\\g<0>\u200b", plain(text))


async def send(url: SecretStr, title: str, text: str) -> None:
    """Raises `Undelivered`."""
    job = {"url": url.get_secret_value(), "title": _inert(title), "text": _inert(text)}
    # An empty folder, so that no option of a URL can name one of the site's files.
    with tempfile.TemporaryDirectory(prefix="csms-apprise-", ignore_cleanup_errors=True) as folder:
        process = _start(folder)
        try:
            result = await asyncio.to_thread(_result, process, json.dumps(job).encode())
        finally:
            process.kill()
    if result == "sent":
        return
    if result == "invalid":
        raise Refused("Apprise does not understand this URL. Compare it with Apprise's manual.")
    if result == "late":
        raise Outage(f"The service did not answer within {LIMIT_SECONDS} s.")
    if result == "unreachable":
        raise Outage("The service cannot be reached, or its certificate is not trusted.")
    if re.fullmatch(r"\d{3}", result):
        ours = result.startswith("4") and result not in ("408", "429")
        raise Outage(f"The service answered {result}.{' Check the URL and its token.' * ours}")
    raise Outage("The service did not take the message. Check the URL and its token.")


def _start(folder: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", str(_PROGRAM)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name.startswith(_PASSED_ON)},
    )


def _result(process: subprocess.Popen[bytes], job: bytes) -> str:
    with process:
        try:
            output, _ = process.communicate(job, LIMIT_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            return "late"
    return output.decode(errors="replace").strip().rpartition("\n")[2]
