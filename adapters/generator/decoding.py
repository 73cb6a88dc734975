"""From the raw values that a device gave, to readings, states and flags. Nothing here does I/O."""

import math
import re
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from adapters.generator.alarm_areas import Report, reports, resolve_summaries
from adapters.generator.meanings import read_meaning
from adapters.generator.profiles import FACTS, UNKNOWN, AlarmArea, Coded, Flag, Place, Point, Profile
from adapters.generator.quantities import CONVERSIONS, QUANTITIES

Raw = float | str | None
# For each of a place's addresses, or for a walk each row, what was read.
Lookup = Callable[[Place], list[Raw]]

_FORMATS = {"u16": "H", "s16": "h", "u32": "I", "s32": "i", "f32": "f"}
_TOPS = {"u16": 0xFFFF, "s16": 0x7FFF, "u32": 0xFFFFFFFF, "s32": 0x7FFFFFFF}
# A working device does not read zero for these and for everything else at once.
_NEVER_ZERO = {"battery_v", "coolant_c", "charge_pct"}
_ABOUT_READING = ("cannot_tell", "link_unwatched")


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
    # Each phase's volts, or None for one with no good reading.
    utility_phases: list[float | None] = field(default_factory=list)
    output_phases: list[float | None] = field(default_factory=list)
    # Flags that are on only for a value with no name, or for the lack of a value. Either may be a glitch.
    unconfirmed: set[str] = field(default_factory=set)
    # Of those, the ones that a working device can show for a while.
    may_pass: set[str] = field(default_factory=set)
    # Flags that may be on unseen, because a place that reports them could not be read.
    unread: set[str] = field(default_factory=set)

    def number(self, name: str) -> float | None:
        return self.values[name].number if name in self.values else None

    def flag(self, name: str) -> bool | None:
        if self.flags.get(name):
            return True
        return False if name in self.flags and name not in self.unread else None


def from_words(words: list[int], kind: str, profile: Profile) -> float | None:
    ordered = words if profile.word_order == "high first" else words[::-1]
    (value,) = struct.unpack(f">{_FORMATS[kind]}", struct.pack(f">{len(words)}H", *ordered))
    return value if math.isfinite(value) else None


def decode(profile: Profile, lookup: Lookup) -> Observation:
    if _is_blank(profile, lookup):
        nothing = dict.fromkeys(profile.points, Value(None, "unavailable"))
        why = "It answers only zeros. Check its gateway, unit and profile"
        return Observation(nothing, flags={"cannot_tell": [why]}, unconfirmed={"cannot_tell"})
    seen = Observation(flags={"cannot_tell": []})
    for name, point in profile.points.items():
        seen.values[name] = _point(name, point, lookup(point), profile)
    if utility := profile.points.get("utility_v"):
        each = _phases("utility_v", profile.utility_phases, profile, lookup)
        seen.utility_phases = each if any(each) else _phases("utility_v", utility, profile, lookup)
    seen.output_phases = _phases("output_v", profile.points.get("output_v"), profile, lookup)
    found = [*_flag_reports(profile, lookup, seen)]
    for area in profile.alarms:
        found += _area_reports(area, profile, lookup, seen)
    found += _uncounted_rows(profile, lookup, found)
    found += _state_reports(profile, lookup, seen)
    found += _nonsense(profile, seen)
    faults = [r.flag for r in found if not r.summary and r.flag not in (*FACTS, *_ABOUT_READING)]
    found = list(resolve_summaries(found, faults))
    for report in found:
        seen.flags.setdefault(report.flag, []).append(report.text)
    seen.unconfirmed = {r.flag for r in found if r.unnamed} - {r.flag for r in found if not r.unnamed}
    seen.may_pass = {r.flag for r in found if r.may_pass} - {r.flag for r in found if not r.may_pass}
    return seen


def _phases(name: str, point: Point | None, profile: Profile, lookup: Lookup) -> list[float | None]:
    if not point:
        return []
    # A list of topics has those of every controller family, so one that is absent is no phase.
    raws = [raw for raw in lookup(point) if raw is not None or profile.protocol != "mqtt"]
    return [_point(name, point, [raw], profile).number for raw in raws]


