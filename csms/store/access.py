"""Who may come in, and what they did. No secret is stored, only its hash."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import sqlalchemy as sa

from csms.store.schema import metadata

Role = Literal["admin", "read-only"]
Kind = Literal["login", "link", "setup", "device"]
"""A browser's login; a link that logs in; the first run's code; a browser that has logged in."""


def _serial(name: str, *columns: Any) -> sa.Table:
    key = sa.Column("id", sa.Integer, primary_key=True)
    return sa.Table(name, metadata, key, *columns, sqlite_autoincrement=True)


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


users = _serial(
    "users",
    *_required(sa.Text, "name", "folded_name", "role"),
    sa.Column("password_hash", sa.Text),
    *_required(sa.Double, "created_at"),
    sa.Index("users_by_name", "folded_name", unique=True),
)
logins = sa.Table(
    "logins",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    *_required(sa.Text, "kind"),
    sa.Column("user", sa.Integer, sa.ForeignKey("users.id", ondelete="CASCADE")),
    *_required(sa.Double, "expires_at"),
)
api_tokens = _serial(
    "api_tokens",
    *_required(sa.Text, "name", "role", "digest", "created_by"),
    *_required(sa.Double, "created_at"),
    sa.Index("api_tokens_by_digest", "digest", unique=True),
)
audit_log = _serial(
    "audit_log",
    *_required(sa.Double, "at"),
    *_required(sa.Text, "actor", "address", "action", "detail"),
    *_required(sa.Integer, "status"),
)


@dataclass(frozen=True, slots=True)
class User:
    id: int
    name: str
    folded_name: str
    role: Role
    password_hash: str | None
    """With none, only a link logs this user in."""
    created_at: float


@dataclass(frozen=True, slots=True)
class Token:
    id: int
    name: str
    role: Role
    digest: str
    created_by: str
    created_at: float


@dataclass(frozen=True, slots=True, kw_only=True)
class AuditEntry:
    at: float
    actor: str
    address: str
    action: str
    detail: str
    status: int


def _user(db: sa.Connection, query: sa.Select[Any]) -> User | None:
    row = db.execute(query).first()
    return User(**row._asdict()) if row else None


def user_named(db: sa.Connection, name: str) -> User | None:
    return _user(db, users.select().where(users.c.folded_name == name.casefold()))


def user_numbered(db: sa.Connection, number: int) -> User | None:
    return _user(db, users.select().where(users.c.id == number))


def admins(db: sa.Connection) -> list[int]:
    """Those who can log in with a password."""
    able = users.c.role == "admin", users.c.password_hash.is_not(None)
    return list(db.scalars(sa.select(users.c.id).where(*able)))


def add_user(
    db: sa.Connection, name: str, role: Role, password_hash: str | None, now: float
) -> User:
    insert = users.insert().values(
        name=name,
        folded_name=name.casefold(),
        role=role,
        password_hash=password_hash,
        created_at=now,
    )
    return User(**db.execute(insert.returning(users)).one()._asdict())


def set_role(db: sa.Connection, user: int, role: Role) -> None:
    db.execute(users.update().where(users.c.id == user).values(role=role))


def set_password(db: sa.Connection, user: int, password_hash: str, keep: str = "") -> None:
    """It ends the user's logins, but for the one with the digest `keep`."""
    db.execute(users.update().where(users.c.id == user).values(password_hash=password_hash))
    db.execute(logins.delete().where(logins.c.user == user, logins.c.digest != keep))


def remove(db: sa.Connection, table: sa.Table, number: int) -> str | None:
    """The name of the user or token, if there was one."""
    name: str | None = db.scalar(table.delete().where(table.c.id == number).returning(table.c.name))
    return name


def add_login(
    db: sa.Connection, digest: str, kind: Kind, user: int | None, now: float, seconds: float
) -> None:
    db.execute(logins.delete().where(logins.c.expires_at <= now))
    db.execute(
        logins.insert().values(digest=digest, kind=kind, user=user, expires_at=now + seconds)
    )


def _live(digest: str, kinds: tuple[Kind, ...], now: float) -> sa.ColumnElement[bool]:
    return sa.and_(logins.c.digest == digest, logins.c.kind.in_(kinds), logins.c.expires_at > now)


def holder(db: sa.Connection, digest: str, now: float, *kinds: Kind) -> User | None:
    return _user(db, sa.select(users).join(logins).where(_live(digest, kinds, now)))


def is_setup_code(db: sa.Connection, digest: str, now: float) -> bool:
    return db.execute(logins.select().where(_live(digest, ("setup",), now))).first() is not None


def end_login(db: sa.Connection, digest: str) -> None:
    db.execute(logins.delete().where(logins.c.digest == digest, logins.c.kind != "link"))


def end_setup(db: sa.Connection) -> None:
    db.execute(logins.delete().where(logins.c.kind == "setup"))


def add_token(db: sa.Connection, name: str, role: Role, digest: str, by: str, now: float) -> Token:
    insert = api_tokens.insert().values(
        name=name, role=role, digest=digest, created_by=by, created_at=now
    )
    return Token(**db.execute(insert.returning(api_tokens)).one()._asdict())


def token(db: sa.Connection, digest: str) -> Token | None:
    row = db.execute(api_tokens.select().where(api_tokens.c.digest == digest)).first()
    return Token(**row._asdict()) if row else None


def has_token_named(db: sa.Connection, name: str) -> bool:
    return db.execute(api_tokens.select().where(api_tokens.c.name == name)).first() is not None


def add_audit(db: sa.Connection, entry: AuditEntry) -> None:
    db.execute(audit_log.insert().values(asdict(entry)))


def newest(db: sa.Connection, table: sa.Table, before: int | None, count: int) -> list[Any]:
    query = table.select().order_by(table.c.id.desc()).limit(count)
    return list(db.execute(query if before is None else query.where(table.c.id < before)))
