"""Turning a panel's events into signals, whichever receiver they came through."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from adapters.transports.panel_events import PanelEvent
from alarmd.plugins import ConditionName
from alarmd.sections import Section, read_toml
from alarmd.signals import Signal
from alarmd.text import spaced

# DC-09's extended data that helps to find the place.
_EXTRAS = {
    "I": "Panel says",
    "O": "Building",
    "R": "Room",
    "L": "Location",
    "Y": "Latitude",
    "X": "Longitude",
}


class PanelSettings(Section):
    account: str
    codes: dict[str, ConditionName]


class Meaning(NamedTuple):
    condition: str
    active: bool = True
    text: str = ""
    by_user: bool = False


def _zone(text: str) -> str:
    return text.upper().lstrip("0") or "0"


def read_zone(address: str) -> str:
    """Accounts are text, and keep their zeros. Zone 012 is zone 12."""
    found = re.fullmatch(r"#?([0-9A-Za-z]{1,16})(?:\s*/\s*([0-9A-Fa-f]{1,8}))?", address)
    if not found:
        raise ValueError("write ACCOUNT/ZONE, such as zone:1234/12, or the account alone")
    return spaced(found[1].upper(), found[2] and _zone(found[2]), by="/")


class Panels:
    def __init__(self, overrides: Sequence[PanelSettings] = ()) -> None:
        self._meanings: dict[str, list[Meaning]] = {}
        for row in read_toml(Path(__file__).parent / "codes.toml")["codes"]:
            for column, active in (("codes", True), ("restores", False)):
                for code in row.get(column, "").split():
                    meaning = Meaning(row["condition"], active, row.get("text", ""), row.get("user", False))
                    self._meanings.setdefault(code, []).append(meaning)
        self._overrides = {
            (panel.account.upper(), code.upper()): [Meaning(condition)]
            for panel in overrides
            for code, condition in panel.codes.items()
        }

    def signals(
        self,
        feed: str,
        account: str,
        events: Sequence[PanelEvent],
        raw: bytes,
        extras: Mapping[str, str] = {},
    ) -> Iterator[Signal]:
        origin = f"zone:{account}"
        told = [f"{label}: {extras[letter]}." for letter, label in _EXTRAS.items() if extras.get(letter)]
        for event in events:
            unknown = [Meaning("notice", text=f"Code {event.code}, which alarmd has no meaning for.")]
            for meaning in self._overrides.get((account, event.code)) or self._meanings.get(
                event.code, unknown
            ):
                by_user = meaning.by_user or event.by_user
                zone = _zone(event.address) if event.address and not by_user else ""
                user = event.address if by_user else event.modifiers.get("id")
                yield Signal(
                    condition=meaning.condition,
                    feed=feed,
                    address=spaced(origin, zone, by="/"),
                    origin=origin,
                    place=spaced(
                        f"Unknown device: account {account or 'not given'}", zone and f"zone {zone}", by=", "
                    ),
                    detail=spaced(
                        meaning.text,
                        f"Zone {zone}." if zone.strip("0") else "",
                        f"User {_zone(user)}." if user and user.strip("0") else "",
                        event.text and f"Panel says: {event.text}.",
                        *told,
                    ),
                    # For a cancel or a notice, qualifier 3 means something else, such as "closing".
                    active=meaning.active
                    and (event.qualifier != "3" or meaning.condition in ("cancel", "notice")),
                    standing=event.qualifier == "6",
                    raw=raw,
                )
