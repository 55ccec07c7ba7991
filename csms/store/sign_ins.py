"""Drivers' sign-in links and signed-in phones. No secret is stored, only its hash."""

from dataclasses import asdict, dataclass
from typing import Literal

import sqlalchemy as sa

from csms.store.schema import metadata

MOST_KEPT = 20
"""Of each kind, for one driver. Those that would end first make room."""

Kind = Literal["link", "phone"]

sign_ins = sa.Table(
    "sign_ins",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    *(sa.Column(name, sa.Text, nullable=False) for name in ("kind", "driver", "stamp")),
    sa.Column("card", sa.Text),
    sa.Column("expires_at", sa.Double, nullable=False),
    sa.Index("sign_ins_by_driver", "driver"),
)
_c = sign_ins.c


@dataclass(frozen=True, slots=True, kw_only=True)
class SignIn:
    digest: str
    kind: Kind
    driver: str
    stamp: str
    """It holds for as long as the driver's and the card's stamp is this one."""
    card: str | None
    """The one whose PIN was given."""
    expires_at: float


def add(db: sa.Connection, new: SignIn, now: float) -> None:
    theirs = _c.driver == new.driver, _c.kind == new.kind
    kept = sa.select(_c.digest).where(*theirs, _c.expires_at > now).order_by(_c.expires_at.desc())
    db.execute(sign_ins.delete().where(*theirs, _c.digest.not_in(kept.limit(MOST_KEPT - 1))))
    db.execute(sign_ins.insert().values(asdict(new)))


def find(db: sa.Connection, digest: str, kind: Kind) -> SignIn | None:
    row = db.execute(sign_ins.select().where(_c.digest == digest, _c.kind == kind)).first()
    return SignIn(**row._asdict()) if row else None


def remove(db: sa.Connection, digest: str) -> bool:
    """Whether it was there."""
    return bool(db.execute(sign_ins.delete().where(_c.digest == digest)).rowcount)


def remove_all(db: sa.Connection, driver: str) -> None:
    db.execute(sign_ins.delete().where(_c.driver == driver))
