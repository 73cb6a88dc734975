"""Reading one MQTT message by its profile."""

import json
import math
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from msgspec.structs import replace

from adapters.panic import lorawan
from adapters.panic.button_profiles import Gauge, Rule, Topic
from adapters.panic.conditions import EMERGENCIES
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


def read_publication(message: Publication, route: Route, unlisted_presses: str = "trouble") -> list[Signal]:
    """Raises ValueError, with a reason for the card, if the payload cannot be read."""
    payload, identity = _payload(message, route)
    origin = f"{route.profile}:{route.address.partition('#')[0]}"
    base = Signal(
        condition="check_in",
        feed="mqtt",
        address=f"feed:{message.topic}" if route.topic.gateway else f"{route.profile}:{route.address}",
        origin=origin,
        place=route.topic.gateway or f"Unknown device: {route.address}",
        routine=True,
        flags=("retained",) if message.retained else (),
        raw=message.payload,
    )
    signals: list[Signal] = []
    for part, item in _items(payload, route.topic):
        about = replace(base, address=f"{origin}#{part}", place=f"{base.place}, {part}") if part else base
        listed = route.listed and route.parts & {"", part}
        for rule in route.topic.rules:
            signals += _apply(rule, item, about, identity, "alarm" if listed else unlisted_presses)
    if not route.listed:
        signals = [s for s in signals if s.condition in (*EMERGENCIES, "unlisted_press") or s.mark]
    else:
        readings = {
            g.reading: _number(payload, g)
            for g in route.topic.gauges
            if _get(payload, g.field) is not _ABSENT
        }
        signals += [
            s for gauge in route.topic.gauges for s in _battery(gauge, readings.get(gauge.reading), base)
        ]
        signals = _without_contradictions(signals)
        if route.topic.strict and not (signals or readings or _has_a_field(payload, route.topic)):
            raise ValueError("Its message has no field that its profile knows. It may have been pressed.")
        # A broker's "offline" is not a word from the device.
        if readings or not (signals or route.topic.text):
            signals.append(replace(base, readings=readings))
    return [_identified(signal, message, n) for n, signal in enumerate(signals)]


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


def _items(payload: Any, topic: Topic) -> list[tuple[str, Any]]:
    if not topic.each:
        return [("", payload)]
    if "*" in topic.each:
        items = payload.items() if isinstance(payload, dict) else ()
        return [(key.lower(), item) for key, item in items if fnmatchcase(key, topic.each)]
    listed = _get(payload, topic.each)
    return [(_word(_get(item, topic.part)), item) for item in listed] if isinstance(listed, list) else []


def _apply(rule: Rule, item: Any, base: Signal, identity: str | None, presses: str) -> Iterator[Signal]:
    field = next((name for name in rule.fields if _get(item, name) is not _ABSENT), None)
    if field is None:
        return
    value = _word(_get(item, field))
    counted = _word(_get(item, rule.counter)) if rule.counter else value if rule.edge else ""
    mark = Mark(f"{base.address} {rule.counter or field}", counted) if counted else None
    condition = rule.means.get(value) or rule.restores.get(value)
    if not condition:
        if value and rule.ignore is not None and value not in rule.ignore:
            detail = (
                f'It sent {field} "{value[:60]}", which its profile does not know. It may have been pressed.'
            )
            yield replace(base, condition="bad_input", detail=detail, routine=False, loud=True)
        elif mark:
            yield replace(base, mark=mark)
        return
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


def _identified(signal: Signal, message: Publication, n: int) -> Signal:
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
