"""Reading one MQTT message by its profile."""

import json
import math
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from msgspec.structs import replace

from adapters.panic import lorawan
from adapters.panic.button_memory import ButtonMemory
from adapters.panic.button_profiles import Gauge, Rule, Topic
from adapters.panic.conditions import EMERGENCIES
from adapters.panic.lone_endings import lone_ending
from adapters.panic.unexplained import Path, is_blank, maybe_pressed, unexplained_change, unexplained_fields
from adapters.transports.mqtt import LARGEST_PAYLOAD, Publication
from alarmd.signals import Key, Mark, Signal, new_id

# A sender's counter starts again when it restarts, so it proves a repeat only for a while.
ID_SECONDS = 300
TRAILING_SECONDS = 3
REDELIVERY_SECONDS = 7 * 86400

_ABSENT = object()


class Route(NamedTuple):
    profile: str
    topic: Topic
    # As in the inventory's source, without the profile.
    address: str
    listed: bool = True
    # Of a device with several buttons, those that are listed. "" stands for them all.
    parts: frozenset[str] = frozenset({""})


class _Item(NamedTuple):
    """What a message says of one button."""

    part: str
    fields: Any
    path: Path


def read_publication(
    message: Publication, route: Route, unlisted_presses: str = "trouble", memory: ButtonMemory | None = None
) -> list[Signal]:
    """Raises ValueError, with a reason for the card, if the payload cannot be read."""
    payload, identity = _payload(message, route)
    topic, base, memory = route.topic, _base(message, route), memory or ButtonMemory()
    signals: list[Signal] = []
    explained: set[Path] = {_path(gauge.field) for gauge in topic.gauges}
    for rule in topic.rules:
        for item in _items(payload, topic, rule):
            about = _part_of(base, item.part)
            listed = route.listed and bool(route.parts & {"", item.part})
            if topic.quiet_parts.match(item.part) or not listed:
                explained.add(item.path)
            if topic.quiet_parts.match(item.part) or (rule.listed_only and not listed):
                continue
            explained.update(item.path + _path(field) for field in _fields_read(rule, topic, item.fields))
            presses = "alarm" if listed else unlisted_presses
            found = list(_apply(rule, item.fields, about, identity, presses, memory if listed else None))
            if listed and (rule.ends or rule.lone_blank):
                found += lone_ending(rule, _read(rule, item.fields)[1], item.fields, about, message, memory)
            signals += found if listed else [s for s in found if _matters_unlisted(s)]
    if route.listed:
        signals = memory.without_twins(signals, message)
        readings = {
            g.reading: _number(payload, g) for g in topic.gauges if _get(payload, g.field) is not _ABSENT
        }
        others = unexplained_fields(payload, explained, topic)
        nameless = topic.strict and not (signals or _has_a_field(payload, topic))
        if nameless and (others or not payload or (topic.housekeeping is None and not readings)):
            raise ValueError("Its message has no field that its profile knows.")
        # What the whole device says is about each of its buttons that is listed.
        for whole in [_part_of(base, part) for part in sorted(route.parts)]:
            signals += [s for g in topic.gauges for s in _battery(g, readings.get(g.reading), whole)]
            # "Offline" comes from the broker, so it does not show that the device is alive.
            if readings or not (topic.text or any(s.address == whole.address for s in signals)):
                low_at = {g.reading: g.low_battery_at for g in topic.gauges if g.low_battery_at is not None}
                signals.append(replace(whole, readings=readings, low_at=low_at))
            if topic.housekeeping is not None:
                sounds = any(memory.is_news(s) for s in signals) or memory.just_pressed(whole.origin)
                signals += unexplained_change(
                    others, whole, topic, memory, sounds, _is_routine(payload, topic)
                )
        signals = _without_contradictions(signals)
        memory.remember(signals)
    return [identified(signal, message, n) for n, signal in enumerate(signals)]


def unreadable(message: Publication, route: Route, reason: str) -> list[Signal]:
    """A listed button's message that could not be read at all."""
    base = replace(_base(message, route), place=message.topic, routine=False, detail=reason)
    wholes = [_part_of(base, part) for part in sorted(route.parts)]
    if route.topic.has_presses:
        return [identified(maybe_pressed(whole, reason), message, 0) for whole in wholes]
    return [replace(whole, condition="bad_input", id=new_id()) for whole in wholes]


