"""The mail server: connecting, signing in, and what each of its refusals means for the next try."""

import base64
import hmac
import re
import smtplib
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from email.utils import parseaddr
from urllib.parse import unquote

from alarmd.helpers.clock import Clock
from alarmd.helpers.text import clean, device_text, spaced
from alarmd.outbox import NotDelivered
from alarmd.outbox.mail_oauth import TokenRefused, Tokens
from alarmd.site.network import NetworkSettings, connect, ssl_context
from alarmd.site.network_problems import network_problem
from alarmd.site.settings import EmailSettings

REPLY_SECONDS = 30.0
# RFC 5321 4.5.3.2.6. The server has the message by then, so giving up sooner makes a copy at each try.
DATA_SECONDS = 600.0
# After each refusal in a row; the last repeats. A directory locks an account after a few wrong passwords.
_HOLDS = (timedelta(minutes=1), timedelta(minutes=5), timedelta(hours=1))
_PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}
_TOO_LARGE, _CLOSING = 552, 421
_PASSWORDS_OFF = re.compile(r"5\.7\.(30|139)\b")

Reply = tuple[int, bytes]


def in_words(reply: Reply) -> str:
    return f"{reply[0]} {clean(' '.join(device_text(reply[1]).split()), 130)}".rstrip(". ") + "."


class _Barred(NotDelivered):
    """The server will take nothing from us until a person mends something."""

    def __init__(self, text: str, *, may_lock: bool = False) -> None:
        super().__init__(text, down=True)
        self.may_lock = may_lock


class _Session(smtplib.SMTP):
    def __init__(self, email: EmailSettings, network: NetworkSettings) -> None:
        self._email, self._network, url = email, network, email.parts
        # Naming ourselves spares a DNS look-up, which can hang at a center that is cut off.
        ours = parseaddr(email.sender)[1].rpartition("@")[2]
        super().__init__(url.hostname or "", url.port or _PORTS[url.scheme], ours, timeout=REPLY_SECONDS)

    def _get_socket(self, host: str, port: int, timeout: float) -> socket.socket:
        link = connect(self._network, host, port, timeout)
        if self._email.parts.scheme != "smtps":
            return link
        with link:
            return ssl_context(self._network, self._email.ca_file).wrap_socket(link, server_hostname=host)

    def wait_for(self, seconds: float) -> None:
        if self.sock:
            self.sock.settimeout(seconds)

    def offers(self) -> list[str]:
        return self.esmtp_features.get("auth", "").upper().split()

    def say_secret(self, text: str, command: str = "") -> Reply:
        """smtplib's own sign-in takes only ASCII, and tries a wrong password once for each mechanism."""
        return self.docmd(spaced(command, base64.b64encode(text.encode()).decode()))