def _is_blank(profile: Profile, lookup: Lookup) -> bool:
    """A gateway that has lost its device may answer zero for everything."""
    if profile.protocol == "mqtt" or not _NEVER_ZERO & profile.points.keys():
        return False
    raws = (raw for place in profile.places for raw in lookup(place))
    return not any(raws) and any(0 in lookup(point) for point in profile.points.values())


def _nonsense(profile: Profile, seen: Observation) -> Iterator[Report]:
    qualities = [value.quality for value in seen.values.values()]
    mostly_junk = qualities.count("implausible") >= 3 or "good" not in qualities
    if profile.protocol == "modbus" and _NEVER_ZERO & profile.points.keys() and mostly_junk:
        yield Report("cannot_tell", "Its readings make no sense. Check its profile and unit", unnamed=True)


def _unread(profile: Profile, flag: str, text: str, places: Iterable[int | str]) -> Report:
    first, *rest = places
    by_topic = profile.protocol == "mqtt"
    more = f" and {len(rest)} more" if rest and not by_topic else ""
    return Report(flag, f"{text} ({first}{more})", unnamed=True, may_pass=by_topic)


def decode_flag(profile: Profile, flag: Flag, lookup: Lookup) -> bool | None:
    """None if it could not be read."""
    codes = [
        code
        for raw in lookup(flag)
        if (code := _code(flag, raw)) is not None and not _is_sentinel(flag, raw, profile)
    ]
    return any(_is_on(flag, code) for code in codes) if codes else None


def _flag_reports(profile: Profile, lookup: Lookup, seen: Observation) -> Iterator[Report]:
    unread: list[Flag] = []
    for flag in profile.flags:
        on = decode_flag(profile, flag, lookup)
        # genmon sends an empty list of relays when none is on.
        if on is not None or flag.walk or (flag.name in FACTS and "" in lookup(flag)):
            seen.flags.setdefault(flag.name, [])
        elif not flag.optional and (flag.name not in FACTS or profile.protocol == "modbus"):
            unread.append(flag)
        if on:
            yield Report(flag.name, flag.text)
    # Many cards lack some values, so that matters only when no other flag has the same name.
    unread = [
        flag
        for flag in unread
        if flag.name not in seen.flags or (profile.protocol == "modbus" and None in lookup(flag))
    ]
    if unread:
        seen.unread |= {flag.name for flag in unread}
        places = dict.fromkeys(flag.at[0] for flag in unread)
        yield _unread(profile, "cannot_tell", "Its alarms cannot be read", places)


def _area_reports(area: AlarmArea, profile: Profile, lookup: Lookup, seen: Observation) -> Iterator[Report]:
    raws = lookup(area)
    # Where fields have codes, one register of sentinels is only several alarms that are not fitted.
    if not (area.fields and area.codes) or all(_is_sentinel(area, raw, profile) for raw in raws):
        raws = [None if _is_sentinel(area, raw, profile) else raw for raw in raws]
    places = [area.at[0]] * len(raws) if area.walk else area.at
    values = [(at, raw) for at, raw in zip(places, raws, strict=True) if raw not in (None, "")]
    for at, raw in values:
        yield from reports(area, at, raw if isinstance(raw, str) else int(raw or 0))
    # A list of topics has those of every controller family, and one of them is enough.
    complete = area.walk or (values and profile.protocol == "mqtt")
    missing = [] if complete else [at for at in _fitted(area, lookup) if at not in dict(values)]
    absent = read_meaning(area.absent)
    if missing and not absent.normal:
        seen.unread |= area.flag_names - {*absent.flags, "cannot_tell"}
        yield from (_unread(profile, name, absent.text, missing) for name in absent.flags)
    for name in area.flag_names if values or area.walk else area.flag_names - {*FACTS, "on_battery"}:
        seen.flags.setdefault(name, [])


def _count(area: AlarmArea, lookup: Lookup) -> int:
    found = _number(lookup(area.counted_by)[0]) if area.counted_by else None
    return max(0, int(found[0])) if found else 0


