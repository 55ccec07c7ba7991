"""Make sure that a path is a serial port before it is opened, and say what is wrong with it."""

import os
import re
from pathlib import Path

_PORTS = re.compile(r"/dev/(tty.+|pts/\d+|cu\..+|rfcomm\d+)")
IN_USE = "another program is using it, or it does not take these settings"


def real_name(path: str) -> str:
    """The same for every link to one port."""
    return os.path.realpath(path)


def port_fault(path: str) -> str:
    """Empty if it may be opened. Merely opening another kind of device can set that off."""
    if not path.startswith("/"):
        return ""
    if not (_PORTS.fullmatch(real_name(path)) and Path(path).exists()):
        return (
            f"there is no serial port {path}, which must be a /dev/tty… or a link to one."
            " Is its adapter plugged in?"
        )
    if not os.access(path, os.R_OK | os.W_OK):
        return f"the server's user may not open {path}. Add it to the port's group, often dialout"
    return ""
