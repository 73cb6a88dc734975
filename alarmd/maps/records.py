"""Maps and pins as they are stored. Each change is journalled in the transaction that makes it."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

import msgspec
from msgspec import Struct
from sqlalchemy import Connection, delete, select

from alarmd.alarms import Place
from alarmd.devices import Device, Inventory
from alarmd.maps.pictures import Picture
from alarmd.maps.plot import coordinates, metres_apart
from alarmd.rules.change import Entry
from alarmd.rules.intake import place_of
from alarmd.store import damage, files, journal, tables
from alarmd.store.entries import Entries

# Coordinates that differ by less have been corrected, and the device has not moved.
_SAME_SPOT_METRES = 15


class Map(Struct, frozen=True):
    id: str
    name: str
    digest: str
    type: str
    width: int
    height: int


class Pin(Struct, frozen=True):
    map: str
    device: str
    # From the picture's top left corner, as a share of its width and height.
    x: float
    y: float
    # Where the device was, and the picture's shape, when this was placed.
    spot: tuple[str, ...]
    coordinates: tuple[float, float] | None
    shape: float

    def doubt(self, device: Device, on: Map) -> str:
        """Why it may now point to the wrong place. Such a pin is never shown to a dispatcher."""
        here = coordinates(device)
        far = here and self.coordinates and metres_apart(here, self.coordinates) > _SAME_SPOT_METRES
        if far or self.spot != spot_of(place_of(device)):
            return "Its place has changed"
        return "The picture has changed shape" if abs(on.width / on.height / self.shape - 1) > 0.01 else ""


class Pinned(Struct):
    pin: Pin
    device: Device
    doubt: str


MAPS = Entries("maps", Map)
# By device, so that an alarm finds its own without reading the rest.
PINS = Entries("pins", list[Pin])
_e = tables.entries.c


def spot_of(place: Place) -> tuple[str, ...]:
    return tuple(" ".join(part.casefold().split()) for part in (place.campus, place.location))


def pins_of(connection: Connection, device: str) -> list[Pin]:
    query = select(_e.id, _e.record).where(_e.list == "pins", _e.id == device)
    return next(iter(damage.records(connection, "the pins of", list[Pin], query)), [])


def with_pins(connection: Connection, inventory: Inventory) -> list[tuple[Map, list[Pinned]]]:
    """Every map, by name."""
    maps, pinned = MAPS.all(connection), defaultdict(list)
    for id, pins in PINS.all(connection).items():
        for pin in pins:
            if device := inventory.by_id.get(id):
                pinned[pin.map].append(Pinned(pin, device, pin.doubt(device, maps[pin.map])))
    return [(each, pinned[each.id]) for each in sorted(maps.values(), key=lambda each: each.name.casefold())]


def save_picture(
    connection: Connection, id: str, name: str, picture: Picture, content: bytes, at: datetime, by: str | None
) -> Map:
    before, saved = MAPS.all(connection).get(id), Map(id, name, files.keep(connection, content), *picture)
    MAPS.save(connection, id, saved)
    if before:
        _drop_unused(connection, before.digest)
    kind, what = ("map_changed", "given a new picture") if before else ("map_added", "added")
    data = {"map": id, "digest": saved.digest}
    journal.record(connection, [Entry(at, kind, f'Map "{name}" {what}.', by, data=data)])
    return saved


def rename(connection: Connection, before: Map, name: str, at: datetime, by: str | None) -> Map:
    renamed = msgspec.structs.replace(before, name=name)
    if renamed != before:
        MAPS.save(connection, before.id, renamed)
        text = f'Map "{before.name}" renamed "{name}".'
        journal.record(connection, [Entry(at, "map_changed", text, by, data={"map": before.id})])
    return renamed


def remove(connection: Connection, gone: Map, at: datetime, by: str | None) -> None:
    on_it = {id: pins for id, pins in PINS.all(connection).items() if any(p.map == gone.id for p in pins)}
    for id, pins in on_it.items():
        _save_pins(connection, id, (pin for pin in pins if pin.map != gone.id))
    MAPS.remove(connection, gone.id)
    _drop_unused(connection, gone.digest)
    text = f'Map "{gone.name}" deleted, with {len(on_it):,} pin{"s" * (len(on_it) != 1)}.'
    journal.record(connection, [Entry(at, "map_removed", text, by, data={"map": gone.id})])


def pin(
    connection: Connection, on: Map, device: Device, x: float, y: float, at: datetime, by: str | None
) -> Pin:
    pins, place = {each.map: each for each in pins_of(connection, device.id)}, place_of(device)
    new = Pin(
        on.id, device.id, round(x, 5), round(y, 5), spot_of(place), coordinates(device), on.width / on.height
    )
    if (old := pins.get(on.id)) != new:
        _save_pins(connection, device.id, (pins | {on.id: new}).values())
        verb = "placed" if not old else "confirmed" if (old.x, old.y) == (new.x, new.y) else "moved"
        text = f'Pin of {device.id} ({place.location}) {verb} on "{on.name}".'
        data = {"id": device.id, "map": on.id, "x": new.x, "y": new.y}
        journal.record(connection, [Entry(at, f"pin_{verb}", text, by, data=data)])
    return new


def unpin(connection: Connection, on: Map, device: str, at: datetime, by: str | None) -> bool:
    pins = pins_of(connection, device)
    if all(pin.map != on.id for pin in pins):
        return False
    _save_pins(connection, device, (pin for pin in pins if pin.map != on.id))
    text = f'Pin of {device} removed from "{on.name}".'
    journal.record(connection, [Entry(at, "pin_removed", text, by, data={"id": device, "map": on.id})])
    return True


def _save_pins(connection: Connection, device: str, pins: Iterable[Pin]) -> None:
    if kept := list(pins):
        PINS.save(connection, device, kept)
    else:
        PINS.remove(connection, device)


def _drop_unused(connection: Connection, digest: str) -> None:
    if all(each.digest != digest for each in MAPS.all(connection).values()):
        connection.execute(delete(tables.files).where(tables.files.c.digest == digest))
