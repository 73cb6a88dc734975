"""The bytes of an email to its words. Whatever they are, this gives a letter and never an error."""

import binascii
import re
from contextlib import suppress
from datetime import datetime
from email.message import Message
from email.parser import BytesParser
from email.policy import Compat32
from email.utils import parsedate_to_datetime
from html import unescape
from typing import NamedTuple

from alarmd.helpers.text import clean, device_text

# The rest of a longer message, which is usually a picture, is passed over.
KEPT_BYTES = 128 * 1024
_MOST_LINES, _MOST_NESTED, _LONGEST_HEADER = 4000, 20, 2000

# Senders name the older, smaller character set and use the larger. Python lacks some of these names.
_CHARSETS = {
    "iso-8859-1": "cp1252",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "shift_jis": "cp932",
    "windows-31j": "cp932",
    "ks_c_5601-1987": "cp949",
    "euc-kr": "cp949",
    "windows-874": "cp874",
    "iso-8859-8-i": "iso-8859-8",
}
_ENCODED_WORD = re.compile(rb"=\?([\w.:*-]{1,40})\?([bq])\?([^?]*)\?=(?:\s+(?==\?))?", re.IGNORECASE)
# At the start of the subject, after any [tag], since an alarm's own words may be "get out of the office".
_RETURNED = re.compile(
    r"^(\[[^\]]*\] ?)*(mail |message )?"
    r"(undeliver|returned mail|delivery (status|fail)|failure notice|out of (the )?office"
    r"|auto(matic)?.?reply)",
    re.IGNORECASE,
)


class Letter(NamedTuple):
    subject: str = ""
    text: str = ""
    message_id: str = ""
    # It has no zone if the sender gave none.
    date: datetime | None = None
    # A bounce or an automatic reply.
    is_reply: bool = False
    # The X-Loop header, which alarmd's own mail has.
    loop: str = ""


class _AsSent(Compat32):
    """The newer policy raises errors on some broken headers, and is slow on long ones."""

    def header_fetch_parse(self, name: str, value: str) -> str:
        return value[:_LONGEST_HEADER]


def read_letter(raw: bytes, sender: str = "") -> Letter:
    """`sender` is the envelope's, which is `<>` for a bounce."""
    raw = b"".join(raw[:KEPT_BYTES].splitlines(keepends=True)[:_MOST_LINES])
    too_deep = len(re.findall(rb"(?i)multipart/|message/", raw)) > _MOST_NESTED
    parser = BytesParser(policy=_AsSent())
    try:
        message = parser.parsebytes(raw, headersonly=too_deep)
        text, charset = _body(message)
    except (ValueError, LookupError, TypeError):  # From a broken parameter, such as the boundary.
        message = parser.parsebytes(raw, headersonly=True)
        text, charset = device_text(re.split(rb"\r?\n\r?\n", raw, maxsplit=1)[-1]), ""

    def header(name: str) -> str:
        return _header(message.get(name, "").encode("ascii", "surrogateescape"), charset)

    subject, date = header("subject"), None
    with suppress(ValueError, OverflowError, IndexError, TypeError):
        date = parsedate_to_datetime(header("date"))
    # Some devices leave the sender empty too, so that alone does not make a bounce.
    returned = sender == "<>" and bool(_RETURNED.search(subject))
    is_reply = (
        returned
        or message.get_content_type() == "multipart/report"
        or header("auto-submitted").lower().startswith("auto-replied")
        or "mailer-daemon" in f"{sender} {header('from')}".lower()
    )
    lines = (" ".join(line.split()) for line in text.splitlines())
    text = clean("\n".join(filter(None, lines)), KEPT_BYTES)
    return Letter(subject, text, header("message-id").strip("<> "), date, is_reply, header("x-loop"))


def _decode(data: bytes, charset: str) -> str:
    # Mail that claims to be ASCII often is not. The others are Python's own codecs, and one is very slow.
    if re.search("puny|idna|escape|ascii", charset):
        return device_text(data)
    with suppress(ValueError, LookupError):
        text = data.decode(_CHARSETS.get(charset, charset), "replace")
        # The last character may have been cut in two. Damage elsewhere in UTF-8 means that it is not UTF-8.
        if "\ufffd" not in text[:-1] or charset not in ("utf-8", "utf8"):
            return text
    return device_text(data)


def _header(value: bytes, charset: str) -> str:
    """Bytes that are not encoded as they should be are taken to be UTF-8, or else in the body's charset."""
    # Each run of bytes in one charset is decoded whole, since senders split a character between two words.
    runs: list[tuple[str, bytes]] = []
    pieces = _ENCODED_WORD.split(value)
    for n in range(0, len(pieces), 4):
        runs += [("", pieces[n])] if pieces[n] else []
        if word := pieces[n + 1 : n + 4]:
            name, data = word[0].decode().lower().partition("*")[0], _unwrap(word[1], word[2])
            runs.append((name, runs.pop()[1] + data if runs and runs[-1][0] == name else data))
    words = []
    for name, data in runs:
        try:
            words.append(_decode(data, name) if name else data.decode())
        except UnicodeDecodeError:
            words.append(_decode(data, charset))
    return clean(" ".join("".join(words).split()))


def _unwrap(encoding: bytes, data: bytes) -> bytes:
    with suppress(binascii.Error):
        return binascii.a2b_base64(data + b"==") if encoding in b"bB" else binascii.a2b_qp(data, header=True)
    return data


def _body(message: Message) -> tuple[str, str]:
    """The first plain text that says anything, or else the words of the HTML; and its charset."""
    parts = [part for part in message.walk() if not part.is_multipart()]
    # A multipart that has no parts is broken, and its text is shown as it came.
    readable = [part for part in parts if part.get_content_maintype() in ("text", "multipart")]
    for part in sorted(readable, key=lambda p: (_is_attached(p), p.get_content_subtype() == "html")):
        data, charset = part.get_payload(decode=True), part.get_content_charset("")
        text = _decode(data, charset) if isinstance(data, bytes) else ""
        text = _without_markup(text) if part.get_content_subtype() == "html" else text
        if text.strip():
            return text, charset
    return "", ""


def _is_attached(part: Message) -> bool:
    return part.get_content_disposition() == "attachment"


def _without_markup(html: str) -> str:
    html = re.sub(r"(?is)<(style|script|title)\b.*?(</\1\s*>|\Z)|<!--.*?(-->|\Z)", "", " ".join(html.split()))
    html = re.sub(r"(?i)</?(br|p|div|tr|li|h\d)\b[^<>]*>", "\n", html)
    html = re.sub(r"(?i)</?t[dh]\b[^<>]*>", " ", html)
    # Python refuses to read a number of thousands of digits.
    return unescape(re.sub(r"<[/!?a-zA-Z][^<>]*>|&#\d{9,};?", "", html))
