"""The outbox, on a real database and a real SMTP server."""

import asyncio
import functools
import inspect
import ssl
from contextlib import AsyncExitStack

import pytest
import sqlalchemy as sa
import trustme

from csms.config import Config
from csms.config.in_force import InForce
from csms.notify.outbox import Attachment, Mail, Outbox
from csms.server.parts import keep_running
from csms.site.alerts import Alerts
from csms.site.bus import EventBus
from csms.site.changes import SettingsChanged
from csms.site.records import StoreError
from csms.store import leases
from csms.store import outbox as stored
from csms.store.database import Database
from simulators.fastclock import run_fast
from tests.csms.park import START
from tests.smtp import Smtp, text_of

HOUR, DAY = 3600, 86400


def letter(key="a", to="ann@example.com", **more):
    return Mail(**{"key": key, "to": to, "subject": f"About {key}", "text": "Hello"} | more)


def config_with(mail, name="Garage"):
    site = {"limit_amps": 40, "name": name}
    return Config.model_validate({"site": site, "prices": {"flat": 0.25}, "mail": mail})


class Post:
    """An outbox without the rest of the server."""

    def __init__(self, clock, place):
        self.clock, self.place, self.stack = clock, place, AsyncExitStack()

    async def open(self, mail, name="Garage", epoch=None):
        await self.stack.aclose()
        self.database = Database(self.place["database"], self.place["database_schema"], epoch)
        self.stack.push_async_callback(self.database.close)
        await self.database.open()
        self.settings, self.events = InForce(config_with(mail, name)), EventBus()
        self.alerts = Alerts([], self.clock)
        self.outbox = Outbox(
            stored.SqlMessageStore(self.database),
            config=self.settings,
            alerts=self.alerts,
            events=self.events,
            clock=self.clock,
        )
        keep_running(self.stack, self.outbox.run())
        return self.outbox

    def change(self, mail):
        before, self.settings.config = self.settings.config, config_with(mail)
        self.events.publish(SettingsChanged(before, self.settings.config))

    async def everything(self):
        return await self.database.run(lambda db: db.execute(sa.select(stored.outbox)).all())

    async def fate(self, key="a"):
        await asyncio.sleep(5)
        return await self.outbox.status(key)


