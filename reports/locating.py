"""Where a month's failures are: counted by building, and marked on a map or by their coordinates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import count

from alarmd.devices import Device
from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import spaced
from alarmd.maps import plot
from alarmd.maps.records import Map, Pinned, with_pins
from alarmd.rules.intake import place_of
from alarmd.store import files
from reports import typesetting
from reports.document import Locator, Mark, Place, brief
from reports.facts import Facts

LISTED = 14
_NUMBERED = 6
_PLOT = 380, 250
# A longer strip would print as a line.
_NARROWEST = 5

Point = tuple[float, float]


def locate(
    facts: Facts, devices: Sequence[Device], down: Sequence[Device], mended: Sequence[Device]
) -> tuple[list[Place], Locator | None]:
    """The places, worst first, and the picture that shows the most of them."""
    by_place, is_down = defaultdict[str, list[Device]](list), {device.id for device in down}
    for device in (*down, *mended):
        where = device.building or place_of(device).location
        by_place[spaced(where, device.campus * facts.has_campuses, by=", ")].append(device)
    counts = {name: sum(d.id in is_down for d in found) for name, found in by_place.items()}
    names = sorted(by_place, key=lambda name: (-counts[name], -len(by_place[name])))
    failed = [device for name in names for device in by_place[name]]
    locator, points = _on_a_map(facts, devices, failed) or _by_coordinates(devices, failed) or (None, {})
    places, marks = [], {id: Mark(x, y, "well") for id, (x, y) in points.items()}
    numbers = count(1)
    for n, name in enumerate(names, 1):
        shown = [device.id for device in by_place[name] if device.id in points]
        number = next(numbers) if shown and n <= _NUMBERED else 0
        for id in shown:
            marks[id] = Mark(*points[id], "down" if id in is_down else "mended", number * (id == shown[0]))
        places.append(Place(brief(name, 60), counts[name], len(by_place[name]) - counts[name], number))
    if locator:
        locator.marks, locator.missing = (
            _thinned(list(marks.values())),
            sum(d.id not in points for d in failed),
        )
    return places, locator


def _thinned(marks: list[Mark]) -> list[Mark]:
    """One to a spot, in the order of drawing, so that the worst is on top."""
    marks.sort(key=lambda mark: (bool(mark.number), ("well", "mended", "down").index(mark.state)))
    spots = {(round(mark.x * 60), round(mark.y * 60), mark.number): n for n, mark in enumerate(marks)}
    return [marks[n] for n in sorted(spots.values())]


def _on_a_map(
    facts: Facts, devices: Sequence[Device], failed: Sequence[Device]
) -> tuple[Locator, dict[str, Point]] | None:
    maps = [(each, _pinned(pins, devices)) for each, pins in with_pins(facts.connection, facts.inventory)]

    def worth(points: Mapping[str, Point]) -> tuple[int, int]:
        return sum(device.id in points for device in failed), len(points)

    # One floor's plan must not stand for failures all over the site.
    least = max(1, len(failed or devices) / 2)
    for each, points in sorted(maps, key=lambda pair: worth(pair[1]), reverse=True)[:2]:
        if worth(points)[not failed] >= least and (picture := _picture(facts, each)):
            shape = each.width / each.height
            return Locator(title=brief(each.name, 50), shape=shape, map=each.id, picture=picture), points
    return None


def _pinned(pins: Sequence[Pinned], devices: Sequence[Device]) -> dict[str, Point]:
    """On a map of several buildings, a device with no pin stands with another in its building."""
    # A report is forwarded, so it never points at a confidential person's own desk.
    good = [each for each in pins if not (each.doubt or each.device.retired or each.device.confidential)]
    buildings = {each.device.building_key: (each.pin.x, each.pin.y) for each in good if each.device.building}
    own = {each.device.id: (each.pin.x, each.pin.y) for each in good}
    return {
        device.id: point
        for device in devices
        if (point := own.get(device.id) or (len(buildings) > 1 and buildings.get(device.building_key)))
    }


def _picture(facts: Facts, on: Map) -> bytes | None:
    if not (on.width and on.height) or max(on.width, on.height) > _NARROWEST * min(on.width, on.height):
        return None
    try:
        return typesetting.redrawn(files.content_of(facts.connection, on.digest), on.width, on.height)
    except Mistake:
        return None


def _by_coordinates(
    devices: Sequence[Device], failed: Sequence[Device]
) -> tuple[Locator, dict[str, Point]] | None:
    located = {d.id: d for d in (*failed, *devices) if plot.coordinates(d) and not d.confidential}
    marked, (width, height) = {device.id for device in failed} & located.keys(), _PLOT
    drawn = plot.overview(list(located.values()), marked, width, height)
    if not drawn or len(drawn.dots) < 2 or len(marked) < len(failed) / 2:
        return None
    points = {dot.device.id: (0.5 + dot.x / width, 0.5 + dot.y / height) for dot in drawn.dots}
    # The plot keeps one dot of those that would touch. A failure among the rest stands with the nearest.
    for id in marked - points.keys():
        here = plot.coordinates(located[id]) or (0, 0)
        near = min(drawn.dots, key=lambda dot: plot.metres_apart(here, plot.coordinates(dot.device) or here))
        points[id] = points[near.device.id]
    labels = {
        label.text: (0.5 + (dot.x + label.x) / width, 0.5 + (dot.y + label.y) / height, label.anchor)
        for dot in drawn.dots
        if (label := dot.label)
    }
    scale = drawn.scale_pixels / width, drawn.scale_words
    return Locator(title="By coordinates, north up", shape=width / height, labels=labels, scale=scale), points
