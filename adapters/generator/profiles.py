"""The form of a generator's or UPS's profile. The files in `makes/` are examples.

Addresses count from 0. Points take their names from quantities.py. A meaning is written "normal: REASON", or
as conditions with an optional text, such as "shutdown: Overspeed". With "else" before it, it counts only when
no more exact alarm explains it. It may also state one of `FACTS`.

Prefer `[[alarms]]` to `flags`, which see only the values that they list. A code of `mode` or `engine` that is
not listed is a trouble. In a profile with no `[[alarms]]`, such an engine state must first last two minutes.
"""

import re
from collections.abc import Callable, Collection
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from adapters.generator.meanings import read_meaning
from adapters.generator.quantities import CONVERSIONS, QUANTITIES
from adapters.polling.settings import split_options
from adapters.transports import modbus
from alarmd.helpers.errors import suggest
from alarmd.plugins import installed
from alarmd.sections import HostPort, Section, as_list, load_folders, read_host_port

MODES = ("auto", "manual", "off", "test")
ENGINES = ("stopped", "starting", "running", "exercising", "cooling")
# Flags that say what the device is doing. Any other flag is a trouble's name.
FACTS = ("running", "loaded", "self_test", "card_alone", "input_bad")
# In `means`, a code that is known to say nothing of the state.
UNKNOWN = "unknown"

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


def _checked_meaning(written: str) -> str:
    for name in read_meaning(written).flags:
        if name not in (names := _flag_names()):
            raise ValueError(f'unknown name "{name}". {suggest(name, ["normal", *names])}')
    return written


WrittenMeaning = Annotated[str, AfterValidator(_checked_meaning)]


