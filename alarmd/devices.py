"""Devices, and finding the one a signal came from."""

from collections.abc import Container, Iterable, Iterator
from datetime import datetime
from functools import cached_property

from msgspec import Struct

from alarmd.signals import Signal

KINDS = ("panic", "codeblue", "elevator", "generator", "ups", "equipment")
CALLBACK_RULES = ("now", "after_arrival", "never")


class Device(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    id: str
    kind: str
    name: str = ""
    campus: str = ""
    building: str = ""
    floor: str = ""
    room: str = ""
    address: str = ""
    person: str = ""
    extension: str = ""
    callback: str = ""
    latitude: float | None = None
    longitude: float | None = None
    # As the site wrote it. `sources` has the same in the form that signals use.
    source: str = ""
    rated_kw: float | None = None
    fuel: str = ""
    notes: str = ""
    confidential: bool = False
    # How often it is heard from at least, such as "25 h"; and since when it has been expected to be.
    check_in: str = ""
    listed_at: datetime | None = None
    # For a generator or UPS: the center does not depend on it, so its alarms need not sound like emergencies.
    other_building: bool = False
    # The site lets alarmd ring this phone each night.
    line_check: bool = False
    added_at: datetime | None = None
    # No longer tested, or expected to check in. It still alarms.
    retired: bool = False
    cancel_names: str = ""
    # An argon2 hash.
    code_word: str = ""
    # As the site wrote them. A building's cells count for every device in it, whichever row has them.
    call_list: str = ""
    building_call_list: str = ""
    # By column, when each of those two last changed.
    lists_changed: dict[str, datetime] = {}
    card_links: str = ""
    building_links: str = ""
    # An elevator's text and video console.
    console_url: str = ""
    snapshot_url: str = ""
    sources: tuple[str, ...] = ()
    details: dict[str, str] = {}

    @property
    def building_key(self) -> tuple[str, str]:
        return self.campus.casefold(), self.building.casefold()

    @property
    def search_text(self) -> str:
        place = (self.campus, self.building, self.room, self.address)
        return " ".join(
            (self.id, self.kind, self.name, *place, self.person, self.extension, self.source)
        ).casefold()


class Inventory:
    """Every device, in memory, so that an alarm has its place even when the database is down."""

    def __init__(self, devices: Iterable[Device] = (), version: int = 0) -> None:
        self.version = version
        self.by_id: dict[str, Device] = {}
        self.by_source: dict[str, Device] = {}
        # How many of each panel's sources are in each building.
        self._buildings: dict[str, dict[str, int]] = {}
        self._take(devices)

    def updated(self, devices: Iterable[Device], version: int) -> "Inventory":
        """A copy with these added or replaced. Other threads may go on reading this one."""
        new = Inventory(version=version)
        new.by_id, new.by_source = self.by_id.copy(), self.by_source.copy()
        new._buildings = self._buildings.copy()
        new._take(devices)
        return new

    def _take(self, devices: Iterable[Device]) -> None:
        copied: set[str] = set()

        def count(source: str, building: str, step: int) -> None:
            origin = source.rpartition("/")[0]
            if origin not in copied:
                copied.add(origin)
                self._buildings[origin] = dict(self._buildings.get(origin, {}))
            self._buildings[origin][building] = self._buildings[origin].get(building, 0) + step

        for device in devices:
            if old := self.by_id.get(device.id):
                for source in old.sources:
                    count(source, old.building, -1)
                    # Another device in the same change may have taken it already.
                    if self.by_source.get(source) is old:
                        del self.by_source[source]
            self.by_id[device.id] = device
            for source in device.sources:
                count(source, device.building, 1)
                self.by_source[source] = device

    def __iter__(self) -> Iterator[Device]:
        return iter(self.by_id.values())

    @cached_property
    def _by_building(self) -> dict[tuple[str, str], list[Device]]:
        found: dict[tuple[str, str], list[Device]] = {}
        for device in self:
            found.setdefault(device.building_key, []).append(device)
        return found

    def in_building(self, device: Device) -> list[Device]:
        return self._by_building.get(device.building_key, []) if device.building else [device]

    def building_cells(self, device: Device, column: str) -> list[str]:
        """Each different value that the rows of this device's building have in a building's column."""
        rows = sorted((each.id, cell) for each in self.in_building(device) if (cell := getattr(each, column)))
        return list(dict.fromkeys(cell for _, cell in rows))

    def addresses(self, profile: str) -> list[str]:
        prefix = f"{profile}:"
        return [source.removeprefix(prefix) for source in self.by_source if source.startswith(prefix)]

    def written_sources(self, profiles: Container[str] | None = None) -> Iterator[tuple[Device, str, str]]:
        """Each source, of these profiles if given, with its address and options as the site wrote them."""
        for device in self:
            for source in device.source.split("|") if device.source else ():
                profile, _, address = (part.strip() for part in source.partition(":"))
                if profile and (profiles is None or profile.lower() in profiles):
                    yield device, profile.lower(), address

    def resolve(self, signal: Signal) -> tuple[Device | None, str]:
        """The device, and the subject: what a later signal must share to join the same alarm."""
        if signal.address.startswith("device:"):
            return self.by_id.get(signal.address.removeprefix("device:")), signal.address
        if device := self.by_source.get(signal.address):
            return device, f"device:{device.id}"
        # Each unlisted zone of a panel is its own subject, because each may be another person.
        return self.by_source.get(signal.origin), signal.address

    def shared_line(self, ids: Iterable[str]) -> tuple[Device | None, list[Device]]:
        """What the phones on one line have in common, as a device with no id; and the phones."""
        phones = [self.by_id[id] for id in ids if id in self.by_id]
        if not phones:
            return None, []
        fields = ("campus", "building", "floor", "address", "notes", "callback")
        alike = {f: values.pop() for f in fields if len(values := {getattr(p, f) for p in phones}) == 1}
        names = [p.name or p.id if "building" in alike else f"{p.building} {p.name or p.id}" for p in phones]
        name = " or ".join(names) if len(names) <= 4 else f"One of {len(names)} phones on a shared line"
        return Device(id="", kind=phones[0].kind, name=name, extension=phones[0].extension, **alike), phones

    def buildings_of(self, origin: str) -> list[str]:
        """Where a panel's listed zones are: the best guess at where an unlisted one is."""
        counts = self._buildings.get(origin, {}) if origin else {}
        return sorted(building for building, sources in counts.items() if building and sources)