# A keypad reports the code that was typed, and anyone who can see the desk can read a stored message.
_KEYPAD_CODE = re.compile(rb'("action_code"\s*:\s*)(?:"[^"]+"|\d+)')


def _base(message: Publication, route: Route) -> Signal:
    return Signal(
        condition="check_in",
        feed="mqtt",
        address=f"feed:{message.topic}" if route.topic.gateway else f"{route.profile}:{route.address}",
        origin=f"{route.profile}:{route.address.partition('#')[0]}",
        place=route.topic.gateway or f"Unknown device: {route.address}",
        routine=True,
        flags=("retained",) if message.retained else (),
        raw=_KEYPAD_CODE.sub(rb'\1"hidden"', message.payload),
    )


def _part_of(base: Signal, part: str) -> Signal:
    return replace(base, address=f"{base.origin}#{part}", place=f"{base.place}, {part}") if part else base


def _matters_unlisted(signal: Signal) -> bool:
    """Its presses, and the counts and levels that tell one press from the next."""
    return signal.condition in (*EMERGENCIES, "unlisted_press") or (
        signal.routine and signal.mark is not None
    )


def _payload(message: Publication, route: Route) -> tuple[Any, str | None]:
    if len(message.payload) > LARGEST_PAYLOAD:
        raise ValueError(f"Its message is larger than {LARGEST_PAYLOAD // 1024} KB.")
    # One bad byte in a name must not cost the press beside it.
    text = message.payload.decode("utf-8-sig", errors="replace").strip(" \r\n\t\x00")
    if route.topic.text and not text.startswith("{"):
        return text, None
    try:
        payload = json.loads(text, strict=False, parse_int=_integer)
    except (ValueError, RecursionError):
        payload = None
    if not isinstance(payload, dict):
        raise ValueError("Its message is not a JSON object.")
    if not route.topic.lorawan:
        return payload, None
    uplink = lorawan.open_envelope(payload)
    return lorawan.DECODERS[route.topic.lorawan](uplink, route.listed), uplink.identity


def _integer(digits: str) -> int | str:
    """Python refuses a very long one, and that would cost the press beside it."""
    return int(digits) if len(digits) < 100 else digits


def _get(payload: Any, path: str) -> Any:
    for name in path.split(".") if path else ():
        payload = payload.get(name, _ABSENT) if isinstance(payload, dict) else _ABSENT
    return payload


def _has_a_field(payload: Any, topic: Topic) -> bool:
    return any(_get(payload, field) is not _ABSENT for rule in topic.rules for field in rule.fields)


def _word(value: Any) -> str:
    return "" if value is None or value is _ABSENT else str(value).strip().lower()


def _path(field: str) -> Path:
    return tuple(field.split(".")) if field else ()


def _is_routine(payload: Any, topic: Topic) -> bool:
    """Whether the message says in so many words that it is no press, as a heartbeat does."""
    return any(_read(rule, payload)[1] in (rule.ignore or ()) for rule in topic.rules)


def _items(payload: Any, topic: Topic, rule: Rule) -> list[_Item]:
    each = rule.each or topic.each
    if not each:
        return [_Item("", payload, ())]
    if "*" in each:
        parent, _, pattern = each.lower().rpartition(".")
        parent = each[: len(parent)]
        table = _get(payload, parent)
        keys = [key for key in table if fnmatchcase(key.lower(), pattern)] if isinstance(table, dict) else []
        return [_Item(key.lower(), table[key], (*_path(parent), key)) for key in keys]
    listed = _get(payload, each)
    items = enumerate(listed) if isinstance(listed, list) else ()
    # An event that does not say whose it is stays unexplained.
    named = [_Item(_word(_get(item, topic.part)), item, (*_path(each), n)) for n, item in items]
    return [item for item in named if item.part or topic.housekeeping is None or not topic.part]


def _read(rule: Rule, item: Any) -> tuple[str | None, str]:
    """The first of the rule's fields that says something, or else the first that is there, and its value."""
    present = [(name, value) for name in rule.fields if (value := _get(item, name)) is not _ABSENT]
    field, value = next(
        (pair for pair in present if not is_blank(pair[1])), present[0] if present else (None, "")
    )
    return field, _word(value)


def _fields_read(rule: Rule, topic: Topic, item: Any) -> Iterator[str]:
    """Those that the rule accounts for, by giving them a meaning or by raising a trouble itself."""
    field, value = _read(rule, item)
    if field is not None and (rule.ignore is not None or value in rule.means or value in rule.restores):
        yield from (name for name in rule.fields if _word(_get(item, name)) in (value, *(rule.ignore or ())))
    yield from filter(None, (rule.counter, rule.id, rule.active, topic.part))


