"""The form of a generator's or UPS's profile. The manual's page on power describes each key."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adapters.generator.quantities import CONVERSIONS, QUANTITIES
from adapters.polling.settings import split_options
from adapters.transports import modbus
from alarmd.errors import suggest
from alarmd.plugins import installed
from alarmd.sections import HostPort, Section, load_folders, read_host_port

MODES = ("auto", "manual", "off", "test")
ENGINES = ("stopped", "starting", "running", "exercising", "cooling")
# Flags that say what the device is doing. Any other flag is a trouble's name.
FACTS = ("running", "loaded", "self_test", "card_alone")

Register = Annotated[int, Field(ge=0, le=65535)]


def _one_of(known: Callable[[], Collection[str]]) -> AfterValidator:
    def check(name: str) -> str:
        names = known()
        if name not in names:
            raise ValueError(f'unknown name "{name}". {suggest(name, names)}')
        return name

    return AfterValidator(check)


def _flag_names() -> list[str]:
    return [*FACTS, *(name for name, c in installed().conditions.items() if c.category == "trouble")]


class Place(Section):
    """Where a value is. A Modbus address, an OID or an MQTT topic; or a list of them, one for each phase."""

    at: Annotated[
        list[Register | str],
        Field(min_length=1),
        BeforeValidator(lambda v: v if isinstance(v, list) else [v]),
    ]
    function: Literal[1, 2, 3, 4] = 3
    type: Literal["u16", "s16", "u32", "s32", "f32"] = "u16"
    # An SNMP column, of which every row is read.
    walk: bool = False

    @property
    def words(self) -> int:
        return 2 if self.type.endswith("32") else 1


class Point(Place):
    scale: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 1
    unit: Annotated[str, _one_of(CONVERSIONS.keys)] = ""
    range: tuple[float, float] | None = None
    # The name of an option in the source that multiplies the scale, for cards that bend their standard.
    scale_option: str = ""


class Coded(Place):
    mask: Annotated[int, Field(gt=0)] | None = None
    means: dict[str, str]
    # A code that is not listed means that the whole answer is junk.
    strict: bool = False


class Flag(Place):
    name: Annotated[str, _one_of(_flag_names)]
    mask: Annotated[int, Field(gt=0)] | None = None
    # On with one of these values; or with any but those in `unless`; or else with any but 0.
    when: list[int | str] = []
    unless: list[int | str] = []
    text: str = ""


class Source(NamedTuple):
    """A device's `source`, read."""

    address: str
    gateway: str
    options: dict[str, str]
    unit: tuple[modbus.Endpoint, int] | None = None
    agent: HostPort | None = None


class Profile(Section):
    sourced: str
    protocol: Literal["modbus", "snmp", "mqtt"] = "modbus"
    word_order: Literal["high first", "low first"] = "high first"
    # This many codes at the top of each type's range mean "no reading".
    sentinels: Annotated[int, Field(ge=0, le=256)] = 0
    longest_read: Annotated[int, Field(ge=2, le=125)] = 64
    # How many unused registers a read may span.
    gap: Annotated[int, Field(ge=0)] = 0
    # A source may move each flag to another address, turn it off, or invert it.
    movable: bool = False
    points: dict[Annotated[str, _one_of(QUANTITIES.keys)], Point] = {}
    mode: Coded | None = None
    engine: Coded | None = None
    flags: list[Flag] = []

    @property
    def places(self) -> list[Place]:
        return [*self.points.values(), *filter(None, (self.mode, self.engine)), *self.flags]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, coded, known in (("mode", self.mode, MODES), ("engine", self.engine, ENGINES)):
            for word in set(coded.means.values() if coded else ()) - set(known):
                raise ValueError(f'{key}.means: unknown state "{word}". {suggest(word, known)}')
        for at in (at for place in self.places for at in place.at):
            is_oid = isinstance(at, str) and at.replace(".", "").isdecimal()
            if not {"modbus": isinstance(at, int), "snmp": is_oid, "mqtt": isinstance(at, str)}[
                self.protocol
            ]:
                raise ValueError(f'at: "{at}" is not an address for {self.protocol}')
        if not self.places:
            raise ValueError("it reads nothing. Give points, mode, engine or flags")
        return self

    def source(self, written: str) -> Source:
        scales = {point.scale_option for point in self.points.values()} - {""}
        moves = {"inverted", *(flag.name for flag in self.flags)} if self.movable else set()
        own = {"modbus": {"word_order"}, "snmp": {"user", "version"}, "mqtt": set()}[self.protocol]
        address, options = split_options(written, scales | moves | own)
        for name in _inverted(options) - moves:
            raise ValueError(f'inverted: unknown contact "{name}". {suggest(name, moves)}')
        if options.get("version", "1") not in ("1", "2", "2c"):
            raise ValueError("version is 1 or 2c. For version 3, give user=NAME")
        self.adapted(options)
        if self.protocol == "mqtt":
            if not address or set(address) & set("+#"):
                raise ValueError("give genmon's root topic, such as generator")
            return Source(address.rstrip("/"), f"MQTT topic {address}", options)
        if self.protocol == "snmp":
            agent = read_host_port(address if ":" in address else f"{address}:161")
            return Source(str(agent), str(agent), options, agent=agent)
        endpoint, unit, rest = modbus.read_address(address)
        if rest:
            raise ValueError("end with /UNIT")
        return Source(f"{endpoint}/{unit}", str(endpoint), options, unit=(endpoint, unit))

    def read_address(self, written: str) -> str:
        return self.source(written).address

    def adapted(self, options: dict[str, str]) -> "Profile":
        """This profile, as one device's options change it."""
        values = self.model_dump()
        try:
            for point in values["points"].values():
                point["scale"] *= float(options.get(point["scale_option"], 1))
            for flag in values["flags"] if self.movable else ():
                moved = options.get(flag["name"], str(flag["at"][0]))
                flag["at"] = [] if moved == "off" else [int(moved)]
                flag["when"] = [0] if flag["name"] in _inverted(options) else []
            values["flags"] = [flag for flag in values["flags"] if flag["at"]]
            values["word_order"] = options.get("word_order", self.word_order).replace("-", " ")
            return Profile.model_validate(values) if options else self
        except ValueError:
            raise ValueError(f"an option has a value that cannot be used: {options}") from None


def _inverted(options: dict[str, str]) -> set[str]:
    return set(options.get("inverted", "").lower().replace(",", " ").split())


def load_profiles(site_folder: Path) -> dict[str, Profile]:
    return load_folders(Profile, Path(__file__).parent / "makes", site_folder / "profiles" / "power")
