"""The public name `simulators.audit.audit`, whose code is in `csms.analysis.audit`."""

from typing import Any


def __getattr__(name: str) -> Any:
    """On first use, so that importing the simulators never loads the server's package."""
    if name != "audit":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from csms.analysis.audit import audit

    return audit
