"""What `alarmd probe` prints of a generator or UPS: each place, its raw value, and what that means."""

from collections.abc import Iterator

from adapters.generator.alarm_areas import reports
from adapters.generator.decoding import Lookup, Raw, decode, decode_flag
from adapters.generator.meanings import read_meaning
from adapters.generator.profiles import FACTS, AlarmArea, Place, Profile
from adapters.generator.quantities import written
from alarmd.helpers.text import first_few

Row = tuple[str, str, str]


def probe_rows(profile: Profile, lookup: Lookup) -> Iterator[Row]:
    def raw(place: Place) -> str:
        values = lookup(place)
        if place.walk:
            return f"{place.at[0]} = {', '.join(map(str, values)) or 'no rows'}"
        pairs = list(zip(place.at, values, strict=True))
        if profile.protocol == "mqtt":  # The topics of other controller families are of no interest.
            pairs = [pair for pair in pairs if pair[1] is not None] or pairs[:1]
        return f"{', '.join(str(at) for at, _ in pairs)} = {', '.join(_shown(v) for _, v in pairs)}"

    seen = decode(profile, lookup)
    for name, coded in (("mode", profile.mode), ("engine", profile.engine)):
        if coded:
            yield name, raw(coded), getattr(seen, name) or "unknown"
    for name, (number, quality) in seen.values.items():
        both = (
            dict.fromkeys(written(name, number, units) for units in ("metric", "us"))
            if number is not None
            else [quality]
        )
        yield name, raw(profile.points[name]), " = ".join(both)
    if profile.utility_phases and any(lookup(profile.utility_phases)):
        yield "utility_v", raw(profile.utility_phases), "each phase"
    for flag in profile.flags:
        read = flag.walk or any(value is not None for value in lookup(flag))
        on = decode_flag(profile, flag, lookup)
        yield flag.name, raw(flag), f"{'ON' if on else 'off' if read else 'NOT READ'} {flag.text}".strip()
    for area in profile.alarms:
        yield from _area_rows(area, lookup(area), profile.protocol == "mqtt")
    for name, texts in seen.flags.items():
        if texts and (name not in FACTS or name == "card_alone"):
            yield "TROUBLE", name, " ".join(f"{text}." for text in dict.fromkeys(texts) if text)
    yield "map", "", profile.sourced


def _shown(value: Raw) -> str:
    # A device's text must not be able to move the terminal's cursor.
    return "not read" if value is None else "".join(filter(str.isprintable, str(value)))


def _area_rows(area: AlarmArea, values: list[Raw], any_will_do: bool) -> Iterator[Row]:
    if area.walk and not values:
        yield "alarms", f"{area.at[0]} = no rows", "normal"
    pairs = list(zip(area.at * len(values) if area.walk else area.at, values, strict=False))
    normal = []
    for at, value in pairs:
        if value is None:
            continue
        found = list(reports(area, at, value if isinstance(value, str) else int(value)))
        said = (f"{'NOT UNDERSTOOD, so ' * r.unnamed}{r.flag} {r.text}".strip() for r in found)
        if found:
            yield "alarms", f"{at} = {_shown(value)}", _shown("; ".join(said))
        else:
            normal.append((at, value))
    if normal:
        (at, value), more = normal[0], len(normal) - 1
        yield "alarms", f"{at} and {more} more" if more else f"{at} = {_shown(value)}", "normal"
    missing = [str(at) for at, value in pairs if value is None]
    if missing and not (any_will_do and len(missing) < len(pairs)):
        absent = read_meaning(area.absent)
        why = f"absent: {absent.text}" if absent.normal else "NOT READ"
        yield "alarms", first_few(missing, 1), why
