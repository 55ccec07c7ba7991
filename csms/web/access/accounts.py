"""Routes for users, API tokens, the audit log, and the caller's own login."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Depends, HTTPException, Path, Request
from pydantic import AfterValidator, BaseModel, Field

from csms.config.fields import Strict
from csms.digests import digest
from csms.services.fields import Numbered, utc
from csms.store import access as store
from csms.store.access import Role
from csms.web.access import audit, hashing
from csms.web.access.attempts import Attempts, TooManyError
from csms.web.access.guard import ENVIRONMENT_TOKEN, LOGIN_COOKIE, Caller, admin_only
from csms.web.context import Context, Ctx
from csms.web.openapi import may_answer
from csms.web.paging import Cursor, Limit, Page, Row, page, rows_for

router = APIRouter(tags=["access"])
_ADMIN = [Depends(admin_only)]

Name = Annotated[str, AfterValidator(hashing.checked_name)]
Password = Annotated[
    str,
    AfterValidator(hashing.checked_password),
    Field(description=f"At least {hashing.MIN_PASSWORD} characters."),
]
Id = Annotated[int, Path(ge=0, lt=2**63)]


class Me(BaseModel):
    name: str
    role: Role
    csrf: str = Field(description="For the X-CSRF-Token header. Empty for a bearer token.")


class PasswordChange(Strict):
    current: str
    password: Password


class NewUser(Strict):
    name: Name
    role: Role
    password: Password


class UserChange(Strict):
    role: Role | None = None
    password: Password | None = None


class NewToken(Strict):
    name: Name
    role: Role


class UserOut(Numbered):
    name: str
    role: Role
    created_at: datetime


class TokenOut(UserOut):
    created_by: str


class IssuedToken(TokenOut):
    token: str = Field(description="Shown only now.")


class AuditOut(Numbered):
    at: datetime
    actor: str = Field(description="A user's name, or `token:` and a token's.")
    address: str
    action: str = Field(description="The method and the path.")
    detail: str
    status: int = Field(description="The HTTP status of the answer.")


def _user_out(user: store.User) -> UserOut:
    return UserOut(id=user.id, name=user.name, role=user.role, created_at=utc(user.created_at))


def _token_out(token: store.Token) -> TokenOut:
    return TokenOut(
        id=token.id,
        name=token.name,
        role=token.role,
        created_at=utc(token.created_at),
        created_by=token.created_by,
    )


def _audit_out(row: sa.Row[Any]) -> AuditOut:
    return AuditOut.model_validate(row._asdict() | {"at": utc(row.at)})


async def _listed(
    context: Context, table: sa.Table, shown: Callable[[Any], Row], limit: int, cursor: int | None
) -> Page[Row]:
    rows = await context.database.run(lambda db: store.newest(db, table, cursor, rows_for(limit)))
    return page([shown(row) for row in rows], limit)


def _existing(db: sa.Connection, number: int) -> store.User:
    if user := store.user_numbered(db, number):
        return user
    raise HTTPException(404, f"there is no user {number}")


def _spare_the_last_admin(db: sa.Connection, number: int) -> None:
    if store.admins(db) == [number]:
        raise HTTPException(409, "this is the only admin; make another one first")


@router.get("/me")
async def get_me(caller: Caller) -> Me:
    return Me(name=caller.name, role=caller.role, csrf=caller.csrf)


@router.put("/me/password", status_code=204, responses=may_answer(429))
async def change_password(
    context: Ctx, caller: Caller, request: Request, body: PasswordChange
) -> None:
    """Change your own password. Your other logins end."""
    if caller.user is None:
        raise HTTPException(403, "a token has no password; set a user's with PATCH /users/{id}")
    attempts: Attempts = request.app.state.attempts
    try:
        user = await attempts.check(request, caller.name, body.current)
    except TooManyError as error:
        raise HTTPException(429, str(error), {"Retry-After": str(error.seconds)}) from None
    if user is None:
        raise HTTPException(403, "the current password is wrong")
    hashed = await hashing.hash_password(body.password)
    login = digest(request.cookies[LOGIN_COOKIE])
    await context.database.run(lambda db: store.set_password(db, user.id, hashed, keep=login))


@router.get("/users", dependencies=_ADMIN)
async def list_users(context: Ctx, limit: Limit = 100, cursor: Cursor = None) -> Page[UserOut]:
    return await _listed(context, store.users, _user_out, limit, cursor)


@router.post("/users", status_code=201)
async def add_user(context: Ctx, body: NewUser) -> UserOut:
    hashed, now = await hashing.hash_password(body.password), context.site.clock()

    def add(db: sa.Connection) -> store.User:
        if store.user_named(db, body.name):
            raise HTTPException(409, f"there is a user {body.name!r} already")
        if body.role == "admin":
            store.end_setup(db)
        return store.add_user(db, body.name, body.role, hashed, now)

    return _user_out(await context.database.run(add))


@router.patch("/users/{user_id}")
async def change_user(context: Ctx, request: Request, user_id: Id, body: UserChange) -> UserOut:
    """A new role holds at once. A new password ends the user's logins."""
    hashed = await hashing.hash_password(body.password) if body.password else None

    def change(db: sa.Connection) -> store.User:
        _existing(db, user_id)
        if body.role == "read-only":
            _spare_the_last_admin(db, user_id)
        if body.role:
            store.set_role(db, user_id, body.role)
        if hashed:
            store.set_password(db, user_id, hashed)
        return _existing(db, user_id)

    user = await context.database.run(change)
    audit.note(request, f"{user.name}, {user.role}{', new password' if hashed else ''}")
    return _user_out(user)


@router.delete("/users/{user_id}", status_code=204)
async def remove_user(context: Ctx, request: Request, user_id: Id) -> None:
    """The user's logins end. Tokens that they made go on until they are revoked."""

    def remove(db: sa.Connection) -> store.User:
        user = _existing(db, user_id)
        _spare_the_last_admin(db, user_id)
        store.remove(db, store.users, user_id)
        return user

    audit.note(request, (await context.database.run(remove)).name)


@router.get("/tokens", dependencies=_ADMIN)
async def list_tokens(context: Ctx, limit: Limit = 100, cursor: Cursor = None) -> Page[TokenOut]:
    return await _listed(context, store.api_tokens, _token_out, limit, cursor)


@router.post("/tokens", status_code=201)
async def add_token(context: Ctx, caller: Caller, body: NewToken) -> IssuedToken:
    secret, now = f"csms_{hashing.new_secret()}", context.site.clock()

    def add(db: sa.Connection) -> store.Token:
        if body.name == ENVIRONMENT_TOKEN or store.has_token_named(db, body.name):
            raise HTTPException(409, f"there is a token {body.name!r} already")
        return store.add_token(db, body.name, body.role, digest(secret), caller.name, now)

    return IssuedToken(**dict(_token_out(await context.database.run(add))), token=secret)


@router.delete("/tokens/{token_id}", status_code=204)
async def revoke_token(context: Ctx, request: Request, token_id: Id) -> None:
    name = await context.database.run(lambda db: store.remove(db, store.api_tokens, token_id))
    if name is None:
        raise HTTPException(404, f"there is no token {token_id}")
    audit.note(request, name)


@router.get("/audit", dependencies=_ADMIN)
async def list_audit(context: Ctx, limit: Limit = 100, cursor: Cursor = None) -> Page[AuditOut]:
    """Logins, and every change that an operator asked for, newest first."""
    return await _listed(context, store.audit_log, _audit_out, limit, cursor)
