"""Where everything stands on the demo's made-up campus, and the drawing of it."""

import random
from itertools import pairwise
from typing import NamedTuple

WIDTH, HEIGHT = 1200, 750
Point = tuple[float, float]
# Far enough apart that pins do not touch when the whole map is on a page.
_PIN_GAP = 25
_ROOFS = {"teaching": "#f3e3cf", "living": "#f1d9d4", "services": "#dde4ee"}


class Building(NamedTuple):
    address: str
    department: str
    use: str
    floors: int
    # Left, top, width and height on the map.
    box: tuple[int, int, int, int]

    def spot(self, n: int) -> Point:
        """For its nth device. They stand in rows beneath its name."""
        left, top, width, _ = self.box
        across = (width - 10) // _PIN_GAP
        row, column = divmod(n, across)
        return left + width / 2 + (column - (across - 1) / 2) * _PIN_GAP, top + 48 + row * _PIN_GAP


BUILDINGS = {
    "Communications center": Building("1 Example Way", "Campus Police", "services", 1, (36, 84, 228, 92)),
    "Sample Library": Building("10 Example Way", "Library Services", "teaching", 4, (340, 60, 170, 116)),
    "Placeholder Hall": Building("20 Example Way", "Student Services", "services", 3, (530, 60, 170, 116)),
    "Nominal Hall": Building("24 Example Way", "President's Office", "services", 3, (720, 60, 150, 116)),
    "Mock Health Center": Building("30 Example Way", "Student Health", "services", 2, (942, 84, 220, 92)),
    "Fictional Student Union": Building("40 Example Way", "Student Life", "living", 3, (36, 256, 228, 100)),
    "Hypothetical Hall": Building("120 Example Way", "Humanities", "teaching", 3, (340, 256, 290, 118)),
    "Notional Tower": Building("70 Example Way", "Social Sciences", "teaching", 12, (710, 256, 160, 118)),
    "Pretend Parking Deck": Building("60 Example Way", "Parking", "services", 5, (942, 256, 220, 100)),
    "Demo Residence Hall": Building("50 Example Way", "Housing", "living", 6, (36, 412, 228, 92)),
    "Imaginary Science Center": Building("80 Example Way", "Sciences", "teaching", 5, (340, 412, 240, 94)),
    "Specimen Hall": Building("90 Example Way", "Engineering", "teaching", 4, (710, 412, 160, 94)),
    "Figment Residence Hall": Building("7 Fable Road", "Housing", "living", 8, (942, 412, 220, 92)),
    "Imaginary Gym": Building("130 Example Way", "Athletics", "living", 2, (340, 590, 170, 96)),
    "Make-Believe Theater": Building("3 Fable Road", "Performing Arts", "teaching", 2, (540, 590, 205, 96)),
}
# Where the blue light phones stand, by the name that an officer would know.
POSTS: dict[str, list[tuple[int, int]]] = {
    "Example Way": [(x, 192) for x in (60, 245, 425, 615, 795, 1050)] + [(150, 238), (670, 238), (1150, 238)],
    "Fable Road": [(x, 522) for x in (150, 460, 790, 1050)] + [(x, 568) for x in (60, 250, 525, 760)],
    "Mock Street": [(279, 50), (322, 120), (279, 310), (322, 393), (279, 460), (322, 640)],
    "Sample Street": [(884, 40), (927, 130), (884, 315), (927, 384), (884, 460)],
    "the quad": [(560, 393), (670, 330), (640, 480), (790, 393)],
    "Stand-In Field": [(36, 600), (268, 722), (425, 716)],
    "lake path": [(800, 650), (850, 722), (985, 580), (1165, 598)],
}
BOATHOUSE: Point = (880, 600)

