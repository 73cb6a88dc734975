"""Turning a panel's events into signals, whichever receiver they came through.

An emergency with no zone or zone 0, and a duress code, is one call for each area and user, unless its zone is
listed. A restore that leaves out the area or the user marks each such alarm that it fits as reset.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from msgspec.structs import replace

from adapters.panic import keypads
from adapters.panic.conditions import EMERGENCIES
from adapters.panic.panel_codes import AT_EQUIPMENT, CodeTable, receivers_own
from adapters.panic.panel_codes import Meaning as Meaning
from adapters.transports.panel_events import PanelEvent
from alarmd.alarms import Alarm
from alarmd.devices import Inventory
from alarmd.helpers.text import spaced
from alarmd.plugins import ConditionName
from alarmd.sections import Section
from alarmd.signals import Signal, new_id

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


def _zone(text: str) -> str:
    return text.upper().lstrip("0") or "0"


def read_zone(address: str) -> str:
    """Accounts are text, and keep their zeros. Zone 012 is zone 12."""
    found = re.fullmatch(r"#?([0-9A-Za-z]{1,16})(?:\s*/\s*([0-9A-Fa-f]{1,8}))?", address)
    if not found:
        raise ValueError("write ACCOUNT/ZONE, such as zone:1234/12, or the account alone")
    return spaced(found[1].upper(), found[2] and _zone(found[2]), by="/")


@lru_cache(maxsize=1)
def _accounts(inventory: Inventory) -> set[str]:
    return {address.partition("/")[0] for address in inventory.addresses("zone")}


class Panels:
    def __init__(
        self,
        overrides: Sequence[PanelSettings] = (),
        inventory: Callable[[], Inventory] = Inventory,
        open_alarms: Callable[[], Iterable[Alarm]] = tuple,
    ) -> None:
        self._codes, self._inventory, self._open_alarms = CodeTable(), inventory, open_alarms
        self._overrides = {
            (panel.account.upper(), code.upper()): [Meaning(condition)]
            for panel in overrides
            for code, condition in panel.codes.items()
        }

    def knows(self, account: str) -> bool:
        """Whether any listed device is on this account."""
        return account in _accounts(self._inventory())

    def _meanings(self, account: str, event: PanelEvent) -> list[Meaning]:
        if own := self._overrides.get((account, event.code)):
            return own
        zone = "" if event.by_user else _zone(event.address or "")
        listed = self._inventory().by_source
        button, panel = f"zone:{account}/{zone}" in listed, f"zone:{account}" in listed
        if event.format == "basic" and not (account.strip("0") or button or panel):
            return [receivers_own(event.code)]
        # A bypass with no zone may be of a whole area, and so of any button in it.
        covered = button or panel or not zone.strip("0")
        if button and listed[f"zone:{account}/{zone}"].kind == "equipment" and event.code in AT_EQUIPMENT:
            named = self._codes.meanings(event.code)
            return [
                each if each.part else each._replace(condition=AT_EQUIPMENT[event.code]) for each in named
            ]
        return [meaning.at(button, covered) for meaning in self._codes.meanings(event.code)]

    def _is_from_keypad(self, condition: str, origin: str, zone: str) -> bool:
        listed = f"{origin}/{zone}" in self._inventory().by_source
        return condition in EMERGENCIES and not listed and (condition == "duress" or not zone.strip("0"))

    def _open_parts(self, restore: Signal, earlier: list[Signal]) -> set[str]:
        """The parts that a restore could end. Those `earlier` in its message are not on the board yet."""
        subject = self._inventory().resolve(restore)[1]
        subjects = [alarm.subject for alarm in self._open_alarms() if alarm.condition == restore.condition]
        alike = (s for s in earlier if (s.address, s.condition) == (restore.address, restore.condition))
        parts = {at[len(subject) + 1 :] for at in subjects if f"{at}#".startswith(f"{subject}#")}
        return parts | {s.part for s in alike}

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
        raised: list[Signal] = []
        for event in events:
            for meaning in self._meanings(account, event):
                by_user = meaning.by_user or event.by_user
                zone = _zone(event.address) if event.address and not by_user else ""
                user = event.address if by_user else event.modifiers.get("id")
                keypad = self._is_from_keypad(meaning.condition, origin, zone)
                signal = Signal(
                    condition=meaning.condition,
                    feed=feed,
                    address=spaced(origin, zone, by="/"),
                    origin=origin,
                    part=keypads.part_for(event.area, user) if keypad else meaning.part,
                    place=spaced(
                        f"Unknown device: account {account or 'not given'}", zone and f"zone {zone}", by=", "
                    ),
                    detail=spaced(
                        meaning.text,
                        f"Area {_zone(event.area)}."
                        if keypad and event.area and event.area.strip("0")
                        else "",
                        f"Zone {zone}." if zone.strip("0") else "",
                        f"User {_zone(user)}." if user and user.strip("0") else "",
                        event.text and f"Panel says: {event.text}.",
                        *told,
                    ),
                    # For a cancel or a notice, qualifier 3 means something else, such as "closing".
                    active=meaning.active
                    and (event.qualifier != "3" or meaning.condition in ("cancel", "notice", "bad_input")),
                    loud=meaning.loud,
                    standing=event.qualifier == "6",
                    raw=raw,
                )
                if keypad and not signal.active:
                    parts = keypads.restored_parts(signal.part, self._open_parts(signal, raised), by_user)
                    yield from (replace(signal, part=part, id=new_id()) for part in parts)
                else:
                    raised += [signal] * keypad
                    yield signal
