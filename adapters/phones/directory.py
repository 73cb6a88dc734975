"""Whose phone a number is, and whether its call is an emergency."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import zip_longest
from typing import TYPE_CHECKING

from msgspec.structs import replace

from adapters.phones.settings import PhoneSettings
from alarmd.devices import Device, Inventory
from alarmd.helpers.phone_numbers import bare_number
from alarmd.helpers.text import spaced
from alarmd.inventory.lines import SHORTEST_OUTSIDE_NUMBER, numbering_of
from alarmd.rules.intake import place_of
from alarmd.signals import CallReport, Key, Signal, new_id

if TYPE_CHECKING:
    from alarmd.center import Center

# What carriers send for a hidden number: words, or those words as keypad digits.
_HIDDEN = {"anonymous", "restricted", "unavailable", "unknown", "private", "blocked", "withheld", "asterisk"}
_HIDDEN |= {"266696687", "7378742833", "86282452253", "8656696", "2562533"}


def is_hidden(number: str) -> bool:
    bare = bare_number(number)
    return not bare.strip("+0") or bare.removeprefix("+") in _HIDDEN or bare.removeprefix("+1") in _HIDDEN


class Directory:
    def __init__(self, center: Center) -> None:
        self.settings = center.settings.section("phones", PhoneSettings) or PhoneSettings()
        self._bus, self._kinds = center.bus, center.site.registry.phone_kinds
        self._numbering = numbering_of(center.settings)
        self.line = self._numbering.line
        self._emergency = set(map(self.line, self.settings.emergency_numbers))
        self._check = set(map(self.line, self.settings.check_numbers))
        self._ordinary = set(map(self.line, self.settings.ordinary_numbers)) | self._check
        # Replaced whole and never changed, because a sweep and a call may both be at it.
        self._index: tuple[Inventory, dict[str, list[Device]]] = Inventory(), {}
        center.node_sweeps.append(self.catch_up)

    def catch_up(self) -> None:
        """Indexes only the devices that changed. As a sweep, it mostly does so before any call asks."""
        (old, by_line), new = self._index, self._bus.inventory
        if new is old:
            return
        # An edit keeps the devices' order, and comparing in step is far quicker than looking each one up.
        pairs = [(a, b) for a, b in zip_longest(old, new) if a is not b]
        stale, changed, by_line = [a for a, _ in pairs if a], [b for _, b in pairs if b], by_line.copy()
        gone = {device.id for device in stale}
        added: dict[str, list[Device]] = {
            line: [] for d in stale for line in self._numbering.lines(d.extension)
        }
        for device in changed:
            for line in self._numbering.lines(device.extension):
                added.setdefault(line, []).append(device)
        for line, devices in added.items():
            by_line[line] = [d for d in by_line.get(line, ()) if d.id not in gone] + devices
        self._index = new, by_line

    def devices(self, number: str) -> list[Device]:
        self.catch_up()
        return self._index[1].get(self.line(number), [])

    def is_phone(self, device: Device) -> bool:
        return device.kind in self._kinds and bool(device.extension)

    def phones(self, number: str) -> list[Device]:
        """Several, where elevator cars share a line."""
        return sorted(
            (d for d in self.devices(number) if d.kind in self._kinds), key=lambda d: (d.name, d.id)
        )

    def is_staff(self, number: str) -> bool:
        """An in-house extension with no emergency phone or panic button at it."""
        inside = not is_hidden(number) and len(self.line(number)) < SHORTEST_OUTSIDE_NUMBER
        return inside and not self.devices(number)

    def is_emergency(self, caller: str, dialled: Iterable[str]) -> bool:
        lines = set(map(self.line, dialled))
        return bool(lines & self._emergency or (self.phones(caller) and not lines & self._ordinary))

    def places_check_calls(self, device: Device) -> bool:
        """Then its `check_in` is the time between those calls."""
        expected = self._check and device.check_in and device.kind == "elevator"
        return bool(expected) and len(self.phones(device.extension.partition("|")[0])) == 1

    def note_check_call(self, caller: str, dialled: Iterable[str]) -> bool:
        """True for a call to a number that is set aside for the phones' own check calls."""
        lines = set(map(self.line, dialled)) if self._check else set()
        if not lines & self._check or lines & self._emergency:
            return False
        # On a shared line, a call does not say which phone made it.
        if len(phones := self.phones(caller)) == 1:
            address, detail = f"device:{phones[0].id}", "It placed its own check call."
            self._bus.submit(
                Signal(condition="check_in", feed="check-call", address=address, detail=detail, routine=True)
            )
        return True

    def origin(self, device: Device) -> str:
        """What every report of one phone's calls shares, by whichever route."""
        number = device.extension.partition("|")[0]
        return f"line:{self.line(number)}" if number.strip() else f"device:{device.id}"

    def _origin_of(self, number: str) -> str:
        if is_hidden(number):
            return "line:hidden"
        phones = self.phones(number)
        return self.origin(phones[0]) if phones else f"line:{self.line(number)}"

    def signal(self, report: CallReport, raw: bytes = b"", earlier: Iterable[str] = ()) -> Signal:
        """`earlier` has the numbers that this call has been reported with."""
        origin = self._origin_of(report.number)
        hidden = is_hidden(report.number)
        phones = [] if hidden else self.phones(report.number)
        line = "hidden" if hidden else self.line(report.number)
        if len(phones) == 1:
            address = f"device:{phones[0].id}"
        elif not (phones or hidden) and len(line) < SHORTEST_OUTSIDE_NUMBER:
            address = f"line:{line}"
        else:
            # A shared line, a hidden number or a switchboard's: each call may be another person.
            address = f"call:{new_id()}"
        on_line = [] if hidden else self.devices(report.number)
        rules, desks = {device.callback for device in on_line}, [] if phones else on_line[:3]
        listed = (spaced("" if d.confidential else d.person, place_of(d).location, by=", ") for d in desks)
        # As the device list spells it, so that a callback held for that desk is held for this call too.
        number = place_of(desks[0]).extension if desks else report.number
        return Signal(
            condition="call",
            feed=report.route,
            address=address,
            origin=origin,
            place="Unidentified caller, number hidden" if hidden else f"Unlisted phone {report.number}",
            detail=spaced(*(f"That extension is listed for {desk}." for desk in listed)),
            keys=(Key.of("call", report.route, report.id, seconds=None),),
            raw=raw,
            call=replace(
                report,
                number="" if hidden else number,
                callback=next((rule for rule in ("never", "after_arrival") if rule in rules), ""),
                was=tuple(sorted(set(map(self._origin_of, earlier)) - {origin})),
                aliases=tuple(map(self._origin_of, report.aliases)),
                name="" if report.name.lower() in _HIDDEN else report.name,
                cars=tuple(phone.id for phone in phones) if len(phones) > 1 else (),
            ),
        )