_ROADS = "M0 215H1200M0 545H1200M300 0V750M905 0V545"
_PATHS = (
    "M0 384H300M300 393H905M905 384H1200M670 215V360Q670 393 645 420T640 545M520 176V215M710 176V215"
    "M525 545V700Q525 716 500 716H300M525 700Q525 716 560 716H800Q850 722 870 750"
    "M770 545Q780 620 800 650T850 722M800 650Q830 600 900 590T1200 600"
)
_SCENERY = """
<path d="M850 680c-6-50 50-62 110-62s110-6 170 4 70 40 70 60v68H930c-40-10-76-30-80-70z" fill="#b9d8ec"/>
<rect x="48" y="596" width="214" height="120" rx="60" fill="#e3b9a4"/>
<rect x="66" y="612" width="178" height="88" rx="44" fill="#bcdca9" stroke="#fff" stroke-width="2"/>
<circle cx="664" cy="393" r="22" fill="#fbf8ef"/><circle cx="664" cy="393" r="11" fill="#b9d8ec"/>
<g fill="#4c5a52" font-size="17" font-style="italic">
<text x="520" y="221">Example Way</text><text x="650" y="551">Fable Road</text>
<text transform="translate(306 130) rotate(-90)">Mock Street</text>
<text transform="translate(911 110) rotate(-90)">Sample Street</text>
<text x="155" y="662">Stand-In Field</text><text x="1035" y="692">Lake Mirage</text>
</g>
<text x="36" y="38" text-anchor="start" font-size="22" font-weight="bold">Example College</text>
<text x="36" y="60" text-anchor="start" font-size="15">A made-up campus, north up</text>
"""
# Lines along which trees grow.
_WOODS: list[list[Point]] = [
    [(345, 26), (600, 22), (850, 24)],
    [(950, 48), (1060, 26), (1175, 46)],
    [(604, 440), (606, 495)],
    [(682, 440), (680, 500)],
    [(560, 738), (790, 738)],
    [(772, 690), (766, 630)],
    [(812, 582), (850, 575)],
]


def coordinates(spot: Point) -> tuple[str, str]:
    """In the middle of the Atlantic, so that nobody is sent to a real place."""
    return f"{30.003 - spot[1] * 0.0000045:.6f}", f"{-40.006 + spot[0] * 0.0000052:.6f}"


def _trees() -> str:
    dice, trees = random.Random(3), []
    for (x1, y1), (x2, y2) in (pair for wood in _WOODS for pair in pairwise(wood)):
        count = int(max(abs(x2 - x1), abs(y2 - y1)) // 22) + 1
        for share in (n / count for n in range(count + 1)):
            x, y = x1 + (x2 - x1) * share + dice.uniform(-5, 5), y1 + (y2 - y1) * share + dice.uniform(-7, 7)
            green = dice.choice(("#b4d3a4", "#a7ca98", "#c0dbb0"))
            trees.append(f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{dice.randint(10, 15)}" fill="{green}"/>')
    return "".join(trees)


def _drawn(name: str, building: Building) -> str:
    left, top, width, height = building.box
    size = f'width="{width}" height="{height}" rx="6"'
    return (
        f'<rect x="{left + 4}" y="{top + 5}" {size} fill="#c2d2b8"/>'
        f'<rect x="{left}" y="{top}" {size} fill="{_ROOFS[building.use]}" stroke="#8d8a84"/>'
        f'<text x="{left + width / 2}" y="{top + 25}">{name}</text>'
    )


def campus_map() -> bytes:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" fill="#2a3038" '
        'font-family="Arial, Helvetica, sans-serif" font-size="19" text-anchor="middle">'
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="#e2eed9"/>{_trees()}'
        f'<g fill="none"><path d="{_PATHS}" stroke="#fbf8ef" stroke-width="10"/>'
        f'<path d="{_ROADS}" stroke="#c9cdd0" stroke-width="30"/>'
        f'<path d="{_ROADS}" stroke="#fff" stroke-width="26"/></g>'
        f"{_SCENERY}{''.join(_drawn(*each) for each in BUILDINGS.items())}</svg>"
    ).encode()
