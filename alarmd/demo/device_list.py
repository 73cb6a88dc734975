"""The rest of the demo's devices: those that have a history, and no button on the Demo page."""

from collections import Counter
from collections.abc import Iterator
from itertools import count, cycle

from alarmd.demo.grounds import BOATHOUSE, BUILDINGS, POSTS, Point, coordinates
from alarmd.inventory.reading import Record

Cells = dict[str, str]

# Each building's panic buttons, and how many elevator cars it has.
_FITTED = {
    "Communications center": ("Public lobby, Records window", 0),
    "Sample Library": (
        "Reference desk, Special collections, Media desk, Night study room, Cafe, Map room",
        3,
    ),
    "Placeholder Hall": (
        "Financial aid, Admissions, Student accounts, Advising, Veterans' office, Ombuds",
        2,
    ),
    "Nominal Hall": ("Reception, Human resources, Payroll, Title IX office, Board room, Legal office", 2),
    "Mock Health Center": ("Pharmacy, Triage, Laboratory, Counseling 1, Counseling 2, Exam room", 2),
    "Fictional Student Union": ("Information desk, Bookstore, Food court, Credit union, Student conduct", 3),
    "Hypothetical Hall": ("", 2),
    "Notional Tower": (
        "Lobby desk, Psychology clinic, Testing center, Dean's office, Graduate office, Cafe",
        0,
    ),
    "Pretend Parking Deck": ("Permit office, Appeals window, Shuttle office", 3),
    "Demo Residence Hall": ("Mail room, Director's office, Laundry, Study lounge, Dining hall", 3),
    "Imaginary Science Center": (
        "Stockroom, Department office, Animal facility, Teaching lab, Greenhouse",
        2,
    ),
    "Specimen Hall": ("Machine shop, Advising office, Computer lab, Makerspace", 2),
    "Figment Residence Hall": ("Front desk, Mail room, Director's office, Laundry, Study lounge", 4),
    "Imaginary Gym": ("Pool office, Ticket window, Training room, Weight room, First aid", 1),
    "Make-Believe Theater": ("Box office, Stage door, Scene shop, Green room, Gallery", 2),
}
_FIRST_NAMES = ("Ari", "Bo", "Cam", "Dale", "Eli", "Fran", "Gale", "Hal", "Indy", "Jules", "Kit")
_LAST_NAMES = ("Sample", "Example", "Specimen", "Mock", "Notional", "Figment", "Placeholder")
# Hypothetical Hall's classrooms, by floor and room. hall.svg draws a floor.
ROOMS = [(floor, room) for floor in (1, 2, 3) for room in range(1, 11)]


def device_in(floor: int, room: int) -> str:
    return f"H-{floor}{room:02d}"


def _person(n: int) -> str:
    return f"{_FIRST_NAMES[n % len(_FIRST_NAMES)]} {_LAST_NAMES[n % len(_LAST_NAMES)]}"


def _within(building: str, **cells: str) -> Cells:
    return {"campus": "Main campus", "building": building, "address": BUILDINGS[building].address, **cells}


def _worst_day() -> Iterator[Cells]:
    for floor, room in ROOMS:
        number = f"{floor}{room:02d}"
        cells = {
            "name": f"Classroom {number}",
            "floor": str(floor),
            "room": number,
            "extension": f"6{number}",
        }
        yield _within(
            "Hypothetical Hall",
            id=device_in(floor, room),
            kind="panic",
            source=f"zone:3100/{number}",
            **cells,
        )
    cells = {"name": "Front desk", "floor": "1", "room": "100", "extension": "7100", "source": "zone:3200/1"}
    yield _within("Imaginary Gym", id="G-100", kind="panic", **cells)


def _indoors() -> Iterator[Cells]:
    buttons, cars = count(1), count(11)
    for panel, (building, (names, elevators)) in enumerate(_FITTED.items(), 2001):
        floors = cycle(range(1, BUILDINGS[building].floors + 1))
        for zone, name in enumerate(filter(None, names.split(", ")), 1):
            n, floor = next(buttons), next(floors)
            cells = {
                "name": name,
                "floor": str(floor),
                "room": f"{floor}{20 + 4 * zone}",
                "person": _person(n),
            }
            cells |= {"extension": str(3000 + n), "source": f"zone:{panel}/{zone}"}
            yield _within(building, id=f"P-{1000 + n}", kind="panic", **cells)
        for car in range(1, elevators + 1):
            n = next(cars)
            yield _within(building, id=f"EL-{n}", kind="elevator", name=f"Car {car}", extension=str(4900 + n))


def _outdoors() -> Iterator[tuple[Cells, Point]]:
    posts = ((where, spot) for where, spots in POSTS.items() for spot in spots)
    for n, (where, spot) in enumerate(posts, 21):
        cells = {"id": f"CB-{n}", "kind": "codeblue", "name": f"Blue light {n}, {where}"}
        yield (
            cells | {"campus": "Main campus", "extension": str(4800 + n), "Department": "Campus Police"},
            spot,
        )


def whole_campus(simulated: list[Record]) -> tuple[list[Record], dict[str, Point]]:
    """The simulated devices and the rest, with owners and call lists; and where each is on the map."""
    outdoors = list(_outdoors())
    rows = [*(record.cells for record in simulated), *_worst_day(), *_indoors(), *(c for c, _ in outdoors)]
    spots, placed = {cells["id"]: spot for cells, spot in outdoors}, Counter[str]()
    for cells in rows:
        if building := BUILDINGS.get(name := cells.get("building", "")):
            spots[cells["id"]] = building.spot(placed[name])
            if not placed[name]:
                n = 2 * list(BUILDINGS).index(name)
                manager = f"{_person(n)}, building manager: 202 555 01{n + 10}"
                cells["Building department"] = building.department
                cells["building_call_list"] = f"{manager}; {_person(n + 1)}: 202 555 01{n + 68}"
            placed[name] += 1
        # CB-20 is on no map, to show what the card makes of coordinates alone.
        if spot := BOATHOUSE if cells["id"] == "CB-20" else spots.get(cells["id"]):
            cells["latitude"], cells["longitude"] = coordinates(spot)
    return [Record(line, cells) for line, cells in enumerate(rows, 2)], spots
