"""What a DC-09 frame says, and the replies to it."""

import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from typing import Literal

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from adapters.transports.dc09.framing import Frame, wrap
from adapters.transports.panel_events import PanelEvent, inner_account, parse_cid, parse_sia
from alarmd.helpers.text import device_text

BEHIND_SECONDS, AHEAD_SECONDS = 40, 20

# Why a message is refused. All but "clock" get DUH; that gets NAK, with the right time.
Problem = Literal["unreadable", "unsupported", "no_key", "undecryptable", "not_encrypted", "clock"]

# R and L may be missing or empty, and so may the account.
_HEADER = re.compile(rb'"(\*?)([^"]{1,16})"(([0-9A-Fa-f]{4})[0-9A-Za-z]{0,16}?(?:#(\w{0,16}))?)\[')
_DATA = re.compile(r"(?:\^[^^]*\^|[^\]])*+")
_TIME = re.compile(r"_(\d\d):(\d\d):(\d\d),(\d\d)-(\d\d)-(\d{4})[\s\x00]*$", re.ASCII)
_EXTRA = re.compile(r"\[([A-JL-Z])([^\]]*)\]")
_KEY = re.compile(rb"\]\[K[^\]]*")
_PARSERS = {"SIA-DCS": parse_sia, "ADM-CID": parse_cid}
_LINK_TESTS = ("NULL", "XNM")


@dataclass(frozen=True)
class Message:
    frame: Frame
    token: str = ""
    # Sequence, receiver, line and account, to be echoed exactly as they came.
    header: bytes = b"0000R0L0A0"
    sequence: str = "0000"
    account: str = ""
    key: bytes | None = None
    data: str = ""
    events: tuple[PanelEvent, ...] = ()
    # Extended data, by its letter.
    extras: Mapping[str, str] | None = None
    sent_at: datetime | None = None
    clock_skew: bool = False
    problem: Problem | None = None

    @property
    def is_link_test(self) -> bool:
        return self.token in _LINK_TESTS

    @property
    def loggable(self) -> bytes:
        """The frame without any key that it carries."""
        return without_keys(self.frame.body)


def without_keys(data: bytes) -> bytes:
    return _KEY.sub(b"][K(hidden)", data)


def decode(frame: Frame, keys: Mapping[str, bytes], now: datetime) -> Message:
    header = _HEADER.match(frame.body)
    if not header:
        return Message(frame, problem="unreadable")
    star, name, echo, sequence, number = header.groups(b"")
    token, account = name.decode("latin-1").upper(), number.decode().upper()
    start = partial(Message, frame, token, echo, sequence.decode())
    key, rest = keys.get(account) if star else None, frame.body[header.end() :]
    if star and not key:
        return start(account, problem="no_key")
    content = _decrypt(rest, key) if key else rest
    if content is None:
        return start(account, key, problem="undecryptable")
    text = device_text(content)
    data = found[0] if (found := _DATA.match(text)) else ""
    # The header's account wins, since some panels put 0000 inside.
    account, after = account or inner_account(data), text[len(data) + 1 :]
    events = tuple(_PARSERS[token](data)) if token in _PARSERS else ()
    extras = {letter: value.strip() for letter, value in _EXTRA.findall(after)}
    sent = _time(after)
    in_window = sent is not None and -BEHIND_SECONDS <= (sent - now).total_seconds() <= AHEAD_SECONDS
    skew = not in_window and (key is not None or "_" in after.rpartition("]")[2])
    problem: Problem | None = None
    if not key and account in keys:
        problem = "not_encrypted"
    # Plaintext is never refused for its time: the time proves nothing, and many panels have it wrong.
    elif key and skew:
        problem = "clock"
    elif not (events or token in _LINK_TESTS):
        problem = "unreadable" if token in _PARSERS else "unsupported"
    return start(account, key, data, events, extras, sent, skew, problem)


def _time(text: str) -> datetime | None:
    found = _TIME.search(text)
    if not found:
        return None
    hour, minute, second, month, day, year = map(int, found.groups())
    try:
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None


def _cipher(key: bytes) -> Cipher[modes.CBC]:
    return Cipher(algorithms.AES(key), modes.CBC(bytes(16)))


def _decrypt(digits: bytes, key: bytes) -> bytes | None:
    """The content after the pad, or None if this is not what the key makes."""
    try:
        decryptor = _cipher(key).decryptor()
        plain = decryptor.update(bytes.fromhex(digits.decode().rstrip("]"))) + decryptor.finalize()
    except ValueError:
        return None
    # With no data, the bar after the pad may be left out.
    found = re.fullmatch(rb"[^|\]]*+\|?(.*\].*)", plain, re.DOTALL)
    if not found:
        return None
    # Noise from a wrong key has neither a time at its end nor an account at its start.
    content = found[1]
    return content if _TIME.search(content.decode("latin-1")) or re.match(rb"#\w{3,16}\|", content) else None


def encrypt(content: bytes, key: bytes) -> bytes:
    """The pad goes in front, and fills to a whole number of blocks."""
    pad = secrets.token_hex(8).encode()[: 16 - len(content) % 16]
    encryptor = _cipher(key).encryptor()
    return (encryptor.update(pad + content) + encryptor.finalize()).hex().upper().encode()


def timestamp(now: datetime) -> bytes:
    return now.astimezone(UTC).strftime("_%H:%M:%S,%m-%d-%Y").encode()


def reply(message: Message, now: datetime) -> bytes:
    if message.problem == "clock":
        body = b'"NAK"0000R0L0A0[]' + timestamp(now)
    elif message.problem:
        body = b'"DUH"%b[]' % message.header
    elif message.key:
        body = b'"*ACK"%b[%b' % (message.header, encrypt(b"]" + timestamp(now), message.key))
    else:
        body = b'"ACK"%b[]' % message.header
    return wrap(body, message.frame.binary_crc)