def _fitted(area: AlarmArea, lookup: Lookup) -> list[int | str]:
    """A smaller model has fewer alarms, and may refuse the registers after its last."""
    if not (area.fields and (count := _count(area, lookup))):
        return area.at
    return area.at[: math.ceil(count / len(area.fields[str(area.at[0])]))]


def _uncounted_rows(profile: Profile, lookup: Lookup, found: list[Report]) -> list[Report]:
    """Some cards count their alarms and do not list them. A self-test and being on battery each count."""
    known = len({report.flag for report in found} & {"self_test", "on_battery"})
    return [
        Report(name, f"It counts {count} active alarms, and names {rows or 'none'}", unnamed=True)
        for area in profile.alarms
        if area.walk
        and (count := _count(area, lookup)) > ((rows := sum(r is not None for r in lookup(area))) or known)
        for name in read_meaning(area.otherwise).flags
    ]


def _state_reports(profile: Profile, lookup: Lookup, seen: Observation) -> Iterator[Report]:
    turning_known = "running" in seen.flags or seen.number("rpm") is not None
    for name, coded in (("mode", profile.mode), ("engine", profile.engine)):
        if not coded:
            continue
        label = "Its switch position" if name == "mode" else "Its engine state"
        usable = [(at, raw) for at, raw in zip(coded.at, lookup(coded), strict=False) if raw is not None]
        at, raw = usable[0] if usable else (coded.at[0], None)
        code = None if _is_sentinel(coded, raw, profile) else _code(coded, raw)
        state = None if code is None else _meaning(coded, code)
        setattr(seen, name, None if state == UNKNOWN else state)
        seen.junk |= coded.strict and code is not None and state is None
        flag = "warning" if name == "engine" and turning_known else "cannot_tell"
        seen.flags.setdefault(flag, [])
        if code is not None and state is None:
            # A profile with no alarm areas may leave out the states that an engine starts and stops through.
            passing = name == "engine" and not profile.alarms
            text = f"{label} is not understood ({at} = {str(raw)[:80]})"
            yield Report(flag, text, unnamed=True, may_pass=passing)
        elif flag == "cannot_tell" and (code is None or (name == "engine" and state == UNKNOWN)):
            yield _unread(profile, flag, f"{label} cannot be read", [at])
    gives_running = "rpm" in profile.points or any(flag.name == "running" for flag in profile.flags)
    if gives_running and not (profile.engine or turning_known):
        yield Report("cannot_tell", "Whether its engine is running cannot be read", unnamed=True)


def _is_sentinel(place: Place, raw: Raw, profile: Profile) -> bool:
    """Modbus keeps its codes for "no reading" at the top of each type. SNMP cards say -1."""
    if raw is None or isinstance(raw, str):
        return False
    if profile.protocol == "snmp":
        return raw < 0
    return raw > _TOPS.get(place.type, math.inf) - profile.sentinels


def _point(name: str, point: Point, raws: list[Raw], profile: Profile) -> Value:
    """Of several phases, the highest, since an unused one reads zero."""
    known = [found for raw in raws if (found := _number(raw)) and not _is_sentinel(point, raw, profile)]
    if not known:
        return Value(None, "unavailable")
    numbers = [CONVERSIONS[unit or point.unit](number * point.scale) for number, unit in known]
    # A meter with nothing to measure, as on a dead battery, can read a little below zero. That is not junk.
    numbers = [0 if name.endswith("_v") and -1 < number < 0 else number for number in numbers]
    low, high = point.range or (QUANTITIES[name].low, QUANTITIES[name].high)
    if not all(low <= number <= high for number in numbers):
        return Value(None, "implausible")
    return Value(round(max(numbers), 3), "good")


def _number(raw: Raw) -> tuple[float, str] | None:
    """With the unit, where text gives one that needs converting."""
    if not isinstance(raw, str):
        # An SNMP agent can send an integer too long for a float.
        return None if raw is None else (max(-1e30, min(raw, 1e30)), "")
    found = re.fullmatch(r"\s*(-?\d{1,12}(?:\.\d+)?)\s*°?([A-Za-z%]*)(?: RMS)?\s*", raw, re.ASCII)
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
