"""Search a mechanism for a lie that pays. See docs/researcher/audit.md."""

from csms.analysis.audit.lies import KINDS
from csms.analysis.audit.markets import SETTINGS, USUAL_SETTINGS
from csms.analysis.audit.report import Case, Report
from csms.analysis.audit.search import audit
from csms.analysis.audit.utility import gain

__all__ = ["KINDS", "SETTINGS", "USUAL_SETTINGS", "Case", "Report", "audit", "gain"]
