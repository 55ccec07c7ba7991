"""Read the site's own meters: over Modbus, P1 or HTTP, or from a payload that they send."""

from csms.feeds.meters.payloads import read
from csms.feeds.meters.polling import keep_polling, read_once, take

__all__ = ["keep_polling", "read", "read_once", "take"]
