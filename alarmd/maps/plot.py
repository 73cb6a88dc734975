"""Devices laid out by latitude and longitude, north up, with no picture beneath."""

import heapq
import math
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

from alarmd.devices import Device

_METRES_PER_DEGREE = 111_195
_NEIGHBOURS = 8
_FARTHEST_NEIGHBOUR = 1000
# In pixels. Text is measured by its length, which is near enough to keep labels apart.
_LETTER, _LINE = 6.6, 14
_LONGEST_LABEL = 26

Point = tuple[float, float]
# Left, top, right and bottom.
Box = tuple[float, float, float, float]


class Label(NamedTuple):
    text: str
    # Pixels from its dot to the text's start, middle or end.
    x: int
    y: int
    anchor: str


class Dot(NamedTuple):
    device: Device
    # Pixels right of and below the plot's middle.
    x: int
    y: int
    marked: bool
    label: Label | None = None


class Plot(NamedTuple):
    dots: list[Dot]
    scale_pixels: int
    scale_words: str


def coordinates(device: Device) -> Point | None:
    # Spreadsheets write 0, 0 for "not known".
    if device.latitude is None or device.longitude is None or device.latitude == device.longitude == 0:
        return None
    return device.latitude, device.longitude


def _offset(point: Point, origin: Point) -> Point:
    """Metres east and south. A campus is flat enough."""
    east = ((point[1] - origin[1] + 180) % 360 - 180) * math.cos(math.radians(origin[0]))
    return east * _METRES_PER_DEGREE, (origin[0] - point[0]) * _METRES_PER_DEGREE


def metres_apart(one: Point, other: Point) -> float:
    return math.hypot(*_offset(one, other))


def around(device: Device, others: Iterable[Device], width: int, height: int) -> Plot | None:
    """One device in the middle, at a scale that takes in its nearest neighbours."""
    if not (origin := coordinates(device)):
        return None
    placed = (
        (other, _offset(point, origin))
        for other in others
        if (point := coordinates(other)) and other.id != device.id and not other.retired
    )
    # Those in the same spot, such as a building's other buttons, say nothing of where it is.
    apart = {point: other for other, point in placed if 3 < math.hypot(*point) < _FARTHEST_NEIGHBOUR}
    nearest = heapq.nsmallest(_NEIGHBOURS, apart, key=lambda point: math.hypot(*point))
    metres = _metres_per_pixel(nearest[:3], width, height)
    return _laid_out(
        [(device, (0, 0)), *((apart[p], p) for p in nearest)], {device.id}, metres, width, height
    )


def overview(devices: Sequence[Device], marked: Container[str], width: int, height: int) -> Plot | None:
    located = [(device, point) for device in devices if (point := coordinates(device))]
    if not located:
        return None
    origin = sorted(point for _, point in located)[len(located) // 2]
    offsets = [(device, _offset(point, origin)) for device, point in located]
    east, south = ((min(axis) + max(axis)) / 2 for axis in zip(*(p for _, p in offsets), strict=True))
    placed = [(device, (x - east, y - south)) for device, (x, y) in offsets]
    placed.sort(key=lambda pair: pair[0].id not in marked)
    return _laid_out(placed, marked, _metres_per_pixel([p for _, p in placed], width, height), width, height)


def _metres_per_pixel(points: list[Point], width: int, height: int) -> float:
    fits = (max(abs(x) / (width / 2 - 40), abs(y) / (height / 2 - 32)) for x, y in points)
    return max(0.25, max(fits, default=1))


def _laid_out(
    placed: list[tuple[Device, Point]], marked: Container[str], metres: float, width: int, height: int
) -> Plot:
    """The first have the first claim on room for a label."""
    cells: dict[tuple[int, int], Dot] = {}
    for device, (east, south) in placed:
        x, y = round(east / metres), round(south / metres)
        if abs(x) < width / 2 - 8 and abs(y) < height / 2 - 8:
            cells.setdefault((x // 10, y // 10), Dot(device, x, y, device.id in marked))
    dots = list(cells.values())
    taken: list[Box] = [
        (d.x - _radius(d), d.y - _radius(d), d.x + _radius(d), d.y + _radius(d)) for d in dots
    ]
    # The corners are kept for the caption, the scale and north.
    right, bottom = width / 2, height / 2
    taken += [(-right, -bottom, 140 - right, 18 - bottom), (-right, bottom - 18, 190 - right, bottom)]
    taken += [(right - 26, bottom - 46, right, bottom)]
    said: set[str] = set()
    for n, dot in enumerate(dots[:40]):
        for label, box in _places_for_label(dot):
            if label.text in said:
                break
            inside = -right < box[0] and box[2] < right and -bottom < box[1] and box[3] < bottom
            if inside and not any(_overlap(box, other) for other in taken):
                dots[n] = dot._replace(label=label)
                taken.append(box)
                said.add(label.text)
                break
    # The marked are drawn last, on top.
    return Plot(dots[::-1], *_scale(metres))


def _radius(dot: Dot) -> int:
    return 16 if dot.marked else 5


def _overlap(one: Box, other: Box) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]


def _places_for_label(dot: Dot) -> Iterator[tuple[Label, Box]]:
    """Right, left, below and above. A building is a better landmark than a button in it."""
    name = dot.device.building or dot.device.name or dot.device.id
    text = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
    gap, length = _radius(dot) + 4, len(text) * _LETTER
    sides = (
        (gap, 0, "start", 0),
        (-gap, 0, "end", 1),
        (0, gap + 5, "middle", 0.5),
        (0, -gap - 5, "middle", 0.5),
    )
    for x, y, anchor, share in sides:
        left, top = dot.x + x - share * length, dot.y + y - _LINE / 2
        yield Label(text, x, y, anchor), (left, top, left + length, top + _LINE)


def _scale(metres_per_pixel: float) -> tuple[int, str]:
    """A round length that is at most 90 pixels."""
    most = 90 * metres_per_pixel
    power = 10 ** math.floor(math.log10(most))
    metres = next(step * power for step in (5, 2, 1) if step * power <= most)
    words = f"{metres // 1000:,} km ({metres / 1609.344:,.1f} mi)" if metres >= 1000 else ""
    return round(metres / metres_per_pixel), words or f"{metres} m ({round(metres / 0.3048):,} ft)"
