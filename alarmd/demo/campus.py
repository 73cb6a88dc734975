"""The demo's made-up maps, pins and units."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from alarmd.demo import grounds
from alarmd.demo.device_list import device_in
from alarmd.demo.grounds import Point
from alarmd.desk import unit_roster
from alarmd.maps import records
from alarmd.maps.pictures import read_picture
from alarmd.maps.plot import coordinates
from alarmd.rules.intake import place_of
from alarmd.signals import new_id
from alarmd.store import Store
from alarmd.store.devices import load_inventory

UNITS = ("236", "240", "251")

# Each floor plan's drawing, and its pins in the drawing's own units.
_FLOOR_PLANS: dict[str, tuple[str, Mapping[str, Point]]] = {
    "Sample Library, floor 1": ("library.svg", {"P-101": (535, 156)}),
    **{
        f"Hypothetical Hall, floor {floor}": (
            "hall.svg",
            {device_in(floor, n + 1): (130 + n % 5 * 160, 160 + n // 5 * 230) for n in range(10)},
        )
        for floor in (1, 2, 3)
    },
}


def furnish(store: Store, now: datetime, spots: Mapping[str, Point] = {}) -> None:
    """`spots` are the pins of the campus map."""
    drawings = [("Campus map", grounds.campus_map(), (grounds.WIDTH, grounds.HEIGHT), spots)]
    for name, (file, on_floor) in _FLOOR_PLANS.items():
        drawings.append((name, Path(__file__).with_name(file).read_bytes(), (900, 520), on_floor))
    with store.write() as connection:
        devices, pins = load_inventory(connection).by_id, defaultdict(list)
        for name, content, (width, height), places in drawings:
            on = records.save_picture(
                connection, new_id(), name, read_picture(content), content, now, "manager"
            )
            for id, (x, y) in places.items():
                where = records.spot_of(place_of(devices[id])), coordinates(devices[id])
                pins[id].append(records.Pin(on.id, id, x / width, y / height, *where, on.width / on.height))
        # Not through `records.pin`, whose queries for each of 200 devices would hold up the start.
        for id, its_pins in pins.items():
            records.PINS.save(connection, id, its_pins)
        unit_roster.add(connection, UNITS, now, "manager")