def with_post(test):
    """On SQLite, unless the test asks for `each_database` or `on_postgres`."""

    @functools.wraps(test)
    def run(tmp_path, **arguments):
        sqlite = {"database": f"sqlite:///{tmp_path / 'csms.db'}", "database_schema": None}
        place = arguments.get("each_database") or arguments.get("on_postgres") or sqlite

        async def main(clock):
            post = Post(clock, place)
            async with Smtp() as smtp, post.stack:
                await test(post, smtp, **arguments)

        run_fast(main, start=START)

    folder = inspect.Parameter("tmp_path", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    rest = list(inspect.signature(test).parameters.values())[2:]
    run.__signature__ = inspect.Signature([folder, *rest])
    del run.__wrapped__
    return run


@with_post
async def test_mail_outlives_an_outage_and_a_restart_and_arrives_once(post, smtp, each_database):
    await smtp.stop()
    outbox = await post.open(smtp.settings)
    file = Attachment(name="Rechnung März.csv", media_type="text/csv", content=bytes(range(256)))
    mail = letter(text="Grüße\n.\nAnn", html="<p>Grüße</p>", attachments=(file,))
    await outbox.send(mail)
    await outbox.send(mail)
    await asyncio.sleep(2 * HOUR)
    assert "cannot be reached" in (await outbox.status("a")).error
    assert list(post.alerts.active) == [("messages delayed", "mail")]

    outbox = await post.open(smtp.settings)
    await asyncio.sleep(HOUR)
    await smtp.start()
    await smtp.received(1, seconds=901)
    await outbox.send(mail)
    await asyncio.sleep(HOUR)
    (got,) = smtp.mails
    assert (got["From"], got.envelope_to) == ("Garage <garage@example.com>", ["ann@example.com"])
    assert text_of(got) == "Grüße\n.\nAnn\n"
    assert got.get_body(("html",)).get_content().strip() == "<p>Grüße</p>"
    (attached,) = got.iter_attachments()
    assert (attached.get_filename(), attached.get_payload(decode=True)) == (file.name, file.content)
    (row,) = await post.everything()
    assert (row.state, row.body, row.error) == ("sent", None, "")
    assert post.alerts.active == {}


@with_post
async def test_a_bad_address_holds_up_no_other(post, smtp, each_database):
    smtp.replies = {
        "gone@example.com": "550 5.1.1 No such user",
        "grey@example.com": "451 Try later",
        "far@example.com": "554 5.7.1 Relay access denied",
    }
    outbox = await post.open(smtp.settings)
    addresses = [*smtp.replies, "a@b.c\r\nBcc: x\0@y.z", "ann@example.com"]
    for key, address in zip("abcde", addresses, strict=True):
        await outbox.send(letter(key, address))
    await asyncio.sleep(5)
    fates = await outbox.statuses("abcdef")
    states = [fates[key].state for key in "abcde"]
    assert states == ["refused", "waiting", "waiting", "refused", "sent"]
    assert fates["a"].error == "The mail server refused the address (550 5.1.1 No such user)."
    assert ("message refused", "site") in post.alerts.active
    smtp.replies = {}
    await asyncio.sleep(60)
    assert [mail["Subject"] for mail in smtp.mails] == ["About e", "About b", "About c"]


@with_post
async def test_mail_that_is_put_off_for_days_is_given_up(post, smtp, monkeypatch):
    monkeypatch.setattr("csms.notify.outbox.MOST_DEFERRALS", 10)
    smtp.replies = {"ann@example.com": "452 Mailbox full"}
    await smtp.stop()
    await (await post.open(smtp.settings)).send(letter())
    await asyncio.sleep(6 * HOUR)
    await smtp.start()
    await asyncio.sleep(HOUR / 2)
    assert (await post.fate()).state == "waiting"
    await asyncio.sleep(2 * HOUR)
    assert (await post.fate()).state == "refused"


@with_post
async def test_mail_that_expires_goes_first_or_not_at_all(post, smtp):
    outbox = await post.open(None)
    assert not outbox.can_mail
    await outbox.send(letter("invoice"))
    await outbox.send(letter("old", expires_at=post.clock() + 60))
    await outbox.send(letter("new", expires_at=post.clock() + HOUR))
    await asyncio.sleep(60)
    assert (await post.fate("old")).state == "dropped"
    post.change(smtp.settings)
    await asyncio.sleep(1)
    assert [mail["Subject"] for mail in smtp.mails] == ["About new", "About invoice"]


@with_post
async def test_a_forgotten_address_leaves_only_its_keys(post, smtp, each_database):
    outbox = await post.open(smtp.settings)
    await outbox.send(letter("a", subject="For Ann"))
    await smtp.received(1)
    smtp.replies = {"Ann@example.com": "451 Ann@example.com is busy"}
    await outbox.send(letter("b", "Ann@example.com", text="Dear Ann"))
    await outbox.send(letter("c", "bob@example.com"))
    await asyncio.sleep(5)
    await outbox.forget("ANN@example.com")
    smtp.replies = {}
    await outbox.send(letter("a"))
    await asyncio.sleep(HOUR)
    left = str(await post.everything()).lower()
    assert "ann" not in left
    assert "bob@" in left
    assert len(smtp.mails) == 2


@pytest.mark.parametrize(
    "name",
    ["A\r\nBcc: eve@example.com", "=?utf-8?q?A=0D=0ABcc:_eve@example.com?=", 'Ü", <e@v.e>\ud800'],
)
@with_post
async def test_names_stay_text_in_headers(post, smtp, name):
    outbox = await post.open(smtp.settings, name.replace("\ud800", ""))
    file = Attachment(name=name, media_type=name, content=b"1")
    await outbox.send(letter(subject=name, text=name, attachments=(file,)))
    (mail,) = await smtp.received(1)
    assert mail.envelope_to == ["ann@example.com"]
    assert [part["Bcc"] for part in mail.walk()] == [None] * 3
    assert [address.addr_spec for address in mail["From"].addresses] == ["garage@example.com"]
    assert mail["Subject"][0] == name[0]
    assert "\n" not in mail["Subject"]


@with_post
async def test_the_outbox_is_bounded(post, smtp, monkeypatch, each_database):
    monkeypatch.setattr(stored, "MOST_WAITING", 2)
    outbox = await post.open(None)
    await outbox.send(letter("huge", text="x" * (10 * 2**20 + 1)))
    assert (await outbox.status("huge")).error == "It is larger than 10 MB."
    await outbox.send(letter("invoice 1", "nobody"))
    for key in "aba":
        await outbox.send(letter(key))
    with pytest.raises(StoreError, match="the outbox is full"):
        await outbox.send(letter("c"))
    await stored.SqlMessageStore(post.database).prune(post.clock() + 401 * DAY)
    assert sorted(row.key for row in await post.everything()) == ["a", "b"]


@with_post
async def test_a_node_that_lost_the_lease_sends_nothing(post, smtp, on_postgres):
    await post.open(None)
    me = leases.Holder("me", "127.0.0.1", {})
    term = await post.database.run(lambda db: leases.contend(db, me))
    outbox = await post.open(None, epoch=term.epoch)
    await outbox.send(letter())
    await post.database.run(lambda db: db.exec_driver_sql("UPDATE lease SET epoch = epoch + 1"))
    post.change(smtp.settings)
    await asyncio.sleep(120)
    assert smtp.mails == []
    await post.open(smtp.settings, epoch=term.epoch + 1)
    await smtp.received(1)


@pytest.mark.parametrize("security", ["starttls", "tls"])
@with_post
async def test_encryption_and_the_login_are_checked(post, smtp, security, monkeypatch):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)

    async def error_with(settings):
        post.change(settings)
        return (await post.fate()).error

    async with Smtp(security, context, ("garage", "s3cret")) as safe:
        await (await post.open(None)).send(letter())
        assert "certificate that is not trusted" in await error_with(safe.settings)
        with authority.cert_pem.tempfile() as file:
            monkeypatch.setenv("SSL_CERT_FILE", file)
            no_tls = safe.settings | {"port": smtp.port}
            assert "does not offer this kind of encryption" in await error_with(no_tls)
            assert "another name" in await error_with(safe.settings | {"host": "localhost"})
            error = await error_with(safe.settings | {"password": "wr0ng"})
            assert "refused the user name or password (535)" in error
            assert "wr0ng" not in error
            no_login = safe.settings | {"username": None, "password": None}
            assert "Check the login" in await error_with(no_login)
            assert await error_with(safe.settings) == ""
        assert (len(safe.mails), smtp.mails) == (1, [])
