"""Email through the outbox.

A server that cannot be reached, or answers 4xx, is tried at most five minutes apart. An address that it
refuses holds up no other. A message that it refuses for good, as too large or as spam, waits for a person. A
restart forgets these waits, and who already has a partly refused message.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, parseaddr

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection, func, select

from alarmd.helpers.clock import Clock, system_clock
from alarmd.outbox import WAITING, Described, NotDelivered, message
from alarmd.outbox.smtp import MailServer, Reply, in_words
from alarmd.site.settings import Contacts, EmailSettings, Settings
from alarmd.store import Row, Store, files, tables

LANE = "Email"
# An address that is refused for good is not asked about sooner, unless a person says so. It is asked at all
# because the cause is often the server's own set-up, and asking uploads nothing.
REFUSED_FOR = timedelta(minutes=5)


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
    # So that alarmd knows its own mail, should a list or a forwarding rule bring it back as an alarm.
    email["X-Loop"] = parseaddr(sender)[1]
    email.set_content(mail.text)
    if mail.html:
        email.add_alternative(mail.html, subtype="html")
    for attachment in mail.attachments:
        with store.read() as connection:
            content = files.content_of(connection, attachment.digest)
        maintype, _, subtype = attachment.type.partition("/")
        email.add_attachment(content, maintype, subtype, filename=attachment.name)
    return email


@dataclass
class _Unfinished:
    """A message that some of its recipients were refused."""

    reached: set[str] = field(default_factory=set)
    error: str = ""
    refused_at: datetime | None = None


def _refusal(refused: dict[str, Reply]) -> str:
    return f"The mail server refused {', '.join(refused)}: {in_words(next(iter(refused.values())))}"


class Mailer:
    name = LANE
    condition = "mail_failed"
    # Slower than for CAD: a mail server may lock an account that keeps failing.
    retry_seconds: tuple[float, ...] = (2, 5, 15, 60, 300)

    def __init__(
        self, email: EmailSettings, settings: Settings, store: Store, clock: Clock = system_clock
    ) -> None:
        self._settings, self._store, self._clock = settings, store, clock
        self._server = MailServer(email, settings.network, clock)
        self._unfinished: dict[str, _Unfinished] = {}

    def describe(self, body: str) -> Described:
        return describe(body)

    def check(self, to: Sequence[str] = ()) -> None:
        """Asks whether it would take mail for these, or else for everyone under [contacts]."""
        listed = [address for _, addresses in self._settings.contacts for address in addresses]
        if refused := self._server.send(list(dict.fromkeys(to or listed)), None):
            raise NotDelivered(_refusal(refused))

    def resume(self) -> None:
        """A person has asked for another try, and may have mended the cause."""
        self._server.resume()
        for unfinished in list(self._unfinished.values()):
            unfinished.refused_at = None

    def test_body(self, to: str, at: datetime) -> str:
        site = self._settings.site.name
        text = f"This is a test of email from the alarm desk at {site}. Nothing is wrong.\n"
        mail = Mail(contact="manager", to=to, subject=f"[{site}] Test", text=text, at=at)
        return msgspec.json.encode(mail).decode()

    def send(self, key: str, body: str) -> None:
        self.deliver(key, read_mail(body))

    def deliver(self, key: str, mail: Mail) -> None:
        if not (everyone := recipients(mail, self._settings)):
            raise NotDelivered(f'Nobody is listed as "{mail.contact}" under [contacts].')
        so_far = self._unfinished.get(key) or _Unfinished()
        if so_far.refused_at and abs(self._clock() - so_far.refused_at) < REFUSED_FOR:
            raise NotDelivered(so_far.error)
        to = [address for address in dict.fromkeys(everyone) if address not in so_far.reached]
        refused = self._server.send(to, compose(key, mail, self._settings, self._store).as_bytes())
        if not refused:
            self._unfinished.pop(key, None)
            return
        reached = so_far.reached | set(to) - refused.keys()
        error = _refusal(refused) + " The others have it." * bool(reached)
        for_good = all(code >= 500 for code, _ in refused.values())
        self._unfinished[key] = _Unfinished(reached, error, self._clock() if for_good else None)
        raise NotDelivered(error)
