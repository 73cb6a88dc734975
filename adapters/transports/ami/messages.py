"""AMI's messages: `Key: value` lines, closed by an empty one."""

import re

from alarmd.helpers.text import device_text

LARGEST = 256 * 1024

# Keys are in lower case, since their spelling varies between versions.
Message = dict[str, str]


class Splitter:
    """Frames on bytes and decodes afterwards, because a read can end in the middle of a character."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *blocks, self._rest = re.split(rb"\r?\n\r?\n", self._rest + data)
        if len(self._rest) > LARGEST:
            blocks.append(self._rest[:200])
            self._rest = self._rest[-4096:]
        return [block for block in blocks if block.strip()]


def parse(block: bytes) -> Message | None:
    """None if it is neither an event nor a response. A line that cannot be read costs only itself."""
    message: Message = {}
    for line in block.split(b"\n"):
        key, colon, value = device_text(line).partition(":")
        if colon:
            value = value.strip()
            message.setdefault(key.strip().lower(), "" if value == "<unknown>" else value)
    return message if "event" in message or "response" in message else None


def action(name: str, **fields: str) -> bytes:
    if any(re.search(r"[\r\n]", value) for value in fields.values()):
        raise ValueError("a line break in a value would begin another header")
    return (
        "".join(f"{key}: {value}\r\n" for key, value in {"Action": name, **fields}.items()).encode() + b"\r\n"
    )