class Place(Section):
    """Where a value is. A Modbus address, an OID or an MQTT topic; or a list of them, one for each phase."""

    at: Annotated[
        list[Register | str],
        Field(min_length=1),
        BeforeValidator(as_list),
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
    # The first answer with a code that is not listed is taken for junk, and none of it is used.
    strict: bool = False


class Flag(Place):
    name: Annotated[str, _one_of(_flag_names)]
    mask: Annotated[int, Field(gt=0)] | None = None
    # On with one of these values; or with any but those in `unless`; or else with any but 0.
    when: list[int | str] = []
    unless: list[int | str] = []
    text: str = ""
    # Not every model has it, so being unable to read it is no fault.
    optional: bool = False


class Gate(Section):
    """MQTT topics, and what they say while an alarm is on."""

    at: Annotated[list[str], BeforeValidator(as_list)]
    when: list[str]


class AlarmArea(Place):
    """Where a device reports alarms. Each value there is declared normal, with a reason, or is a fault."""

    mask: Annotated[int, Field(gt=0)] | None = None
    # By code, or by a pattern such as "*alarm*".
    # With `fields`, these are the codes of every field, and without any only 0 is normal.
    codes: dict[str, WrittenMeaning] = {}
    # By address, what each equal part of it means, from the highest bits down.
    fields: dict[str, Annotated[list[WrittenMeaning], BeforeValidator(as_list)]] = {}
    # What any other value means, and what it means when the place cannot be read.
    otherwise: WrittenMeaning = "warning"
    absent: WrittenMeaning = "cannot_tell: Its alarms cannot be read"
    # Where the device says how many fields it has, or how many rows its table should have.
    counted_by: Place | None = None
    # For OIDs: what every code starts with.
    prefix: str = ""
    # For MQTT. `split`: the text is a list of alarms. `transient`: the topic is sent only while the alarm
    # is on. `lasts_while`: other topics say whether it is still on.
    split: bool = False
    transient: bool = False
    lasts_while: Gate | None = None

    @model_validator(mode="before")
    @classmethod
    def _at_its_fields(cls, values: Any) -> Any:
        fields = values.get("fields") if isinstance(values, dict) else None
        if not (fields and isinstance(fields, dict)):
            return values
        return values | {"at": [int(at) if at.isdecimal() else at for at in fields]}

    @model_validator(mode="after")
    def _never_silent(self) -> Self:
        if not (self.codes or self.fields):
            raise ValueError("give codes or fields, to say what is normal there")
        if not set(read_meaning(self.otherwise).flags) - set(FACTS):
            raise ValueError("otherwise must name a trouble, since what is not understood is never normal")
        for written in (*self.codes.values(), self.absent):
            if not ((meaning := read_meaning(written)).flags or meaning.normal):
                raise ValueError(f'"{written}" needs a trouble before it, as in "warning: {written}"')
        for at, fields in self.fields.items():
            if not fields or (at.isdecimal() and 16 % len(fields)):
                raise ValueError(f"fields.{at}: a register has 1, 2, 4, 8 or 16 fields")
        return self

    @cached_property
    def flag_names(self) -> frozenset[str]:
        fields = (field for listed in self.fields.values() for field in listed)
        written = (*self.codes.values(), *fields, self.otherwise, self.absent)
        return frozenset(name for each in written for name in read_meaning(each).flags)


class Source(NamedTuple):
    """A device's `source`, read."""

    address: str
    gateway: str
    options: dict[str, str]
    unit: tuple[modbus.Endpoint, int] | None = None
    agent: HostPort | None = None


class Profile(Section):
    # Where the map came from, which `alarmd probe` prints.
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
    alarms: list[AlarmArea] = []
    # For a controller that measures between two legs, where one lost leg reads like a good 120 V supply.
    lowest_nominal_v: Annotated[float, Field(ge=0, le=600)] = 0
    # For a controller that gives each phase as well as one figure, which is then its `utility_v`.
    utility_phases: Point | None = None

    @property
    def has_engine(self) -> bool:
        return self.protocol != "snmp" or bool(self.engine)

    @property
    def places(self) -> list[Place]:
        counts = (area.counted_by for area in self.alarms)
        others = filter(None, (self.mode, self.engine, self.utility_phases, *counts))
        return [*self.points.values(), *others, *self.flags, *self.alarms]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, coded, known in (("mode", self.mode, MODES), ("engine", self.engine, ENGINES)):
            for word in set(coded.means.values() if coded else ()) - {*known, UNKNOWN}:
                raise ValueError(f'{key}.means: unknown state "{word}". {suggest(word, known)}')
        for at in (at for place in self.places for at in place.at):
            is_oid = isinstance(at, str) and at.replace(".", "").isdecimal()
            if not {"modbus": isinstance(at, int), "snmp": is_oid, "mqtt": isinstance(at, str)}[
                self.protocol
            ]:
                raise ValueError(f'at: "{at}" is not an address for {self.protocol}')
        if not self.places:
            raise ValueError("it reads nothing. Give points, mode, engine, flags or alarms")
        return self

    def source(self, written: str) -> Source:
        scales = {point.scale_option for point in self.points.values()} - {""}
        moves = {"inverted", *(flag.name for flag in self.flags)} if self.movable else set()
        own = {"modbus": {"word_order"}, "snmp": {"user", "version"}, "mqtt": set()}[self.protocol]
        service = {"nominal_v", "phases"} if "utility_v" in self.points else set()
        battery = {"battery_v"} if "battery_v" in self.points and self.has_engine else set()
        unfitted = {"without"} if self.points else set()
        address, options = split_options(written, scales | moves | own | service | battery | unfitted)
        for name in _names(options, "without") - self.points.keys():
            raise ValueError(f'without: unknown reading "{name}". {suggest(name, self.points)}')
        if options.get("phases", "1") not in ("1", "2", "3"):
            raise ValueError("phases is 1, 2 or 3: how many of the utility's voltages the device measures")
        if options.get("battery_v", "12") not in ("12", "24"):
            raise ValueError("battery_v is 12 or 24: the starting battery's nominal volts")
        volts = options.get("nominal_v", "120")
        if not (re.fullmatch(r"\d{2,3}(\.\d+)?", volts, re.ASCII) and 24 <= float(volts) <= 700):
            raise ValueError(
                "nominal_v is the utility's usual volts as the device measures them, such as 277"
            )
        for name in _names(options, "inverted") - moves:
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
            for name in _names(options, "without"):
                values["points"].pop(name, None)
            for flag in values["flags"] if self.movable else ():
                moved = options.get(flag["name"], str(flag["at"][0]))
                flag["at"] = [] if moved == "off" else [int(moved)]
                flag["when"] = [0] if flag["name"] in _names(options, "inverted") else []
            values["flags"] = [flag for flag in values["flags"] if flag["at"]]
            values["word_order"] = options.get("word_order", self.word_order).replace("-", " ")
            return Profile.model_validate(values) if options else self
        except ValueError:
            raise ValueError(f"an option has a value that cannot be used: {options}") from None


def _names(options: dict[str, str], key: str) -> set[str]:
    return set(options.get(key, "").lower().replace(",", " ").split())


def load_profiles(site_folder: Path) -> dict[str, Profile]:
    return load_folders(Profile, Path(__file__).parent / "makes", site_folder / "profiles" / "power")
