"""Finding devices by their words, without visiting each one."""

from bisect import bisect_right
from functools import lru_cache
from itertools import accumulate

from alarmd.devices import Device, Inventory


@lru_cache(maxsize=1)
def _listing(inventory: Inventory) -> tuple[list[Device], bytes, list[int]]:
    """The devices in order of place, their text as one line each, and where each line starts."""
    devices = sorted(inventory, key=lambda d: (d.campus, d.building, d.floor, d.room, d.id))
    lines = [f"{device.search_text}\n".encode() for device in devices]
    return devices, b"".join(lines), [0, *accumulate(map(len, lines))]


def find_devices(inventory: Inventory, query: str, limit: int | None = None) -> tuple[list[Device], int]:
    """The first that hold every word, in order of place; and how many do."""
    devices, text, starts = _listing(inventory)
    words = sorted((word.encode() for word in query.casefold().split()), key=len)
    if words:
        found, position = [], 0
        while (position := text.find(words[-1], position)) >= 0:
            n = bisect_right(starts, position) - 1
            position = starts[n + 1]
            if all(text.find(word, starts[n], position) >= 0 for word in words):
                found.append(devices[n])
        devices = found
    return devices[:limit], len(devices)
