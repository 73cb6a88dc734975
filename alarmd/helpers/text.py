"""Text from devices, files and people."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from alarmd.helpers.errors import Mistake

# PostgreSQL refuses NUL, UTF-8 has no lone surrogates, and direction overrides can disguise a place.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def clean(text: str, limit: int = 2000) -> str:
    """Text that any database stores and any screen shows."""
    if len(text) <= limit and text.isascii() and text.isprintable():
        return text.strip()
    return _UNSAFE.sub("\ufffd", text[:limit].replace("\r\n", "\n")).strip()


def device_text(data: bytes) -> str:
    """Devices use UTF-8 or a Western code page. Neither may cost an alarm."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def spaced(*parts: str | None, by: str = " ") -> str:
    return by.join(filter(None, parts))


def first_few(names: Sequence[str], most: int) -> str:
    """As in "A, B, C and 12 more"."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def read_text(path: Path) -> str:
    """A file as UTF-8, or as its byte-order mark says. A code page is never guessed."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise Mistake(f"Cannot read {path}: {error.strerror}.") from error
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise Mistake(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from error
    if "\x00" in text:
        raise Mistake(f"{path} is not UTF-8 text (it may be UTF-16). Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def harmless(cell: str) -> str:
    """For CSV. A spreadsheet would run such a cell as a formula, and a leading apostrophe keeps it text."""
    return f"'{cell}" if re.match(r"['\s]*[=+\-@]", cell) else cell
