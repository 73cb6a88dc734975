"""The two ways that alarm panels say what happened: SIA (DC-03) and Contact ID (DC-05)."""

import re
from dataclasses import dataclass, field, replace
from typing import Literal


@dataclass(frozen=True)
class PanelEvent:
    format: Literal["sia", "cid", "basic"]
    code: str
    # A zone or, for some codes, a user.
    address: str | None = None
    area: str | None = None
    # Contact ID: 1 new, 3 restore, 6 still present. SIA has only 6, for its "old" events.
    qualifier: str | None = None
    text: str | None = None
    modifiers: dict[str, str] = field(default_factory=dict)
    # The receiver said that the address is a user.
    by_user: bool = False


_BLOCK = re.compile(r"(?:\^[^^]*\^|[^|])++")
_SEPARATORS = re.compile(r"[/\s]*", re.ASCII)
_TEXT = r"(?:\s*\^(?P<text>[^^]*)\^?|\*'(?P<name>.*?)(?:'NM|'(?=/|$)|$))?"
_SIA_ITEM = re.compile(
    rf"""(?:
        (?P<modifier>[a-z]{{2}})(?P<value>[-+:.\d]*)
        # One hex letter can be part of an address, and two capitals are the next event. A code with no
        # address must stand alone, or the PA of PANTRY would be a panic.
      | (?P<code>[A-Z]{{2}})(?:(?P<address>\d(?:\d|[A-F](?![A-Z]))*)|(?=\s*(?:$|[/^*])|[a-z]{{2}}\d))
    ){_TEXT}""",
    re.VERBOSE | re.ASCII,
)
_CID = re.compile(
    r"\s*(?:[19]8\s*)?([136ERP])\s*([0-9A-F]{3})\s*([0-9A-F]{2})\s*([CU]?)([0-9A-F]{3,4})\s*", re.I
)
_QUALIFIERS = {"E": "1", "R": "3", "P": "6"}


def inner_account(data: str) -> str:
    found = re.match(r"#(\w{1,16})\|", data, re.ASCII)
    return found[1].upper() if found else ""


def parse_sia(data: str) -> list[PanelEvent]:
    events: list[PanelEvent] = []
    modifiers: dict[str, str] = {}
    for block in _BLOCK.findall(data):
        if block.startswith("#"):
            continue
        if block.startswith("A") and events:  # A block of text about the event before it.
            events[-1] = replace(events[-1], text=events[-1].text or block[1:].strip())
            continue
        found = _sia_items(block[1:], modifiers, old=block[0] == "O") if block[0] in "NO" else []
        # Some panels leave out the N. Once events have come, a block without one is only words.
        events += found or ([] if events else _sia_items(block, modifiers, old=False))
    return events


def _sia_items(block: str, modifiers: dict[str, str], old: bool) -> list[PanelEvent]:
    events, position = [], 0
    while position < len(block):
        position = gap.end() if (gap := _SEPARATORS.match(block, position)) else position
        item = _SIA_ITEM.match(block, position)
        if not item:
            # One unreadable item must not cost the panic after it.
            position = block.find("/", position + 1) + 1 or len(block)
            continue
        position = item.end()
        if item["modifier"]:
            modifiers[item["modifier"]] = item["value"]
            continue
        events.append(
            PanelEvent(
                "sia",
                item["code"],
                address=item["address"] or None,
                area=modifiers.get("ri") or None,
                qualifier="6" if old else None,
                text=(item["text"] or item["name"] or "").strip() or None,
                modifiers={name: value for name, value in modifiers.items() if name != "ri"},
            )
        )
    return events


def parse_cid(data: str) -> list[PanelEvent]:
    events = []
    for block in data.upper().split("|"):
        if found := _CID.fullmatch(block):
            qualifier, code, area, kind, address = found.groups()
            qualifier = _QUALIFIERS.get(qualifier, qualifier)
            # Contact ID dials a zero as the digit A, and some senders pass that on.
            code = code.replace("A", "0")
            events.append(PanelEvent("cid", code, address, area, qualifier, by_user=kind == "U"))
    return events
