"""Which maps to show: for an alarm, and for the site as a whole."""

from collections import defaultdict
from collections.abc import Container, Mapping
from typing import NamedTuple

from sqlalchemy import Connection

from alarmd.alarms import Alarm
from alarmd.devices import Device, Inventory
from alarmd.maps.plot import Plot, coordinates, overview
from alarmd.maps.records import MAPS, Map, Pin, Pinned, pins_of, spot_of
from alarmd.rules.intake import place_of

OVERVIEW = 620, 380


class Figure(NamedTuple):
    """A picture with its pins, or a plot."""

    title: str
    # How many of its devices are down or at risk.
    down: int
    map: Map | None = None
    pins: tuple[Pinned, ...] = ()
    plot: Plot | None = None

    @property
    def devices(self) -> list[Device]:
        return [each.device for each in self.pins] + [
            dot.device for dot in (self.plot.dots if self.plot else ())
        ]


def devices_of(alarm: Alarm, inventory: Inventory) -> list[Device]:
    """Its device, or the cars on its line. Not one that has since moved: the card names the old place."""
    places = {alarm.device: alarm.place} if alarm.device else alarm.choices
    found = ((inventory.by_id.get(id), place) for id, place in places.items())
    return [device for device, place in found if device and spot_of(place_of(device)) == spot_of(place)]


def pinned(devices: list[Device], connection: Connection) -> list[tuple[Map, list[Pin]]]:
    """The maps that have all of these devices, since one car's pin alone would say that it is that car."""
    maps, pins = MAPS.all(connection), defaultdict(list)
    for device in devices:
        for pin in pins_of(connection, device.id):
            if not pin.doubt(device, maps[pin.map]):
                pins[pin.map].append(pin)
    found = [(maps[id], on_it) for id, on_it in pins.items() if len(on_it) == len(devices)]
    # A floor plan is named for its building, and says more than the campus map does.
    building = devices[0].building.casefold() if devices else ""
    return sorted(found, key=lambda pair: (building not in pair[0].name.casefold(), pair[0].name))


def figures(maps: list[tuple[Map, list[Pinned]]], inventory: Inventory, down: Container[str]) -> list[Figure]:
    """Every picture, then a plot of each campus."""
    shown = []
    for each, pins in maps:
        good = (p for p in pins if not p.doubt and (p.device.id in down or not p.device.retired))
        ordered = tuple(sorted(good, key=lambda p: p.device.id in down))
        shown.append(Figure(each.name, sum(p.device.id in down for p in ordered), each, ordered))
    for campus, devices in sorted(_by_campus(inventory, down).items()):
        title = plot_title(campus)
        shown.append(
            Figure(title, sum(d.id in down for d in devices), plot=overview(devices, down, *OVERVIEW))
        )
    return shown


def plot_title(campus: str) -> str:
    return f"{campus or 'Devices'}, by coordinates"


def _by_campus(inventory: Inventory, down: Container[str]) -> Mapping[str, list[Device]]:
    campuses = defaultdict(list)
    for device in inventory:
        if coordinates(device) and (device.id in down or not device.retired):
            campuses[device.campus].append(device)
    return campuses
