"""Phone numbers as people and phone systems write them."""

import re
import unicodedata
from functools import lru_cache
from urllib.parse import unquote

_URI = re.compile(r"(?:sips?|tel):([^@;>]*)", re.IGNORECASE)
_LABEL = re.compile(r"^(?:ext(?:ension)?\.?|x)\s*(?=\d)", re.IGNORECASE)
_PUNCTUATION = re.compile(r"[ ().\-\u2010-\u2015]")


@lru_cache(maxsize=4096)
def bare_number(written: str) -> str:
    """Without its URI, label or punctuation. A name, such as a SIP user's, is kept in lower case."""
    text = unicodedata.normalize("NFKC", written).strip()
    if uri := _URI.search(text):
        text = unquote(uri[1])
    # A spreadsheet may have made 4101 into 4101.0.
    digits = _PUNCTUATION.sub("", _LABEL.sub("", re.sub(r"^(\d+)\.0$", r"\1", text)))
    return digits if re.fullmatch(r"\+?[0-9*#]+", digits) else text.lower()


def dial_string(extension: str) -> str | None:
    """What to dial for a device's first number, or None if that is anything but dial characters."""
    number = bare_number(extension.partition("|")[0])
    return number if re.fullmatch(r"\+?[0-9*#]{1,32}", number) else None
