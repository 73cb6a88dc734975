"""The lines that Sur-Gard and Ademco 685 receivers, and those that imitate them, send to automation."""

import re
from typing import NamedTuple

from adapters.transports.panel_events import PanelEvent, inner_account, parse_cid, parse_sia
from alarmd.text import device_text

ACK, NAK = b"\x06", b"\x15"
LONGEST = 4096

# Receiver and line take 3 digits on an MLR2, 5 on a System III.
_UNIT = r"[0-9A-F]{3,5}"
_ACCOUNT = r"(?P<account>[0-9A-F]{3,16})"
_EVENT = r"(?P<event>[ERP136][0-9A-F]{8})"
_HEARTBEAT = re.compile(rf"1{_UNIT} +@|\w\w OKAY @")
_CONTACT_ID = (
    re.compile(rf"5{_UNIT} +18{_ACCOUNT}{_EVENT}"),  # Sur-Gard
    re.compile(rf"a{_UNIT} +{_ACCOUNT}18{_EVENT}"),  # Bosch 6500
    re.compile(rf"\w\w +{_ACCOUNT} +18 +(?P<event>[ERP136]\w{{3}} +\w\w +[CU]?\w{{3}})"),  # Ademco 685
)
_SIA = re.compile(rf"S{_UNIT} *\[(?P<data>.*)\]", re.DOTALL)
_SIA_FIXED = re.compile(
    rf"3{_UNIT} +(?P<account>[0-9A-F]{{3,6}}?) *(?P<code>[A-Z]{{2}})(?P<zone>[ 0-9A-F]{{4}}| *\d*)"
)


class Line(NamedTuple):
    # A heartbeat has neither.
    account: str = ""
    events: tuple[PanelEvent, ...] = ()


class Splitter:
    """Sur-Gard ends a line with DC4. Ademco puts it between LF and CR."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        lines = []
        for part in re.split(rb"[\x14\r\n]", self._rest + data):
            # Endless noise goes in pieces, and leaves whole a real line that may be at its end.
            while len(part) > 2 * LONGEST:
                lines.append(part[:LONGEST])
                part = part[LONGEST:]
            lines.append(part)
        self._rest = lines.pop()
        return [line for line in lines if line.strip(b" \x00")]


def parse(raw: bytes) -> Line | None:
    # Line noise, or a header byte, may stand before the line proper.
    text = re.sub(r"^[^!-~]+", "", device_text(raw)).rstrip(" \x00")
    if _HEARTBEAT.fullmatch(text):
        return Line()
    for pattern in _CONTACT_ID:
        if (found := pattern.fullmatch(text)) and (events := parse_cid(found["event"])):
            return Line(found["account"], tuple(events))
    if (found := _SIA.fullmatch(text)) and (events := parse_sia(found["data"])):
        return Line(inner_account(found["data"]), tuple(events))
    if found := _SIA_FIXED.fullmatch(text):
        return Line(found["account"], (PanelEvent("sia", found["code"], found["zone"].strip() or None),))
    return None
