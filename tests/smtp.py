"""A real SMTP server on loopback that collects mail.

In a test on an event loop, the fast one included, it runs on that loop:

    async with Smtp() as smtp:
        await park.open(mail=smtp.settings)
        (mail,) = await smtp.received(1)

In a browser test, `with Smtp() as smtp` runs it on a thread, and `smtp.wait(1)` gives the mail.
"""

import asyncio
import email
import email.policy
import socket
import threading
import time

from aiosmtpd.smtp import SMTP, AuthResult


def text_of(mail):
    return mail.get_body(("plain",)).get_content().replace("\r\n", "\n")


class Smtp:
    def __init__(self, security="none", tls=None, login=None):
        """`tls` is a server's SSL context, and `login` the user name and password to insist on."""
        self.security, self.tls, self.login = security, tls, login
        self.mails = []
        """Each is an `EmailMessage`, with the envelope's recipients as `envelope_to`."""
        self.replies = {}
        """By address, an answer to RCPT such as "550 No such user"."""
        self.port = 0
        self._server, self._sessions = None, []

    @property
    def settings(self):
        """`[mail]` for this server."""
        login = dict(zip(("username", "password"), self.login or (), strict=False))
        place = {"host": "127.0.0.1", "port": self.port, "security": self.security}
        return place | login | {"sender": "garage@example.com"}

    def to(self, address):
        return [mail for mail in self.mails if address in mail.envelope_to]

    async def received(self, count, seconds=3600):
        """All mail, once there is this much."""
        for _ in range(seconds):
            if len(self.mails) >= count:
                break
            await asyncio.sleep(1)
        return self._at_least(count)

    def wait(self, count, seconds=60):
        deadline = time.monotonic() + seconds
        while len(self.mails) < count and time.monotonic() < deadline:
            time.sleep(0.05)
        return self._at_least(count)

    def _at_least(self, count):
        assert len(self.mails) >= count, [mail["Subject"] for mail in self.mails]
        return list(self.mails)

    async def start(self):
        """Also after `stop`, on the same port."""
        if not self.port:
            # Bound and never listening, it keeps the port from others during an outage.
            self._holder = socket.socket()
            self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            self._holder.bind(("127.0.0.1", 0))
            self.port = self._holder.getsockname()[1]
        self._server = await asyncio.get_running_loop().create_server(
            self._session,
            "127.0.0.1",
            self.port,
            ssl=self.tls if self.security == "tls" else None,
            reuse_port=True,
        )

    async def stop(self):
        self._server.close()
        while self._sessions:
            if transport := self._sessions.pop().transport:
                transport.abort()
        await asyncio.sleep(0)

    def _session(self):
        starttls = self.security == "starttls"
        session = SMTP(
            self,
            hostname="mail.test",
            tls_context=self.tls if starttls else None,
            require_starttls=starttls,
            authenticator=self._check_login,
            auth_require_tls=starttls,
            loop=asyncio.get_running_loop(),
        )
        self._sessions.append(session)
        return session

    def _check_login(self, server, session, envelope, mechanism, given):
        right = (given.login.decode(), given.password.decode()) == self.login
        return AuthResult(success=right, handled=False)

    async def handle_MAIL(self, server, session, envelope, address, options):
        if self.login and not session.authenticated:
            return "530 5.7.0 Authentication required"
        envelope.mail_from = address
        return "250 OK"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.replies:
            return self.replies[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        mail.envelope_to = list(envelope.rcpt_tos)
        self.mails.append(mail)
        return "250 OK"

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.stop()
        self._holder.close()

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self.start(), self._loop).result(60)
        return self

    def __exit__(self, *_):
        asyncio.run_coroutine_threadsafe(self.__aexit__(), self._loop).result(60)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
