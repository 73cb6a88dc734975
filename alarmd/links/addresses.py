"""Reading a cell of links, such as "Plan: https://example.edu/plan.pdf | Video: https://..."."""

import re
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from alarmd.helpers.errors import suggest

VALUES = ("id", "building", "floor", "room", "extension", "time", "unix_time")
# Browsers and spreadsheets encode the braces of an address that is pasted through them.
_VALUE = re.compile(r"(?:\{|%7B)(\w+)(?:\}|%7D)", re.IGNORECASE)
# An address may itself hold a semicolon or a comma, so one parts two links only with a space after it.
_BETWEEN_LINKS = re.compile(r"[|\n]|[;,]\s+(?=[^|\n]*://)")
_ADDRESS = re.compile(r"https?://", re.IGNORECASE)

# What the monthly test of a car with a console also checks.
CONSOLE_CHECKS = (
    "The console's video shows the whole floor",
    "A message from the console appears in the car",
    "Yes and no come back to the console",
)


class Link(NamedTuple):
    name: str
    url: str


def checked_address(url: str) -> str:
    """Raises ValueError, which never quotes the address, since it may hold a password."""
    try:
        parts = urlsplit(url)
        is_web = _ADDRESS.match(url) and parts.hostname and parts.port != 0
    except ValueError:
        is_web = False
    if not is_web or not url.isprintable() or re.search(r"[\s\\{}%]", parts.netloc):
        raise ValueError("the address should begin with http:// or https:// and the name of a server")
    return url


def checked_link(url: str) -> str:
    if _ADDRESS.search(url, 1) and re.search(r"[\s|]https?://", url, re.IGNORECASE):
        raise ValueError("there are two addresses where one link should be. Put | between links")
    checked_address(url)
    for name in _VALUE.findall(url):
        if name.lower() not in VALUES:
            raise ValueError(f'"{{{name}}}" cannot be filled in. {suggest(name.lower(), VALUES)}')
    return url


def read_links(cell: str) -> list[Link]:
    links, waiting = [], ""
    for part in filter(None, (each.strip() for each in _BETWEEN_LINKS.split(cell))):
        if not (start := _ADDRESS.search(part)):
            # The name, with its address in the next part, as in "Plan, north wing: https://...".
            if re.search(r"://|^\w+:\S|\\\\|www\.", part):
                checked_address(part)
            waiting = f"{waiting}, {part}" if waiting else part
            continue
        url = checked_link(part[start.start() :].rstrip(";, "))
        name = ", ".join(filter(None, (waiting, part[: start.start()].strip(" :=-\u2013\u2014"))))
        links.append(Link(name or urlsplit(url).hostname or "", url))
        waiting = ""
    if waiting:
        raise ValueError('each link needs its address, as in "Plan: https://example.edu/plan.pdf"')
    return links


def filled_in(url: str, values: Mapping[str, str]) -> str:
    return _VALUE.sub(lambda found: quote(values.get(found[1].lower(), ""), safe=""), url)
