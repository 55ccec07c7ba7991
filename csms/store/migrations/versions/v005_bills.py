"""Bills are worked out from readings and a history of posted prices.

What a session's running bill had come to is carried over, and its present terms stay in force.
"""

import json
from decimal import Decimal
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "005"
down_revision = "004"

_BATCH = 1000
Json = dict[str, Any]


def upgrade() -> None:
    op.create_table(
        "prices",
        sa.Column("id", sa.Double, primary_key=True, autoincrement=False),
        sa.Column("state", sa.Text, nullable=False),
    )
    op.add_column("readings", sa.Column("role", sa.Text))
    db, last = op.get_bind(), -1
    batch = sa.text("SELECT id, state FROM sessions WHERE id > :last ORDER BY id LIMIT :count")
    while rows := db.execute(batch, {"last": last, "count": _BATCH}).all():
        states = [
            {"id": row.id, "state": json.dumps(_session(json.loads(row.state)))} for row in rows
        ]
        db.execute(sa.text("UPDATE sessions SET state = :state WHERE id = :id"), states)
        last = rows[-1].id


def _session(old: Json) -> Json:
    bill = old.pop("bill")
    leg = bill.get("leg", {})
    imported_wh, exported_wh = (_amount(old[way], "total_wh") for way in ("imported", "exported"))
    earlier_wh = imported_wh - _amount(leg, "imported_wh")
    terms = [] if leg.get("terms") is None else [[old["started_at"], leg["terms"]]]
    account = {
        "currency": bill["currency"],
        "agreements": [{"since": old["started_at"], "terms": terms}],
        "carried_over": {
            "at": max(old["imported"]["at"], old["exported"]["at"]),
            "imported_wh": str(earlier_wh),
            "amount": str(_amount(bill, "earlier_amount")),
            "credit": str(_amount(bill, "earlier_credit")),
            "cost": str(_amount(bill, "earlier_cost")),
            "open_imported_wh": str(_amount(leg, "imported_wh")),
            "open_exported_wh": str(_amount(leg, "exported_wh")),
            "open_cost": str(_amount(leg, "import_cost")),
            "open_earnings": str(_amount(leg, "export_earnings")),
        },
        "booked": bill.get("booked"),
    }
    report = leg.get("car") and {
        "car": leg["car"],
        "number": bill.get("legs", 1),
        "mechanism": leg["mechanism"],
        "opened_at": leg.get("opened_at", 0.0),
        "due_at": leg.get("due_at", 0.0),
        "imported_wh": str(earlier_wh),
        "exported_wh": str(exported_wh - _amount(leg, "exported_wh")),
        "earlier_payment": float(_amount(bill, "earlier_amount")),
        "promise": leg.get("promise"),
    }
    registers = {
        way: {
            "at": old[way]["at"],
            "total_wh": str(total_wh),
            "zero_wh": str(_amount(old[way], "base_wh")),
        }
        for way, total_wh in (("imported", imported_wh), ("exported", exported_wh))
    }
    return old | registers | {"account": account, "report": report}


def _amount(entry: Json, key: str) -> Decimal:
    return Decimal(str(entry.get(key, 0)))
