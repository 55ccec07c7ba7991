"""Between domain objects and table rows."""

from dataclasses import asdict
from typing import Any

import orjson
import sqlalchemy as sa
from pydantic import TypeAdapter

from csms.site import records
from csms.site.cards import StoredTag
from csms.site.chargers import Charger
from csms.site.sessions import Session
from csms.site.tags import tag_key
from csms.store import schema

Row = dict[str, Any]

CHARGER = TypeAdapter(Charger)
SESSION = TypeAdapter(Session)
TAG = TypeAdapter(StoredTag)


def charger_row(charger: Charger) -> Row:
    return {"id": charger.id, "state": CHARGER.dump_json(charger).decode()}


def tag_row(key: str, tag: StoredTag) -> Row:
    return {"id": key, "state": TAG.dump_json(tag, exclude_none=True).decode()}


def session_row(session: Session) -> Row:
    return {
        "id": session.id,
        "charger": session.charger,
        "start_key": session.key,
        "transaction_id": session.transaction,
        "connector": session.connector,
        "tag": session.tag,
        "tag_key": tag_key(session.tag),
        "started_at": session.started_at,
        "ended_at": session.ended_at,
        "state": SESSION.dump_json(session).decode(),
    }


def record_row(record: records.Record) -> tuple[sa.Table, Row]:
    match record:
        case records.MeterRecord(charger, connector, session, reading):
            amps = reading.amps or (reading.total_amps, None, None)
            return schema.readings, {
                "at": reading.at,
                "charger": charger,
                "connector": connector,
                "session": session,
                "import_wh": reading.import_wh,
                "export_wh": reading.export_wh,
                "power_w": reading.power_w,
                "l1_amps": amps[0],
                "l2_amps": amps[1],
                "l3_amps": amps[2],
                "soc": reading.soc,
            }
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
        case records.LedgerEntry():
            return schema.ledger, asdict(record)
        case records.Alert():
            return schema.alerts, asdict(record)
        case records.Orphan():
            return schema.orphans, asdict(record)