class MailServer:
    def __init__(self, email: EmailSettings, network: NetworkSettings, clock: Clock) -> None:
        self._email, self._network, self._clock = email, network, clock
        self._tokens = Tokens(email.oauth, network, clock) if email.oauth else None
        # Why we were last turned away, when, and for how long we stay away.
        self._held: tuple[str, datetime, timedelta] | None = None
        self._refusals = 0
        # Several lanes send mail. Together they must not try a wrong password more often than one would.
        self._signing_in = threading.Lock()

    def resume(self) -> None:
        self._held = None

    def send(self, to: Sequence[str], content: bytes | None) -> dict[str, Reply]:
        """Gives the addresses that were refused; the others have it. With no `content`, it only asks."""
        with self._signing_in, self._explained(down=True):
            self._refuse_while_held()
            session = self._open(len(content or b""))
            self._held, self._refusals = None, 0
        # From here a failure may be this message's own, and must not hold up the next.
        with closing(session), self._explained(down=False):
            replies = {address: session.rcpt(parseaddr(address)[1]) for address in to}
            refused = {address: reply for address, reply in replies.items() if reply[0] not in (250, 251)}
            if content and len(refused) < len(replies):
                session.wait_for(DATA_SECONDS)
                if (reply := session.data(content))[0] != 250:
                    raise smtplib.SMTPDataError(*reply)
            # It is delivered by now. A rude goodbye must not have it sent again.
            with suppress(OSError):
                session.wait_for(2)
                session.quit()
        return refused

    def _refuse_while_held(self) -> None:
        if self._held:
            text, since, span = self._held
            if abs(self._clock() - since) < span:
                raise NotDelivered(text, down=True)

    @contextmanager
    def _explained(self, *, down: bool) -> Iterator[None]:
        try:
            yield
        except (_Barred, TokenRefused) as error:
            holds = _HOLDS if isinstance(error, _Barred) and error.may_lock else _HOLDS[:2]
            self._refusals += 1
            self._held = str(error), self._clock(), holds[: self._refusals][-1]
            raise
        except smtplib.SMTPResponseException as error:
            code, said = error.smtp_code, error.smtp_error
            reply = code, said if isinstance(said, bytes) else said.encode()
            text = f"The mail server said: {in_words(reply)}"
            is_final = code >= 500 and not down
            raise NotDelivered(text, down=down or code == _CLOSING, permanent=is_final) from error
        except (OSError, UnicodeError) as error:
            problem = network_problem(self._network, self._email.parts.hostname or "", error)
            why = (getattr(error, "strerror", None) or str(error)).rstrip(".")
            text = (
                f"Cannot use the mail server. {problem}" if problem else f"Cannot use the mail server: {why}."
            )
            raise NotDelivered(text, down=down) from error

    def _open(self, size: int) -> _Session:
        """Signed in, and with the sender accepted."""
        session = _Session(self._email, self._network)
        try:
            if self._email.parts.scheme == "smtp+starttls":
                session.starttls(context=ssl_context(self._network, self._email.ca_file))
            session.ehlo_or_helo_if_needed()
            self._sign_in(session)
            self._name_sender(session, size)
        except BaseException:
            session.close()
            raise
        return session

    def _name_sender(self, session: _Session, size: int) -> None:
        sender = parseaddr(self._email.sender)[1]
        reply = session.mail(sender, [f"SIZE={size}"] if size and session.has_extn("size") else [])
        if reply[0] == _TOO_LARGE:
            raise NotDelivered(f"The mail server said: {in_words(reply)}", permanent=True)
        if reply[0] >= 500:
            raise _Barred(f"The mail server refused mail from {sender}: {in_words(reply)}")
        if reply[0] != 250:
            raise smtplib.SMTPResponseException(*reply)

    def _sign_in(self, session: _Session) -> None:
        email, url = self._email, self._email.parts
        username = email.username or unquote(url.username or "")
        if self._tokens:
            reply = _by_token(session, username or parseaddr(email.sender)[1], self._tokens)
            fix = "Check that the application of [email.oauth] may send as this mailbox."
        elif username:
            password = email.password.get_secret_value() if email.password else unquote(url.password or "")
            reply, fix = _by_password(session, username, password), "Check [email]'s username and password."
            if _PASSWORDS_OFF.search(in_words(reply)):
                fix = "Microsoft 365 refuses passwords here. Set up [email.oauth]."
        else:
            return
        if reply[0] >= 500 and reply[0] != 503:
            raise _Barred(
                f"The mail server refused the sign-in: {in_words(reply)} {fix}", may_lock=not self._tokens
            )
        if reply[0] not in (235, 503):
            raise smtplib.SMTPResponseException(*reply)


def _by_token(session: _Session, mailbox: str, tokens: Tokens) -> Reply:
    def offer(token: str) -> Reply:
        reply = session.say_secret(f"user={mailbox}\x01auth=Bearer {token}\x01\x01", "AUTH XOAUTH2")
        # Google gives its reason as a challenge, and refuses only when that has been answered.
        return session.docmd("") if reply[0] == 334 else reply

    if "XOAUTH2" not in session.offers():
        raise _Barred(
            "The mail server does not offer XOAUTH2. Check [email]'s url, and that it asks for TLS."
        )
    # One that was kept may have been revoked since.
    if (kept := tokens.kept()) and (reply := offer(kept))[0] < 500:
        return reply
    return offer(tokens.fetch())


def _by_password(session: _Session, username: str, password: str) -> Reply:
    offered = session.offers()
    for mechanism in [each for each in ("PLAIN", "LOGIN", "CRAM-MD5") if each in offered]:
        if mechanism == "PLAIN":
            reply = session.say_secret(f"\0{username}\0{password}", "AUTH PLAIN")
        elif (reply := session.docmd("AUTH", mechanism))[0] == 334 and mechanism == "LOGIN":
            reply = session.say_secret(username)
            reply = session.say_secret(password) if reply[0] == 334 else reply
        elif reply[0] == 334:
            digest = hmac.digest(password.encode(), base64.b64decode(reply[1]), "md5").hex()
            reply = session.say_secret(f"{username} {digest}")
        # Any other answer is about the password, which must not be tried twice.
        if reply[0] != 504:
            return reply
    fix = (
        "Set up [email.oauth]." if "XOAUTH2" in offered else "Check [email]'s url, and that it asks for TLS."
    )
    raise _Barred(f"The mail server offers no sign-in by password. {fix}")
