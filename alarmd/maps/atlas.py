"""The maps on Health. What does not depend on readiness is worked out once, so a large site costs no more."""

import threading
from collections import Counter, defaultdict
from collections.abc import Mapping
from heapq import nsmallest
from typing import NamedTuple

from sqlalchemy import Connection, select

from alarmd.center import Center
from alarmd.devices import Device, Inventory
from alarmd.maps.plot import coordinates, overview
from alarmd.maps.records import Map, Pinned, with_pins
from alarmd.maps.views import OVERVIEW, Figure, plot_title
from alarmd.store import journal, tables

_j = tables.journal.c
_SHOWN, _SHOWN_WHEN_WELL = 8, 2


class _Pins(NamedTuple):
    maps: list[tuple[Map, list[Pinned]]]
    # By device, its places in `maps`.
    on: Mapping[str, list[int]]


class Atlas:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pins, self._read_to = _Pins([], {}), 0
        self._pins_for: Inventory | None = None
        self._outlines: dict[str, list[Device]] = {}
        self._outlines_for: Inventory | None = None

    def catch_up(self, connection: Connection, inventory: Inventory) -> None:
        with self._lock:
            seq = journal.read_counters(connection).get("journal", 0)
            edits = select(_j.seq).where(_j.seq > self._read_to, _j.kind.like("map%") | _j.kind.like("pin%"))
            if inventory is not self._pins_for or seq < self._read_to or connection.scalar(edits.limit(1)):
                maps, on = list[tuple[Map, list[Pinned]]](), defaultdict(list)
                for each, pins in with_pins(connection, inventory):
                    if good := [pin for pin in pins if not (pin.doubt or pin.device.retired)]:
                        for pin in good:
                            on[pin.device.id].append(len(maps))
                        maps.append((each, good))
                self._pins = _Pins(maps, dict(on))
            self._pins_for, self._read_to = inventory, seq

    def figures(self, inventory: Inventory, marked: Mapping[str, Device]) -> list[Figure]:
        """The maps with the most `marked` devices on them. If none is marked, the first two maps."""
        if inventory is not self._outlines_for:
            self._outlines, self._outlines_for = _outlines(inventory), inventory
        (maps, on), outlines, located = self._pins, self._outlines, defaultdict(list)
        for device in filter(coordinates, marked.values()):
            located[device.campus].append(device)
        marks = Counter(n for id in marked for n in on.get(id, ()))
        marks.update({len(maps) + n: len(located[campus]) for n, campus in enumerate(outlines)})
        chosen = nsmallest(_SHOWN, +marks, key=lambda n: (-marks[n], n))
        shown = []
        for n in chosen or range(len(maps) + len(outlines))[:_SHOWN_WHEN_WELL]:
            if n < len(maps):
                each, pins = maps[n]
                on_top = tuple(sorted(pins, key=lambda pin: pin.device.id in marked))
                shown.append(Figure(each.name, marks[n], each, on_top))
            else:
                campus = list(outlines)[n - len(maps)]
                devices = [*located[campus], *(d for d in outlines[campus] if d.id not in marked)]
                shown.append(Figure(plot_title(campus), marks[n], plot=overview(devices, marked, *OVERVIEW)))
        return shown


def add_parts(center: Center) -> None:
    center.parts["atlas"] = Atlas()


def _outlines(inventory: Inventory) -> dict[str, list[Device]]:
    """By campus, the devices that get a dot. A plot has room for only so many."""
    campuses = defaultdict(list)
    for device in inventory:
        if coordinates(device) and not device.retired:
            campuses[device.campus].append(device)
    plots = ((campus, overview(devices, (), *OVERVIEW)) for campus, devices in sorted(campuses.items()))
    return {campus: [dot.device for dot in reversed(plot.dots)] for campus, plot in plots if plot}
