"""Between domain objects and table rows."""

from dataclasses import asdict
from decimal import Decimal
from typing import Any

import orjson
import sqlalchemy as sa
from pydantic import TypeAdapter

from csms.billing.ledger import LedgerEntry
from csms.billing.prices import PriceStep
from csms.people.card_numbers import tag_key
from csms.people.tag_records import StoredTag
from csms.site import records
from csms.site.chargers import Charger
from csms.site.sessions import Session
from csms.store import schema

Row = dict[str, Any]

CHARGER = TypeAdapter(Charger)
SESSION = TypeAdapter(Session)
PRICE = TypeAdapter(PriceStep)
TAG = TypeAdapter(StoredTag)
READING_COLUMNS = [column.name for column in schema.readings.c if column.name != "id"]


def charger_row(charger: Charger) -> Row:
    return {"id": charger.id, "state": CHARGER.dump_json(charger).decode()}


def tag_row(key: str, tag: StoredTag) -> Row:
    return {"id": key, "state": TAG.dump_json(tag, exclude_none=True).decode()}


def price_row(step: PriceStep) -> Row:
    return {"id": step.starts, "state": PRICE.dump_json(step).decode()}


def session_row(session: Session) -> Row:
    return {
        "id": session.id,
        "charger": session.charger,
        "start_key": session.key,
        "transaction_id": session.transaction,
        "connector": session.connector,
        "tag": session.tag,
        "tag_key": tag_key(session.tag),
        "driver": session.driver,
        "holder": session.holder,
        "guest": session.guest,
        "host": session.host,
        "started_at": session.started_at,
        "ended_at": session.ended_at,
        "state": session_state(session),
    }


def session_state(session: Session) -> str:
    """What `SESSION.dump_json` gives, but sooner."""
    return orjson.dumps(session, Decimal.__str__, orjson.OPT_SERIALIZE_NUMPY).decode()


def reading_values(record: records.MeterRecord) -> tuple[object, ...]:
    """As the driver takes them, in the order of `READING_COLUMNS`."""
    reading = record.reading
    return (
        reading.at,
        record.charger,
        record.connector,
        record.session,
        schema.thousandths(reading.import_wh),
        schema.thousandths(reading.export_wh),
        reading.power_w,
        *(reading.amps or (reading.total_amps, None, None)),
        reading.soc,
        record.role,
    )


def record_row(record: records.Event) -> tuple[sa.Table, Row]:
    match record:
        case records.ProfileRecord():
            return schema.profiles, {
                "at": record.at,
                "charger": record.charger,
                "outcome": record.outcome,
                "profile": orjson.dumps(record.profile).decode(),
            }
        case records.Decision():
            return schema.decisions, {
                "at": record.at,
                "slot": record.slot,
                "mechanism": record.mechanism,
                "planned_kw": orjson.dumps(record.planned_kw).decode(),
                "granted_amps": orjson.dumps(record.granted_amps).decode(),
            }
        case LedgerEntry():
            return schema.ledger, asdict(record)
        case records.Alert():
            return schema.alerts, asdict(record)
        case records.Orphan():
            return schema.orphans, asdict(record)
