"""Two residents with cards, a mail server, and their phones."""

import asyncio
import re
from contextlib import asynccontextmanager

import sqlalchemy as sa

from csms.store.tables import metadata
from tests.csms.money.books import OPERATOR
from tests.csms.web.test_driver_calls import Phone
from tests.csms.web.test_tags import send
from tests.smtp import Smtp, text_of

PUBLIC = "https://charge.example.org"
ZOE_CARD, BOB_CARD = "04A7C3F19B", "7E52D0941C"
ZOE = {"name": "Zoë Quist", "email": "zq@example.org", "address": "Lindenlaan 7"}
BOB = {"name": "Bob Brown", "email": "bob@example.org"}


class Resident(Phone):
    async def state(self):
        return (await self.get("/driver/me/state")).json()

    async def name(self):
        return (await self.state()).get("name")

    async def ask(self, email, **more):
        return await self.post("/driver/me/links", json={"email": email}, **more)

    async def use(self, link):
        return await self.post("/driver/me/link", json={"secret": link.rpartition("=")[2]})

    async def by_card(self, card, pin, **more):
        return await self.post("/driver/me/card", json={"card": card, "pin": pin}, **more)

    async def sign_in(self, driver):
        assert (await self.use(await handed(self.park, driver))).status_code == 200

    async def sessions(self):
        found, query = [], {}
        while True:
            page = (await self.get("/driver/me/sessions", params=query)).json()
            found += [item["id"] for item in page["items"]]
            if page["next"] is None:
                return found
            query = {"before": page["next"]}

    async def opens(self, session):
        return (await self.get(f"/driver/sessions/{session}")).json()["state"] != "hidden"


async def handed(park, driver):
    return (await send(park, "POST", f"drivers/{driver}/sign-in-links", 201, send=False))["link"]


def links(mail):
    return re.findall(r"\S+#link=\S+", text_of(mail))


async def charge(charger, tag, hours=1, wh=4000):
    """Gives the session's id."""
    charger.wh = first = getattr(charger, "wh", 0)
    await charger.start(tag=tag, wh=first)
    await asyncio.sleep(hours * 3600)
    await charger.stop(first + wh)
    charger.wh = first + wh
    await asyncio.sleep(2)
    return (await charger.park.session(charger))["id"]


async def tables_holding(park, *texts):
    def search(db):
        return {
            table.name: text
            for table in metadata.sorted_tables
            for row in db.execute(sa.select(table))
            for text in texts
            if text.casefold() in repr(tuple(row)).casefold()
        }

    return await park.server.context.read(search)


@asynccontextmanager
async def residents(park, server=None, **sections):
    """Gives the mail server and two phones."""
    async with Smtp() as smtp:
        await park.open(
            mail=smtp.settings,
            server={"public_url": PUBLIC, **(server or {})},
            invoices=OPERATOR,
            **{"access": {"unknown_tags": "reject"}, **sections},
        )
        await send(park, "PUT", "drivers/zoe-quist", **ZOE, tags=[ZOE_CARD])
        await send(park, "PUT", "drivers/bob", **BOB, tags=[BOB_CARD])
        async with Resident(park) as phone, Resident(park) as other:
            yield smtp, phone, other
