"""What a charger is told of a card, in an answer or in its local list."""

from csms.formats.timestamps import iso
from csms.ocpp.frames import Json
from csms.site.access import Permit

_STATUSES = {"accepted": "Accepted", "blocked": "Blocked", "ended": "Expired", "unknown": "Invalid"}


def id_tag_info(permit: Permit) -> Json:
    """For OCPP 1.6."""
    info: Json = {"status": _STATUSES[permit.status]}
    if permit.ends is not None:
        info["expiryDate"] = iso(permit.ends)
    if permit.parent_id is not None:
        info["parentIdTag"] = permit.parent_id
    return info


def id_token_info(permit: Permit) -> Json:
    """For OCPP 2."""
    info: Json = {"status": _STATUSES[permit.status]}
    if permit.ends is not None:
        info["cacheExpiryDateTime"] = iso(permit.ends)
    if permit.parent_id is not None:
        info["groupIdToken"] = {"idToken": permit.parent_id, "type": "Central"}
    return info
