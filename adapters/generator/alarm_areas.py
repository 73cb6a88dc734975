"""Reading the places where a device reports its alarms. What is not declared normal there is a fault."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from adapters.generator.meanings import Meaning, read_meaning
from adapters.generator.profiles import FACTS, AlarmArea

Code = int | str

# Each of these says more than "shutdown" does, so it stands in for that.
_STOPS = ("emergency_stop", "failed_to_start")
# What can explain a summary, worst first. Any fault can explain a summary that is not listed.
_EXPLAINED_BY = {"shutdown": ("shutdown", *_STOPS), "cannot_tell": ("ups_off", "on_battery")}
_LONGEST_WORDS = 120


class Report(NamedTuple):
    flag: str
    text: str
    summary: bool = False
    # The profile has no name for it, so its text gives the raw place and value.
    unnamed: bool = False
    # A working device shows this for a while too, as when genmon has not yet sent every topic.
    may_pass: bool = False


def reports(area: AlarmArea, at: int | str, value: Code) -> Iterator[Report]:
    """What one value, read at one of the area's addresses, reports."""
    if fields := area.fields.get(str(at)):
        yield from _field_reports(area, at, value, fields)
    elif isinstance(value, int):
        code = (value & area.mask) // (area.mask & -area.mask) if area.mask else value
        yield from _code_reports(area, str(code), f"{at} = {value}")
    else:
        for words in filter(None, map(str.strip, value.split(",") if area.split else [value])):
            code_words = words.removeprefix(area.prefix).removesuffix(".0") if area.prefix else words
            yield from _code_reports(area, code_words, words[:_LONGEST_WORDS], own_words=not area.walk)


def _lookup(area: AlarmArea, code: str) -> Meaning | None:
    written = area.codes.get(code)
    if written is None:
        matching = (text for wanted, text in area.codes.items() if fnmatchcase(code.lower(), wanted.lower()))
        written = next(matching, None)
    return None if written is None else read_meaning(written)


def _code_reports(area: AlarmArea, code: str, raw: str, own_words: bool = False) -> Iterator[Report]:
    known = _lookup(area, code)
    meaning = known or read_meaning(area.otherwise)
    if known:
        text = known.text or (raw if own_words else "")
    else:
        text = f"{meaning.text} ({raw})" if meaning.text else raw if own_words else f"Unnamed alarm ({raw})"
    for flag in meaning.flags:
        yield Report(flag, text, meaning.summary, unnamed=not known)


def _split(value: Code, count: int) -> Sequence[Code] | None:
    """A register's fields from its highest bits down, or a text's characters. None if it is neither."""
    if isinstance(value, str):
        return value.ljust(count, "0") if value.isdecimal() else None
    if 16 % count or not -0x8000 <= value <= 0xFFFF:
        return None
    width = 16 // count
    return [value >> shift & (1 << width) - 1 for shift in range(16 - width, -1, -width)]


def _field_reports(area: AlarmArea, at: int | str, value: Code, fields: list[str]) -> Iterator[Report]:
    codes = _split(value, len(fields))
    if codes is None:
        yield Report("cannot_tell", f"Its alarms at {at} are not understood", unnamed=True)
        return
    for n, code in enumerate(codes):
        level = _lookup(area, str(code)) if area.codes else Meaning(normal=not int(code))
        if (level and level.normal) or (field := read_meaning(fields[n] if n < len(fields) else "")).normal:
            continue
        severity = (level and level.flags) or (() if field.flags else read_meaning(area.otherwise).flags)
        if field.flags:
            severity = () if field.flags[0] in _STOPS else tuple(f for f in severity if f != "warning")
        unnamed = not (level and (field.flags or field.text))
        place = f"{at} = 0x{value:04X}" if isinstance(value, int) else f"{at}, flag {n + 1}"
        text = f"{field.text or 'Unnamed alarm'} ({place})" if unnamed else field.text
        for flag in (*field.flags, *severity):
            yield Report(flag, text, field.summary, unnamed)


def resolve_summaries(found: Sequence[Report], faults: Sequence[str]) -> Iterator[Report]:
    """Leaves out each summary that one of `faults` explains. A raw code joins the fault that it is about."""
    worst_first = sorted(faults, key=lambda name: name not in _EXPLAINED_BY["shutdown"])
    for report in found:
        causes = [name for name in _EXPLAINED_BY.get(report.flag, worst_first) if name in faults]
        if not (report.summary and causes) or report.flag in FACTS:
            yield report
        elif report.unnamed:
            yield report._replace(flag=causes[0])
