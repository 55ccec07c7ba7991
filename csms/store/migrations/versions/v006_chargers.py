"""Chargers: why each was accepted, their profiles apart from them, and the field's names."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "006"
down_revision = "005"

_RENAMED = {
    "standing": "registration",
    "form": "variant",
    "stillborn": "aborted_starts",
    "deviations": "violations",
}
_APPROVAL = "POST /api/v1/chargers/", "/approve"

Json = dict[str, Any]


def upgrade() -> None:
    db = op.get_bind()
    approved = _approved(db)
    for name, text in db.execute(sa.text("SELECT id, state FROM chargers")).all():
        try:
            stored = json.loads(text)
        except ValueError:
            continue  # Whoever loads it reports the damage.
        charger = {_RENAMED.get(key, key): value for key, value in stored.items()}
        if charger.get("registration") == "accepted":
            # Without an approval on record, it keeps its place only while the settings give it one.
            charger["admitted_by"] = "operator" if name.casefold() in approved else "list"
        profiles = _take_profiles(charger)
        db.execute(
            sa.text("UPDATE chargers SET state = :state WHERE id = :id"),
            {"id": name, "state": json.dumps(charger)},
        )
        db.execute(
            sa.text("INSERT INTO notes (id, state) VALUES (:id, :state)"),
            {"id": f"profiles:{name}", "state": json.dumps(profiles)},
        )
    db.execute(
        sa.text("UPDATE profiles SET profile = replace(profile, :old, :new)"),
        {"old": '"form":{', "new": '"variant":{'},
    )


def _approved(db: sa.Connection) -> set[str]:
    """The audit log is never thinned, and the console and the command line both use this route."""
    start, end = _APPROVAL
    actions = db.scalars(
        sa.text("SELECT action FROM audit_log WHERE status = 200 AND action LIKE :pattern"),
        {"pattern": f"{start}%{end}"},
    )
    return {action[len(start) : -len(end)].casefold() for action in actions}


def _take_profiles(charger: Json) -> Json:
    amps = charger.pop("default_amps", None)
    default = {
        "connector": 0,
        "variant": {"purpose": "default", "periods": 1},
        "schedule": {"amps": amps},
    }
    holdings = {
        int(number): connector.pop("holding", {})
        for number, connector in charger.get("connectors", {}).items()
    }
    purpose = (charger.get("variant") or {}).get("purpose")
    return {
        "default": None if amps is None else default,
        "ignores_limits": charger.pop("distrusted", False),
        "connectors": [
            _connector(holdings.get(number, {}), purpose)
            for number in range(1, max(holdings, default=0) + 1)
        ],
    }


def _connector(holding: Json, usual_purpose: str | None) -> Json:
    profiles = [
        {_RENAMED.get(key, key): value for key, value in profile.items()}
        for profile in holding.get("profiles", ())
    ]
    purposes = [profile["variant"].get("purpose", "session") for profile in profiles]
    lasting = [purpose for purpose in purposes if purpose != "session"]
    acknowledged = usual_purpose if usual_purpose in lasting else next(iter(lasting), None)
    return {
        "profiles": profiles,
        "lasting_purpose": acknowledged if holding.get("covered") else None,
        "unknown": holding.get("unknown", False),
        "changed_at": holding.get("changed_at", 0.0),
    }