def _apply(
    rule: Rule, item: Any, base: Signal, identity: str | None, presses: str, memory: ButtonMemory | None
) -> Iterator[Signal]:
    """There is a `memory` only for a listed button."""
    field, value = _read(rule, item)
    counted = _word(_get(item, rule.counter)) if rule.counter else value if rule.edge else ""
    if field is None and not counted:
        return
    mark = Mark(f"{base.address} {rule.counter or field}", counted) if counted else None
    condition = rule.means.get(value) or rule.restores.get(value)
    if memory and mark and rule.counter:
        # The count is zero after a restart, and the first that alarmd hears may be of any age.
        moved = memory.last(mark.name) not in (None, counted) and counted != "0"
        if memory.event_changed(mark, value, moved) and condition in EMERGENCIES:
            yield maybe_pressed(base, f'Its {field} became "{value[:60]}", though its count did not move.')
        if moved and not value:
            reason = f"Its count went to {counted[:20]} with no kind of press, as when it is held down."
            if rule.blank_means:
                yield replace(base, condition=rule.blank_means, detail=reason, routine=False, mark=mark)
            else:
                yield replace(maybe_pressed(base, reason), mark=mark)
            return
    if not condition:
        if value and rule.ignore is not None and value not in rule.ignore:
            reason = f'It sent {field or "the value"} "{value[:60]}", which its profile does not know.'
            yield replace(maybe_pressed(base, reason), mark=mark)
        elif mark:
            yield replace(base, mark=mark)
        return
    if memory and mark and rule.edge and not rule.counter and condition in EMERGENCIES:
        yield from memory.follow_level(base, mark, active=value in rule.means)
    active = value in rule.means and not (rule.active and _word(_get(item, rule.active)) in ("false", "0"))
    if not (active and condition in EMERGENCIES):
        yield replace(base, condition=condition, active=active, standing=True, mark=mark)
        return
    if presses != "alarm" and value not in rule.certain:
        if presses == "ignore":
            return
        condition = "unlisted_press"
    keys = []
    if identity := identity or (rule.id and _word(_get(item, rule.id))) or None:
        keys.append(Key.of("mqtt id", base.address, condition, identity, seconds=ID_SECONDS))
    if rule.trailing:
        keys.append(
            Key.of("mqtt press", base.address, seconds=TRAILING_SECONDS if value in rule.trailing else 0)
        )
    yield replace(base, condition=condition, routine=False, mark=mark, keys=tuple(keys))


def _number(payload: Any, gauge: Gauge) -> float | None:
    value = _get(payload, gauge.field)
    if isinstance(value, bool) or any(_get(payload, field) is True for field in gauge.unless):
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and number >= 0 else None


def _battery(gauge: Gauge, value: float | None, base: Signal) -> Iterator[Signal]:
    if value is None or gauge.low_battery_at is None:
        return
    low = value <= gauge.low_battery_at
    if low or value >= (gauge.good_at or gauge.low_battery_at):
        unit = " V" if gauge.reading.endswith("_v") else "%"
        yield replace(
            base, condition="low_battery", active=low, standing=True, detail=f"Battery {value:g}{unit}."
        )


def _without_contradictions(signals: list[Signal]) -> list[Signal]:
    """`battery_low: true` beside `battery: 100` is a low battery."""
    active = {(signal.address, signal.condition) for signal in signals if signal.active}
    return [s for s in signals if s.active or s.mark or (s.address, s.condition) not in active]


def identified(signal: Signal, message: Publication, n: int) -> Signal:
    """Gives each signal its own id, and each press what is needed to know it again."""
    signal = replace(signal, id=new_id())
    if signal.routine:
        return signal
    keys, content = list(signal.keys), (signal.address, signal.condition, message.payload, n)
    if message.packet_id:
        keys.append(
            Key.of(
                "mqtt packet", message.packet_id, *content, seconds=REDELIVERY_SECONDS * message.redelivered
            )
        )
    if not signal.mark:
        keys.append(Key.of("mqtt payload", *content, seconds=None if message.retained else 0))
    unknown_age = message.retained and signal.condition in EMERGENCIES
    doubt = "The broker had kept this press from earlier, so its age is unknown." if unknown_age else ""
    return replace(signal, keys=tuple(keys), doubt=doubt)
