"""From the raw values that a device gave, to readings, states and flags. Nothing here does I/O."""

import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from adapters.generator.profiles import Coded, Flag, Place, Point, Profile
from adapters.generator.quantities import CONVERSIONS, QUANTITIES

Raw = float | str | None
# For each of a place's addresses, or for a walk each row, what was read.
Lookup = Callable[[Place], list[Raw]]

_FORMATS = {"u16": "H", "s16": "h", "u32": "I", "s32": "i", "f32": "f"}
_TOPS = {"u16": 0xFFFF, "s16": 0x7FFF, "u32": 0xFFFFFFFF, "s32": 0x7FFFFFFF}


class Value(NamedTuple):
    # Only ever a number when the quality is "good". Otherwise "unavailable" or "implausible".
    number: float | None
    quality: str


@dataclass
class Observation:
    values: dict[str, Value] = field(default_factory=dict)
    mode: str | None = None
    engine: str | None = None
    # By name, the texts of the flags that are on. A flag that could not be read is absent.
    flags: dict[str, list[str]] = field(default_factory=dict)
    junk: bool = False

    def number(self, name: str) -> float | None:
        return self.values[name].number if name in self.values else None

    def flag(self, name: str) -> bool | None:
        return bool(self.flags[name]) if name in self.flags else None


def from_words(words: list[int], kind: str, profile: Profile) -> float | None:
    ordered = words if profile.word_order == "high first" else words[::-1]
    (value,) = struct.unpack(f">{_FORMATS[kind]}", struct.pack(f">{len(words)}H", *ordered))
    return value if math.isfinite(value) else None


def decode(profile: Profile, lookup: Lookup) -> Observation:
    seen = Observation(
        {name: _point(name, point, lookup(point), profile) for name, point in profile.points.items()}
    )
    for name, coded in (("mode", profile.mode), ("engine", profile.engine)):
        if coded and (code := _code(coded, lookup(coded)[0])) is not None:
            setattr(seen, name, state := _meaning(coded, code))
            seen.junk |= coded.strict and state is None
    for flag in profile.flags:
        codes = [
            code
            for raw in lookup(flag)
            if (code := _code(flag, raw)) is not None and not _is_sentinel(flag, raw, profile)
        ]
        if not codes and not flag.walk:
            continue
        texts = seen.flags.setdefault(flag.name, [])
        if any(_is_on(flag, code) for code in codes):
            texts.append(flag.text)
    return seen


def _is_sentinel(place: Place, raw: Raw, profile: Profile) -> bool:
    """Modbus keeps its codes for "no reading" at the top of each type. SNMP cards say -1."""
    if raw is None or isinstance(raw, str):
        return False
    if profile.protocol == "snmp":
        return raw < 0
    return raw > _TOPS.get(place.type, math.inf) - profile.sentinels


def _point(name: str, point: Point, raws: list[Raw], profile: Profile) -> Value:
    """Of several phases, the highest. An unused phase reads zero, so only losing them all is an outage."""
    known = [found for raw in raws if (found := _number(raw)) and not _is_sentinel(point, raw, profile)]
    if not known:
        return Value(None, "unavailable")
    numbers = [CONVERSIONS[unit or point.unit](number * point.scale) for number, unit in known]
    low, high = point.range or (QUANTITIES[name].low, QUANTITIES[name].high)
    if not all(low <= number <= high for number in numbers):
        return Value(None, "implausible")
    return Value(round(max(numbers), 3), "good")


def _number(raw: Raw) -> tuple[float, str] | None:
    """With the unit, where text gives one that needs converting."""
    if not isinstance(raw, str):
        # An SNMP agent can send an integer too long for a float.
        return None if raw is None else (max(-1e30, min(raw, 1e30)), "")
    found = re.fullmatch(r"\s*(-?\d{1,12}(?:\.\d+)?)\s*°?([A-Za-z%]*)\s*", raw, re.ASCII)
    return (
        (float(found[1]), {"F": "F", "psi": "psi", "PSI": "psi", "W": "W"}.get(found[2], ""))
        if found
        else None
    )


def _code(place: Coded | Flag, raw: Raw) -> int | str | None:
    if raw is None or isinstance(raw, str):
        return (raw or "").strip().lower() or None
    # Shifted down, so that a profile gives a field's own codes.
    return (int(raw) & place.mask) // (place.mask & -place.mask) if place.mask else int(raw)


def _matches(wanted: int | str, code: int | str) -> bool:
    """Words match by pattern, since genmon's vary with the controller."""
    return wanted == code if isinstance(wanted, int) else fnmatchcase(str(code), wanted.lower())


def _meaning(coded: Coded, code: int | str) -> str | None:
    return next((state for wanted, state in coded.means.items() if _matches(wanted, code)), None)


def _is_on(flag: Flag, code: int | str) -> bool:
    if flag.when:
        return any(_matches(wanted, code) for wanted in flag.when)
    return not any(_matches(wanted, code) for wanted in flag.unless or [0])
