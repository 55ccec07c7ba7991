"""Fit this process for thousands of connections."""

import asyncio
import gc
import sys
from collections.abc import Callable
from contextlib import suppress

MOST_FILES = 2**20
YOUNG_OBJECTS = 20_000
"""More than one plan makes, so that they die before the collector has to go through them."""
SWITCH_SECONDS = 0.0005
"""A commit takes the interpreter's lock many times, and waits this long for a busy loop each time."""


def event_loop_factory(*, mqtt: bool) -> Callable[[], asyncio.AbstractEventLoop] | None:
    """The fastest loop that can serve the sites. `None` is the platform's default."""
    if sys.platform == "win32":
        # The default loop lacks `add_reader`, which aiomqtt needs. This one holds only 512 sockets.
        return asyncio.SelectorEventLoop if mqtt else None
    import uvloop

    return uvloop.new_event_loop


def prepare_for_many_chargers() -> None:
    """Call it once the server is imported, and before it holds anything that could become garbage."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = MOST_FILES if hard == resource.RLIM_INFINITY else hard
        if 0 <= soft < wanted:  # Each charger is an open file, and the usual soft limit is 1,024.
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    sys.setswitchinterval(SWITCH_SECONDS)
    # A full collection stops the loop. Without this, it would go through every module each time.
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS, 2, 5)
