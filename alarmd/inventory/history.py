"""A change to a device, as the journal tells it."""

from datetime import datetime
from typing import Any

from msgspec.structs import astuple

from alarmd.devices import Device
from alarmd.inventory.columns import PRIVATE
from alarmd.rules.change import Entry
from alarmd.rules.intake import place_of

_BLANK = Device(id="", kind="")
_DERIVED = ("id", "sources", "listed_at", "added_at", "lists_changed")
_PLACE = {"campus", "building", "floor", "room", "address"}


def changes(before: Device | None, device: Device) -> dict[str, Any]:
    pairs = zip(Device.__struct_fields__, astuple(before or _BLANK), astuple(device), strict=True)
    return {name: new for name, old, new in pairs if new != old and name not in _DERIVED}


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "nothing" if value in (None, "") else f'"{value}"'


def in_words(before: Device, device: Device) -> str:
    pairs = {name: (getattr(before, name), new) for name, new in changes(before, device).items()}
    if pairs.pop("details", None):
        pairs |= {k: (before.details.get(k), device.details.get(k)) for k in before.details | device.details}
    return "; ".join(
        name.replace("_", " ") + ("" if name in PRIVATE else f" from {_shown(old)} to {_shown(new)}")
        for name, (old, new) in pairs.items()
        if old != new
    )


def entry(before: Device | None, device: Device, at: datetime, by: str | None) -> Entry:
    changed = {k: "(hidden)" if k in PRIVATE else v for k, v in changes(before, device).items()}
    # The id comes first, which is how a device's entries are found.
    data = {"id": device.id, **changed}
    if not before:
        text = f"Device {device.id} added: {place_of(device).location}."
        return Entry(at, "device_added", text, by, data=data)
    verb = "moved" if changed.keys() & _PLACE else "changed"
    if "retired" in changed:
        verb = "retired" if device.retired else "brought back"
    words = "" if changed.keys() == {"retired"} else in_words(before, device)
    return Entry(at, "device_changed", f"Device {device.id} {verb}{words and ': '}{words}.", by, data=data)
