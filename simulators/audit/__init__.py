"""Search a mechanism for a lie that pays. See docs/audit.md."""

from simulators.audit.lies import KINDS
from simulators.audit.markets import SETTINGS, USUAL_SETTINGS
from simulators.audit.report import Case, Report
from simulators.audit.search import audit
from simulators.audit.utility import gain

__all__ = ["KINDS", "SETTINGS", "USUAL_SETTINGS", "Case", "Report", "audit", "gain"]
