"""Links for whoever started the server to open. Each is a path, to follow the server's address."""

import sqlalchemy as sa

from csms.digests import digest
from csms.store import access as store
from csms.web.access.hashing import new_secret
from csms.web.context import Context

SETUP_SECONDS = 7 * 86400
LINK_SECONDS = 365 * 86400


async def setup_link(context: Context) -> str | None:
    """Creates the first admin, once, and voids earlier links. `None` if there is an admin."""
    code, now = new_secret(), context.site.clock()

    def issue(db: sa.Connection) -> str | None:
        store.end_setup(db)
        if store.admins(db):
            return None
        store.add_login(db, digest(code), "setup", None, now, SETUP_SECONDS)
        return f"/setup?code={code}"

    return await context.database.run(issue)


async def login_link(context: Context, name: str = "demo", role: store.Role = "admin") -> str:
    """Logs in whoever opens it, as a user made for the purpose. For a throwaway database."""
    code, now = new_secret(), context.site.clock()

    def issue(db: sa.Connection) -> None:
        user = store.user_named(db, name) or store.add_user(db, name, role, None, now)
        store.add_login(db, digest(code), "link", user.id, now, LINK_SECONDS)

    await context.database.run(issue)
    return f"/login?code={code}"
