"""Make sure that a path is a serial port before it is opened, and say what is wrong with it."""

import os
import re

_PORTS = re.compile(r"/dev/(tty.+|pts/\d+|cu\..+|rfcomm\d+)")
IN_USE = "another program is using it, or it does not take these settings"


def port_fault(path: str) -> str:
    """Empty if it may be opened. Merely opening another kind of device can set that off."""
    if not path.startswith("/"):
        return ""
    if not os.path.exists(path):
        return f"there is no serial port {path}. Is its adapter plugged in?"
    if not _PORTS.fullmatch(os.path.realpath(path)):
        return f"{path} is no serial port, which is a /dev/tty… or a link to one"
    if not os.access(path, os.R_OK | os.W_OK):
        return f"the server's user may not open {path}. Add it to the port's group, often dialout"
    return ""
