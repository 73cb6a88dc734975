"""Whose phone a number is, and whether its call is an emergency."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from msgspec.structs import replace

from adapters.phones.settings import PhoneSettings
from alarmd.devices import Device, Inventory
from alarmd.numbers import bare_number
from alarmd.rules.intake import place_of
from alarmd.signals import CallReport, Key, Signal, new_id
from alarmd.text import spaced

if TYPE_CHECKING:
    from alarmd.center import Center

# What carriers send for a hidden number: words, or those words as keypad digits.
_HIDDEN = {"anonymous", "restricted", "unavailable", "unknown", "private", "blocked", "withheld", "asterisk"}
_HIDDEN |= {"266696687", "7378742833", "86282452253", "8656696", "2562533"}
_SHORTEST_OUTSIDE_NUMBER = 7


def is_hidden(number: str) -> bool:
    bare = bare_number(number)
    return not bare.strip("+0") or bare.removeprefix("+") in _HIDDEN or bare.removeprefix("+1") in _HIDDEN


class Directory:
    def __init__(self, center: Center) -> None:
        self.settings = center.settings.section("phones", PhoneSettings) or PhoneSettings()
        self._bus, self._kinds = center.bus, center.site.registry.phone_kinds
        self._prefixes = [bare_number(prefix) for prefix in self.settings.prefixes]
        self._emergency = set(map(self.line, self.settings.emergency_numbers))
        self._ordinary = set(map(self.line, self.settings.ordinary_numbers))
        self._inventory: Inventory | None = None
        self._by_line: dict[str, list[Device]] = {}

    def line(self, number: str) -> str:
        """One spelling for each number. An outside number is never matched by its last digits alone."""
        bare = bare_number(number)
        if len(bare) >= _SHORTEST_OUTSIDE_NUMBER and bare.lstrip("+").isdigit():
            bare = _international(bare, self.settings.region)
        return next((bare[len(p) :] for p in self._prefixes if bare.startswith(p) and bare != p), bare)

    def _devices(self, number: str) -> list[Device]:
        if self._inventory is not self._bus.inventory:
            self._inventory, self._by_line = self._bus.inventory, {}
            for device in self._inventory:
                for line in {self.line(n) for n in device.extension.split("|") if n.strip()}:
                    self._by_line.setdefault(line, []).append(device)
        return self._by_line.get(self.line(number), [])

    def is_phone(self, device: Device) -> bool:
        return device.kind in self._kinds and bool(device.extension)

    def phones(self, number: str) -> list[Device]:
        """Several, where elevator cars share a line."""
        return sorted(
            (d for d in self._devices(number) if d.kind in self._kinds), key=lambda d: (d.name, d.id)
        )

    def is_emergency(self, caller: str, dialled: Iterable[str]) -> bool:
        lines = set(map(self.line, dialled))
        return bool(lines & self._emergency or (self.phones(caller) and not lines & self._ordinary))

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
        elif not (phones or hidden) and len(line) < _SHORTEST_OUTSIDE_NUMBER:
            address = f"line:{line}"
        else:
            # A shared line, a hidden number or a switchboard's: each call may be another person.
            address = f"call:{new_id()}"
        on_line = [] if hidden else self._devices(report.number)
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
                name="" if report.name.lower() in _HIDDEN else report.name,
                cars=tuple(phone.id for phone in phones) if len(phones) > 1 else (),
            ),
        )


def _international(digits: str, region: str) -> str:
    import phonenumbers  # Slow to import, and a site with only extensions never needs it.

    try:
        number = phonenumbers.parse(digits, region)
    except phonenumbers.NumberParseException:
        return digits
    whole = phonenumbers.is_possible_number_with_reason(number) == phonenumbers.ValidationResult.IS_POSSIBLE
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164) if whole else digits
