"""The demo's made-up maps, pins and units."""

from datetime import datetime
from pathlib import Path

from alarmd.demo.worst_day import device_in
from alarmd.desk import unit_roster
from alarmd.maps import records
from alarmd.maps.pictures import read_picture
from alarmd.signals import new_id
from alarmd.store import Store
from alarmd.store.devices import load_inventory

# Each drawing's name and size, and its pins in the drawing's own units. CB-20 has coordinates alone.
_MAPS = {
    "library.svg": ("Sample Library, floor 1", 900, 520, {"P-101": (535, 172)}),
    **{
        f"hall.svg#{floor}": (
            f"Hypothetical Hall, floor {floor}",
            900,
            520,
            {device_in(floor, n + 1): (130 + n % 5 * 160, 160 + n // 5 * 230) for n in range(10)},
        )
        for floor in (1, 2, 3)
    },
    "campus.svg": (
        "Campus map",
        900,
        560,
        {
            "GEN-1": (70, 140),
            "UPS-1": (130, 125),
            "REC-1": (160, 152),
            "P-101": (370, 128),
            "P-102": (295, 140),
            "P-201": (505, 132),
            "P-701": (585, 145),
            "P-301": (770, 132),
            "P-401": (125, 312),
            "P-501": (320, 312),
            "P-601": (505, 325),
            "CB-12": (625, 308),
            "EL-1": (745, 312),
            "EL-2": (800, 312),
            "EL-7": (125, 462),
            "P-801": (320, 462),
        },
    ),
}


def furnish(store: Store, now: datetime) -> None:
    with store.write() as connection:
        devices = load_inventory(connection).by_id
        for file, (name, width, height, pins) in _MAPS.items():
            content = Path(__file__).with_name(file.partition("#")[0]).read_bytes()
            drawn = records.save_picture(
                connection, new_id(), name, read_picture(content), content, now, "demo"
            )
            for id, (x, y) in pins.items():
                records.pin(connection, drawn, devices[id], x / width, y / height, now, "demo")
        unit_roster.add(connection, ("236", "240", "251"), now, "demo")
