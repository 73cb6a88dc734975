"""Which lists a device has, and which lists need attention."""

import hashlib
from collections.abc import Iterable
from datetime import datetime, timedelta

from msgspec import Struct

from alarmd.call_lists.departments import department
from alarmd.call_lists.entries import Directory, Entry, read_list
from alarmd.devices import Device, Inventory
from alarmd.store.entries import Entries

# The kinds whose alarms have someone on site to tell. The rest belong to Facilities or Telephone Services.
NEED_A_LIST = ("panic", "equipment")


class Confirmation(Struct, frozen=True):
    at: datetime
    by: str


# By the id of the list as it then read, so a list that changes needs its own.
confirmations = Entries("call_list_confirmations", Confirmation)


def entries_of(device: Device, inventory: Inventory) -> list[Entry]:
    """The device's own people, and then its building's."""
    cells = [device.call_list, *inventory.building_cells(device, "building_call_list")]
    return [entry for cell in cells for entry in read_list(cell)]


class Owners:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory, self._buildings = inventory, dict[tuple[str, str], str]()

    def of(self, device: Device) -> str:
        if (own := department(device)) or not device.building:
            return own
        if (key := device.building_key) not in self._buildings:
            named = (department(each, "building") for each in self._inventory.in_building(device))
            self._buildings[key] = next(filter(None, named), "")
        return self._buildings[key]


class CallList(Struct, kw_only=True):
    id: str
    # A building's name, or the ids of the devices that share the list.
    covers: list[str]
    department: str
    names: list[str]
    # Those of them with no number, in the list or on the Contacts page.
    without_number: list[str]
    # When it was last changed or confirmed.
    checked_at: datetime | None
    stale: bool


class Review(Struct):
    lists: list[CallList]
    # The ids of the devices that need a list and have nobody with a number.
    empty: list[str]


def review(
    devices: Iterable[Device],
    inventory: Inventory,
    directory: Directory,
    confirmed: dict[str, Confirmation],
    now: datetime,
    days: int,
) -> Review:
    """Those that need attention come first. `devices` may be one campus's share of the inventory."""
    owners, empty = Owners(inventory), []
    sharing: dict[tuple[str, str, tuple[str, ...], tuple[Entry, ...]], list[Device]] = {}
    for device in devices:
        if device.call_list and not device.retired:
            sharing.setdefault(("call_list", owners.of(device), (), read_list(device.call_list)), []).append(
                device
            )
        if device.building_call_list:
            key = ("building_call_list", "", device.building_key, read_list(device.building_call_list))
            sharing.setdefault(key, []).append(device)
        needs_one = device.kind in NEED_A_LIST and not device.retired
        if needs_one and not any(map(directory.numbers, entries_of(device, inventory))):
            empty.append(device.id)
    lists = []
    for (column, owner, building, entries), group in sharing.items():
        # Plain tuples, so that renaming a class changes no id.
        id = hashlib.sha256(repr((owner, building, [*map(tuple, entries)])).encode()).hexdigest()[:20]
        # The oldest, since copying a list to one more device says nothing of whether it is still right.
        times = [min(filter(None, (d.lists_changed.get(column) for d in group)), default=None)]
        checked_at = max(filter(None, [*times, confirmed[id].at if id in confirmed else None]), default=None)
        in_building = (department(each, "building") for each in inventory.in_building(group[0]))
        lists.append(
            CallList(
                id=id,
                covers=[group[0].building] if building else [device.id for device in group],
                department=next(filter(None, in_building), "") if building else owner,
                names=[entry.name for entry in entries],
                without_number=[entry.name for entry in entries if not directory.numbers(entry)],
                checked_at=checked_at,
                stale=not checked_at or now - checked_at > timedelta(days=days),
            )
        )
    return Review(
        sorted(lists, key=lambda each: (not (each.stale or each.without_number), each.covers)), empty
    )
