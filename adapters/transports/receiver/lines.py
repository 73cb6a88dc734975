"""The lines that Sur-Gard and Ademco 685 receivers, and those that imitate them, send to automation.

It reads Sur-Gard's Contact ID, SIA, fixed-width SIA and basic lines, with or without the time, and Bosch 6500
Contact ID. Account 0000 is the receiver's own status. In a basic line, A is a panic on a listed zone and
otherwise an alarm of unknown type.
"""

import re
from typing import NamedTuple

from adapters.transports.panel_events import PanelEvent, inner_account, parse_cid, parse_sia
from alarmd.helpers.text import device_text

ACK, NAK = b"\x06", b"\x15"
LONGEST = 4096

# Receiver and line take 3 digits on an MLR2, 5 on a System III.
_UNIT = r"[0-9A-F]{3,5}"
_ACCOUNT = r"(?P<account>[0-9A-F]{3,16})"
_EVENT = r"(?P<event>[ERP136][0-9A-F]{8})"
_HEARTBEAT = re.compile(rf"1{_UNIT} +@|\w\w OKAY @")
_CONTACT_ID = (
    re.compile(rf"[5Q]{_UNIT} +[159]8 *{_ACCOUNT}{_EVENT}"),  # Sur-Gard
    re.compile(rf"a{_UNIT} +{_ACCOUNT}18{_EVENT}"),  # Bosch 6500
    # Ademco 685. Paradox's IPC10 sends this too, with its accounts in lower case.
    re.compile(rf"\w\w +(?i:{_ACCOUNT}) +[19]8 +(?P<event>[ERP136]\w{{3}} +\w\w +[CU]?\w{{3}})"),
)
# The receiver's own status has a zero in place of the S.
_SIA = re.compile(rf"[S0]{_UNIT} *\[(?P<data>.*)\]", re.DOTALL)
_SIA_FIXED = re.compile(
    rf"3{_UNIT} +(?P<account>[0-9A-F]{{3,6}}?) *(?P<code>[A-Z]{{2}})(?P<zone>[ 0-9A-F]{{4}}| *\d*)"
)
# After the event code come an area, which is usually a space, and three characters of zone or user.
_BASIC = re.compile(
    rf"1{_UNIT} +{_ACCOUNT} (?P<code>[ 0-9A-Z/\\])"
    r"(?:(?P<area>[0-9A-F])(?=.{3}$))? *(?P<zone>[0-9A-F]{0,3})"
)
_CALLER = rf"{_UNIT}[ 0-9A-F]{{6}}"
# What a receiver adds about a panel's call. None of it reports an event.
_ROUTINE = re.compile(
    rf"""[4A]{_CALLER}(?:[-\d ]{{7,18}}F*|\ *(?i:private|no\ call|unknown|unavailable|anonymous)[A-Za-z .]*)?
       | U{_CALLER}[-\dF ]{{0,18}}                   # an international number
       | u{_CALLER}.{{0,18}}                         # the caller's name
       | s\w{{5}}[ 0-9A-F]{{10}}\d{{21}}                # a SIM's number
       | S{_UNIT}\[\#\w+\|A[^|]*\]                   # words about the event before
       | 8{_UNIT}\ *\w{{4}}\ 5555\ 5555\ 9             # Ademco High Speed's test, with every channel normal
    """,
    re.VERBOSE,
)
_CLOCK = re.compile(r" *\d\d:\d\d:\d\d-\d\d/\d\d$")
# Where the formats put an account, for a line that fits none of them.
_LIKELY_ACCOUNT = (
    re.compile(r"#(\w{3,16})", re.ASCII),
    re.compile(rf"^5{_UNIT} +[19]8([0-9A-F]{{4}})"),
    re.compile(r"^\w{2,6} +([0-9A-F]{3,10})(?![0-9A-F])"),
    re.compile(r"^\w{2,6} +([0-9A-F]{4})"),
    re.compile(r"^\w{4,6}([0-9A-F]{4}) "),
)


class Line(NamedTuple):
    # A heartbeat has neither, and nor has a routine line such as a caller's number.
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


def text_of(raw: bytes) -> str:
    # Line noise, or a header byte, may stand before the line proper, and the receiver's clock after it.
    return _CLOCK.sub("", re.sub(r"^[^!-~]+", "", device_text(raw)).rstrip(" \x00"))


def likely_account(raw: bytes) -> str:
    text = text_of(raw)
    return next((found[1].upper() for pattern in _LIKELY_ACCOUNT if (found := pattern.search(text))), "")


def parse(raw: bytes) -> Line | None:
    text = text_of(raw)
    if _HEARTBEAT.fullmatch(text):
        return Line()
    for pattern in _CONTACT_ID:
        if (found := pattern.fullmatch(text)) and (events := parse_cid(found["event"])):
            return Line(found["account"].upper(), tuple(events))
    if (found := _SIA.fullmatch(text)) and (events := parse_sia(found["data"])):
        return Line(inner_account(found["data"]), tuple(events))
    if found := _SIA_FIXED.fullmatch(text):
        return Line(found["account"], (PanelEvent("sia", found["code"], found["zone"].strip() or None),))
    if found := _BASIC.fullmatch(text):
        # A receiver can be set to send one common code for every event: Z, or a space.
        event = PanelEvent("basic", found["code"].strip() or "Z", found["zone"] or None, found["area"])
        return Line(found["account"], (event,))
    return Line() if _ROUTINE.fullmatch(text) else None
