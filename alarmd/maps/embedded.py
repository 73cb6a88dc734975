"""Finding the files that an SVG carries inside itself, as `data:` addresses."""

import base64
import re
from collections.abc import Iterator
from urllib.parse import unquote_to_bytes

# Attributes that hold one address, or that an animation copies into one that does.
_ADDRESSES = {"href", "src", "poster", "background", "to", "from"}
_LISTS = {"values", "srcset"}
# What these point to is never drawn.
_NOT_DRAWN = {"a", "color-profile"}
_IN_STYLE = re.compile(r"""(?is)"\s*(data:[^"]*)|'\s*(data:[^']*)|\(\s*(data:[^)]*)""")
_ESCAPE = re.compile(r"(?s)\\(?:([0-9a-fA-F]{1,6})\s?|(.))")
# Browsers drop these from anywhere in an address.
_DROPPED = dict.fromkeys(map(ord, "\t\n\r"))


def in_attribute(element: str, name: str, value: str) -> Iterator[bytes]:
    if name in _ADDRESSES and element not in _NOT_DRAWN:
        yield from _decoded(value)
    elif name in _LISTS:
        for address in re.split(r"(?i)(?=data:)", value.translate(_DROPPED)):
            yield from _decoded(address)
    elif name == "style" or re.match(r"\s*[\w\\-]+\(", value):
        yield from in_style(value)


def in_style(css: str) -> Iterator[bytes]:
    css = _ESCAPE.sub(lambda found: found[2] or chr(min(int(found[1], 16), 0xFF)), css)
    for found in _IN_STYLE.finditer(css.translate(_DROPPED)):
        yield from _decoded(found[1] or found[2] or found[3])


def _decoded(address: str) -> Iterator[bytes]:
    head, _, body = address.translate(_DROPPED).strip().partition(",")
    if not (head.lower().startswith("data:") and body):
        return
    content = unquote_to_bytes(body.partition("#")[0])
    if head.lower().rstrip().endswith("base64"):
        digits = re.sub(rb"[^A-Za-z0-9+/]+", b"", content.partition(b"=")[0])
        content = base64.b64decode(digits + b"A" * (len(digits) % 4 == 1) + b"==")
    yield content
