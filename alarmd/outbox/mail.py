"""Email through the outbox."""

import smtplib
import ssl
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from datetime import datetime
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, parseaddr
from urllib.parse import unquote

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection, func, select

from alarmd.helpers.text import device_text
from alarmd.outbox import WAITING, Described, NotDelivered, message
from alarmd.site.settings import Contacts, EmailSettings, Settings
from alarmd.store import Row, Store, files, tables

LANE = "Email"


class Attachment(msgspec.Struct, frozen=True):
    name: str
    type: str
    # Of a stored file.
    digest: str


class Mail(msgspec.Struct, frozen=True, kw_only=True):
    # A key of [contacts]. With no `to`, its addresses are looked up when the mail is sent.
    contact: str
    to: str = ""
    subject: str
    text: str
    at: datetime
    html: str = ""
    attachments: tuple[Attachment, ...] = ()


def mail_rows(mail: Mail, contacts: Contacts, to: Sequence[str] = ()) -> list[Row]:
    """One for each address, so that a bad one holds up no other."""
    addresses = dict.fromkeys(to or getattr(contacts, mail.contact) or [""])
    return [
        message(LANE, None, msgspec.json.encode(replace(mail, to=each)).decode(), mail.at)
        for each in addresses
    ]


def count_waiting(connection: Connection) -> int:
    return connection.scalar(select(func.count()).where(tables.outbox.c.lane == LANE, WAITING)) or 0


def read_mail(body: str) -> Mail:
    return msgspec.json.decode(body, type=Mail)


def describe(body: str) -> Described:
    mail = read_mail(body)
    return Described(mail.to or mail.contact.replace("_", " ").capitalize(), mail.subject, mail.text)


def recipients(mail: Mail, settings: Settings) -> list[str]:
    """A site that names nobody for a contact must still be told, so the manager is."""
    return [mail.to] if mail.to else getattr(settings.contacts, mail.contact) or settings.contacts.manager


def compose(key: str, mail: Mail, settings: Settings, store: Store) -> EmailMessage:
    sender = settings.email.sender if settings.email else "alarmd@localhost"
    email = EmailMessage(SMTP.clone(cte_type="7bit"))
    email["From"] = sender
    if to := recipients(mail, settings):
        email["To"] = ", ".join(to)
    if managers := settings.contacts.manager:
        email["Reply-To"] = ", ".join(managers)
    # On one line, and with nothing that reads as an encoded word, text cannot become another header.
    email["Subject"] = " ".join(mail.subject.replace("=?", "= ?").split())[:200]
    email["Date"] = format_datetime(mail.at.astimezone(settings.zone))
    email["Message-ID"] = f"<{key}@{parseaddr(sender)[1].rpartition('@')[2]}>"
    email["Auto-Submitted"] = "auto-generated"
    email.set_content(mail.text)
    if mail.html:
        email.add_alternative(mail.html, subtype="html")
    for attachment in mail.attachments:
        with store.read() as connection:
            content = files.content_of(connection, attachment.digest)
        maintype, _, subtype = attachment.type.partition("/")
        email.add_attachment(content, maintype, subtype, filename=attachment.name)
    return email


class Mailer:
    name = LANE
    condition = "mail_failed"
    # Slower than for CAD: a mail server may lock an account that keeps failing.
    retry_seconds: tuple[float, ...] = (2, 5, 15, 60, 300)

    def __init__(self, email: EmailSettings, settings: Settings, store: Store) -> None:
        self._email, self._settings, self._store = email, settings, store

    def describe(self, body: str) -> Described:
        return describe(body)

    def check(self) -> None:
        self._use_server(lambda server: server.ehlo_or_helo_if_needed())

    def test_body(self, to: str, at: datetime) -> str:
        site = self._settings.site.name
        text = f"This is a test of email from the alarm desk at {site}. Nothing is wrong.\n"
        mail = Mail(contact="manager", to=to, subject=f"[{site}] Test", text=text, at=at)
        return msgspec.json.encode(mail).decode()

    def send(self, key: str, body: str) -> None:
        self.deliver(key, read_mail(body))

    def deliver(self, key: str, mail: Mail) -> None:
        if not recipients(mail, self._settings):
            raise NotDelivered(f'Nobody is listed as "{mail.contact}" under [contacts].')
        email = compose(key, mail, self._settings, self._store)
        self._use_server(lambda server: server.send_message(email))

    def _use_server(self, work: Callable[[smtplib.SMTP], object]) -> None:
        try:
            with closing(self._connect()) as server:
                self._sign_in(server)
                work(server)
                # It is delivered by now. A rude goodbye must not have it sent again.
                with suppress(OSError):
                    server.quit()
        except smtplib.SMTPRecipientsRefused as error:
            to, (code, said) = next(iter(error.recipients.items()))
            raise NotDelivered(f"The mail server refused {to}: {code} {device_text(said)}") from error
        except smtplib.SMTPResponseException as error:
            said = error.smtp_error if isinstance(error.smtp_error, bytes) else error.smtp_error.encode()
            raise NotDelivered(f"The mail server said: {error.smtp_code} {device_text(said)}") from error
        except OSError as error:
            why = (error.strerror or str(error)).rstrip(".")
            raise NotDelivered(f"Cannot use the mail server: {why}.") from error

    def _connect(self) -> smtplib.SMTP:
        url = self._email.parts
        # Naming ourselves spares a DNS look-up, which can hang at a center that is cut off.
        ours = parseaddr(self._email.sender)[1].rpartition("@")[2]
        if url.scheme == "smtps":
            return smtplib.SMTP_SSL(
                url.hostname or "", url.port or 465, ours, timeout=20, context=self._tls()
            )
        return smtplib.SMTP(
            url.hostname or "", url.port or (25 if url.scheme == "smtp" else 587), ours, timeout=20
        )

    def _tls(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self._email.ca_file)

    def _sign_in(self, server: smtplib.SMTP) -> None:
        email, url = self._email, self._email.parts
        if url.scheme == "smtp+starttls":
            server.starttls(context=self._tls())
        if username := email.username or unquote(url.username or ""):
            server.login(
                username, email.password.get_secret_value() if email.password else unquote(url.password or "")
            )
