"""A file's bytes as text. A code page is never assumed without saying so."""

import codecs
import re

from charset_normalizer import from_bytes

from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import clean

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f][^\x00-\x40]{0,20}")
# What other code pages look like as Windows-1252: a run of accents, or a sign or capital inside a word.
_GARBLED = re.compile(
    "[\xc0-\xff]{4}|[A-Za-z][\u201a\u0192\u201e\u2020\u2021\u02c6\u2030\xa4\xa8\xaf\xb8]"
    "|[A-Za-z][\xa1-\xac\xb1\xb3\xb6\xb9\xbc-\xbf\u0160\u017d\u0178][a-z]|[a-z][\u0160\u0152\u017d\u0178\xc0-\xd6]|\ufffd"
)
_CODE_PAGES = ["mac_roman", "cp850", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949"]
_FIX = 'Save it as "CSV UTF-8", or name its encoding (--encoding)'


def decode(data: bytes, name: str, encoding: str = "") -> tuple[str, list[str]]:
    """The text, and a note of anything that was assumed."""
    known = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding or _utf16(data))
    notes = []
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise Mistake(f'There is no encoding "{known}". Try cp1252, cp1250 or mac-roman.') from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if known:
            raise Mistake(f"{name}, line {line}: this is not {known.upper()} text. {_FIX}.") from error
        text = _western(data, f"{name}, line {line}")
        notes.append(
            f"The file is not UTF-8, and was read as Windows-1252, which gives {_examples(text)}. "
            "If that is misspelt, name its encoding (--encoding)."
        )
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise Mistake(f"{name}, line {line}: a zero byte. It is damaged, or not CSV, TSV, XLSX or GeoJSON.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), notes


def _utf16(data: bytes) -> str:
    """With no byte-order mark it shows by its zeros, since a header is mostly ASCII."""
    start = data[:200]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) * 3 <= len(start) or min(even, odd) * 10 > len(start):
        return ""
    return "utf-16-be" if even > odd else "utf-16-le"


def _western(data: bytes, where: str) -> str:
    text = data.decode("cp1252", errors="replace")
    if "\x00" in text:
        return text
    garbled, as_utf8 = _GARBLED.search(text), data.decode(errors="replace")
    bad = as_utf8.count("\ufffd")
    good = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore")) - bad
    if not (garbled or good):
        return text
    if not garbled or good >= bad:
        raise Mistake(f"{where}: this is not UTF-8 text, though other parts of the file are. {_FIX}.")
    sample = b"\n".join([line for line in data[:1_000_000].splitlines() if not line.isascii()][:200])
    guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    raise Mistake(
        f"{where}: this is not UTF-8 text, and Windows-1252 gives "
        f"{_examples(text[max(0, garbled.start() - 20) :])}. {_FIX}."
        + (f" It may be {guess.encoding}." if guess else "")
    )


def _examples(text: str) -> str:
    words = dict.fromkeys(match[0] for match, _ in zip(_WORD.finditer(text), range(50), strict=False))
    return ", ".join(f'"{clean(word)}"' for word in list(words)[:3])
