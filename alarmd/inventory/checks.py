"""What is wrong between devices, and what about one deserves a second look."""

import re
from collections.abc import Iterator
from functools import lru_cache

from alarmd.devices import Device, Inventory
from alarmd.helpers.phone_numbers import dial_string
from alarmd.inventory.lines import Numbering
from alarmd.inventory.markup import JOINERS, without_markup
from alarmd.plugins import installed

_THINGS = r"(?:phones?|telephones?|devices?|buttons?|units?|cars?|elevators?|lights?)"
_COUNT_HEADER = re.compile(
    rf"count|qty\.?|quantity|phones|(?:number|no\.?|num|#)(?: of)? (?:\w+ ){{0,2}}{_THINGS}|{_THINGS} count"
)
_SEVERAL = re.compile(r"\(x ?\d+\)|\b(?:[2-9]|\d\d) phones\b|\b(?:cars|phones) \d+ ?(?:-|&|,|and) ?\d", re.I)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?-(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)")
_GONE = {"dismantled", "removed", "decommissioned", "retired", "demolished"}


def is_phone(device: Device) -> bool:
    return device.kind in installed().phone_kinds


def is_monitored(device: Device) -> bool:
    """For anything but a phone, the extension is only the number to call back. A ping hears no press."""
    heard = any(not source.startswith("sip-ping:") for source in device.sources)
    return heard or bool(device.extension and is_phone(device))


def lines_of(device: Device, numbering: Numbering) -> list[str]:
    return sorted(numbering.lines(device.extension)) if device.extension and is_phone(device) else []


def clashes(
    touched: dict[str, Device], inventory: Inventory, numbering: Numbering
) -> Iterator[tuple[Device, str]]:
    """Each device that claims a source or line that is another's. Its alarms would show the wrong place."""
    owners: dict[str, Device] = {}
    for device in touched.values():
        for source in device.sources:
            stored = inventory.by_source.get(source)
            owner = owners.setdefault(source, stored if stored and stored.id not in touched else device)
            if owner is not device:
                yield device, f'the source "{source}" already belongs to {_named(owner)}'
    phones = [device for device in touched.values() if device.extension and is_phone(device)]
    others = [device for device in inventory if device.id not in touched] if phones else []
    on_line: dict[str, Device] = {line: device for device in others for line in lines_of(device, numbering)}
    for device in phones:
        for line in lines_of(device, numbering):
            owner = on_line.setdefault(line, device)
            if owner is not device and not (owner.kind == device.kind and _shares_lines(device)):
                cause = f'the extension "{line}" already belongs to {_named(owner)}'
                yield device, f"{cause}. Only elevator cars can share a line"


def lookalikes(listed: dict[str, Device], inventory: Inventory) -> list[list[Device]]:
    """Groups that a dispatcher would put out in the very same words, largest first."""
    groups: dict[tuple[str, ...], list[Device]] = {}
    for d in {**inventory.by_id, **listed}.values():
        if not d.retired and (d.name or d.building):
            # A dispatcher does not read out the address when there is a building.
            said = (d.kind, d.campus, d.building or d.address, d.floor, d.room, d.name)
            groups.setdefault(tuple(" ".join(part.casefold().split()) for part in said), []).append(d)
    found = (group for group in groups.values() if len(group) > 1 and any(d.id in listed for d in group))
    return sorted(found, key=len, reverse=True)


def building_doubts(touched: dict[str, Device], inventory: Inventory) -> Iterator[str]:
    """A building's list or links may be on any of its rows, so rows can disagree, or carry them away."""
    for column in ("building_call_list", "building_links"):
        rows = [device for device in touched.values() if getattr(device, column)]
        after = inventory.updated(touched.values(), 0) if rows else inventory
        for device in {device.building_key: device for device in rows}.values():
            if len(after.building_cells(device, column)) > 1:
                yield f"The rows of {device.building} differ in {column}. The card shows them all. Keep one."
        for device in rows:
            if (
                (old := inventory.by_id.get(device.id))
                and old.building
                and old.building_key != device.building_key
            ):
                yield f"{_named(device)} leaves {old.building}, and its {column} goes with it. Check both."


def _shares_lines(device: Device) -> bool:
    kind = installed().described_kinds.get(device.kind)
    return bool(kind and kind.shares_lines)


def _named(device: Device) -> str:
    return f"{device.id} ({device.name})" if device.name else device.id


@lru_cache(maxsize=1024)
def _is_count(header: str) -> bool:
    return bool(_COUNT_HEADER.fullmatch(header.casefold().replace("_", " ")))


def _left_its_coordinates(before: Device, device: Device) -> bool:
    same = (before.latitude, before.longitude) == (device.latitude, device.longitude)
    return same and device.latitude is not None and before.building not in ("", device.building)


def doubts(device: Device, before: Device | None) -> Iterator[tuple[str, str]]:
    """Each as a topic, by which many alike are cut short, and its words."""
    name, apart = device.name or device.id, "Give each its own row, so that each is tested and found."
    for header, value in device.details.items():
        if _is_count(header) and re.fullmatch(r"(?:[2-9]|[1-9]\d+)(?:\.0)?", value):
            yield "several", f'"{name}" stands for {value} devices, and is imported as one. {apart}'
        if value.lower() in _GONE and not device.retired:
            yield "gone", f'"{name}" is marked "{value}". If it is gone, put yes in a "retired" column.'
    if _SEVERAL.search(device.name):
        yield "several", f'"{name}" seems to stand for several devices, and is imported as one. {apart}'
    if is_phone(device) and re.search(r"\d ?(?:[,;/&]|and|or) ?\w*\d", device.extension):
        yield "numbers", f'no call will match "{device.extension}". Join one phone\'s numbers with |. {apart}'
    elif device.extension and not is_phone(device) and not dial_string(device.extension):
        yield "numbers", f'the extension "{device.extension}" cannot be dialled for a callback.'
    if not (device.name or device.building or device.room or device.address):
        yield (
            "place",
            f"{device.id} has no name, building or address, so its alarm would not say where it is.",
        )
    if before and before.kind != device.kind:
        yield "kind", f"{_named(before)} changes from {before.kind} to {device.kind}. Is the id used twice?"
    if before and _left_its_coordinates(before, device):
        yield "coordinates", f'"{name}" changes building and keeps its latitude and longitude. Check them.'
    for column in JOINERS:
        if without_markup(column, value := getattr(device, column)) != value:
            yield (
                "markup",
                f'the {column} "{value[:60]}" holds markup, which the desk shows as it is. Edit it.',
            )
    for column, value in (("room", device.room), ("floor", device.floor)):
        if _DATE.fullmatch(value):
            yield "date", f'the {column} "{value}" looks as if a spreadsheet has made a date of it.'
