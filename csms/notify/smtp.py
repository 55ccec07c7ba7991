"""Hand one message to the mail server, and say in plain words why that failed."""

import asyncio
import hashlib
import re
import socket
import ssl
from contextlib import suppress
from datetime import UTC, datetime
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP

import aiosmtplib

from csms.config.notices import MailConfig, mailbox
from csms.notify.letters import Body, Deferred, Outage, Refused, Undelivered, one_line, plain
from csms.site.messages import Message

REPLY_SECONDS, WHOLE_SECONDS = 20, 120
_POLICY = SMTP.clone(cte_type="7bit")
_ABOUT_US = re.compile(r"\b5\.7\.\d|relay|authenticat|send ?as|sender|sending|limit exceeded", re.I)
"""Servers refuse a wrong login or sender, or a used-up allowance, as if the address were wrong."""


def _header(text: str) -> str:
    """The email package would decode an encoded word, which can hold a line break."""
    return one_line(text).replace("=?", "= ?")


def compose(sender: str, site_name: str, message: Message, body: Body) -> bytes:
    """The same at each try, so that a mail program can tell a repeat by its id."""
    mail = EmailMessage(_POLICY)
    local, _, domain = mailbox(sender).rpartition("@")
    mail["From"] = Address(_header(site_name)[:60], local, domain)
    mail["To"] = mailbox(message.recipient)
    mail["Subject"] = _header(message.subject)
    mail["Date"] = datetime.fromtimestamp(message.created_at, UTC)
    unique = hashlib.sha256(f"{message.key} {message.created_at}".encode()).hexdigest()[:24]
    mail["Message-ID"] = f"<{unique}@{domain}>"
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content(plain(body.text))
    if body.html is not None:
        mail.add_alternative(plain(body.html), subtype="html")
    for file in body.attachments:
        kind = re.match(r"([\w.+-]+)/([\w.+-]+)", file.media_type, re.ASCII)
        main, sub = kind.groups() if kind else ("application", "octet-stream")
        mail.add_attachment(
            file.content,
            maintype=main,
            subtype=sub,
            filename=_header(file.name),
            params={"charset": "utf-8"} if main == "text" else None,
        )
    return mail.as_bytes()


async def send(config: MailConfig, site_name: str, message: Message, body: Body) -> None:
    """Raises `Undelivered`."""
    content = await asyncio.to_thread(compose, config.sender, site_name, message, body)
    secure = config.security != "none"
    sender = mailbox(config.sender)
    client = aiosmtplib.SMTP(
        hostname=config.host,
        port=config.port_in_use,
        use_tls=config.security == "tls",
        start_tls=config.security == "starttls",
        tls_context=await asyncio.to_thread(ssl.create_default_context) if secure else None,
        local_hostname=sender.rpartition("@")[2],
        timeout=REPLY_SECONDS,
    )
    try:
        try:
            async with asyncio.timeout(2 * REPLY_SECONDS):
                await client.connect()
                if config.username and config.password is not None:
                    await client.login(config.username, config.password.get_secret_value())
        except (aiosmtplib.SMTPException, OSError, ValueError) as error:
            raise Outage(_why_no_session(config, error)) from None
        try:
            async with asyncio.timeout(WHOLE_SECONDS):
                await client.sendmail(
                    sender, [mailbox(message.recipient)], content, timeout=WHOLE_SECONDS
                )
        except (aiosmtplib.SMTPException, OSError) as error:
            raise _not_taken(config, error) from None
        with suppress(aiosmtplib.SMTPException, OSError):
            await client.quit(timeout=2)
    finally:
        client.close()


def _why_no_session(config: MailConfig, error: BaseException) -> str:
    server = f"The mail server {config.host}, port {config.port_in_use},"
    causes = [error]
    while cause := causes[-1].__cause__:
        causes.append(cause)

    def caused_by(kind: type[BaseException]) -> bool:
        return any(isinstance(cause, kind) for cause in causes)

    if isinstance(error, aiosmtplib.SMTPAuthenticationError):  # Its text may repeat the password.
        if error.code < 500:
            return f"{server} cannot check the login just now ({error.code})."
        return (
            f"{server} refused the user name or password ({error.code})."
            " Some providers want an app password."
        )
    if caused_by(ssl.SSLCertVerificationError):
        return (
            f"{server} has a certificate that is not trusted, has expired or is for another name."
        )
    if caused_by(socket.gaierror) or caused_by(UnicodeError):
        return f"The name {config.host} was not found. Check its spelling, and the network."
    usual = "Port 587 usually takes STARTTLS, and port 465 TLS."
    if caused_by(ssl.SSLError) or "starttls" in str(error).lower():
        return f"{server} does not offer this kind of encryption. {usual}"
    if caused_by(TimeoutError):
        return f"{server} did not answer in time. {usual}"
    if "auth" in str(error).lower() and not isinstance(error, aiosmtplib.SMTPResponseException):
        return f"{server} offers no login by password here. Check the encryption, or use no login."
    if isinstance(error, aiosmtplib.SMTPResponseException) and error.code > 0:
        return f"{server} turned the connection away {_reply(config, error)}."
    return f"{server} cannot be reached. Check its name and port, and the network."


def _not_taken(config: MailConfig, error: Exception) -> Undelivered:
    what = "the message"
    if isinstance(error, aiosmtplib.SMTPRecipientsRefused):
        error, what = error.recipients[0], "the address"
    if not isinstance(error, aiosmtplib.SMTPResponseException):
        return Deferred("The mail server broke off, or did not answer in time.")
    reply = _reply(config, error)
    advice = "Check the login, and that it may send from the sender's address."
    if error.code < 500:
        return Deferred(f"The mail server cannot take {what} just now {reply}.")
    too_large = error.code == 552
    if isinstance(error, aiosmtplib.SMTPSenderRefused | aiosmtplib.SMTPHeloError) and not too_large:
        return Outage(f"The mail server refused the sender {reply}. {advice}")
    if error.code == 530 or _ABOUT_US.search(error.message):
        return Deferred(f"The mail server does not allow this mail {reply}. {advice}")
    return Refused(f"The mail server refused {what} {reply}.")


def _reply(config: MailConfig, error: aiosmtplib.SMTPResponseException) -> str:
    text = error.message
    if config.password and (password := config.password.get_secret_value()):
        text = text.replace(password, "********")
    return f"({error.code} {one_line(text, 160)})"
