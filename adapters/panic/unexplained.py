"""The parts of a listed button's message that its profile neither reads nor calls housekeeping."""

import json
from collections.abc import Iterator
from hashlib import blake2b
from typing import Any

from msgspec.structs import replace

from adapters.panic.button_memory import ButtonMemory
from adapters.panic.button_profiles import Topic
from alarmd.signals import Mark, Signal

# The keys and list positions that lead to a value.
Path = tuple[str | int, ...]

_AT_REST = ("false", "0", "off", "none", "normal", "idle")
_ACTIVE = ("true", "1", "on", "single", "double", "long", "hold")
_HELP_WORDS = ("panic", "sos", "emergency", "duress", "holdup", "alarm", "pressed")
# A mark holds 2,000 characters.
_REMEMBERED = 100


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def maybe_pressed(button: Signal, reason: str) -> Signal:
    detail = f"It may have been pressed. {reason}"
    return replace(button, condition="bad_input", detail=detail, routine=False, loud=True)


def unexplained_fields(payload: Any, explained: set[Path], topic: Topic) -> dict[str, str]:
    """By dotted name. A blank value says nothing, and is left out."""
    found: dict[str, str] = {}
    waiting: list[tuple[Path, str, Any]] = [((), "", payload)] if topic.housekeeping is not None else []
    while waiting:
        path, name, value = waiting.pop()
        if path in explained or is_blank(value) or _is_housekeeping(name, value, topic):
            continue
        if len(path) < 8 and isinstance(value, dict):
            waiting += [((*path, key), f"{name}.{key}" if path else key, item) for key, item in value.items()]
        elif len(path) < 8 and isinstance(value, list):
            waiting += [((*path, n), name, item) for n, item in enumerate(value)]
        else:
            text = "..." if isinstance(value, dict | list) else str(value).lower()
            found[name] = f"{text}, {found[name][:200]}" if name in found else text
    return dict(sorted(found.items()))


def _is_housekeeping(name: str, value: Any, topic: Topic) -> bool:
    """By its whole name or its last part. `"signal": "panic"` is no signal strength."""
    last = name.rpartition(".")[2]
    if isinstance(value, str) and value.lower() in _HELP_WORDS and "name" not in last.lower():
        return False
    return bool(topic.quiet_fields.match(name) or topic.quiet_fields.match(last))


def _is_call_for_help(name: str, value: str) -> bool:
    """Whether it reads as a call for help, though the profile does not know it."""
    return value in _HELP_WORDS or (value in _ACTIVE and any(word in name.lower() for word in _HELP_WORDS))


def unexplained_change(
    fields: dict[str, str], button: Signal, topic: Topic, memory: ButtonMemory, sounds: bool, routine: bool
) -> Iterator[Signal]:
    """`sounds`: the desk is hearing of this press already. `routine`: the message calls itself harmless."""
    changed = {}
    for name, value in fields.items():
        if topic.state_fields.match(name):
            mark = Mark(f"{button.address} {name}", _digest(value))
            last = memory.last(mark.name)
            if last != mark.value and (last is not None or value not in _AT_REST):
                changed[name] = value
            yield replace(button, mark=mark)
        elif not topic.cached:
            changed[name] = value
    if topic.cached:
        digests = {name: _digest(name, value) for name, value in fields.items()}
        remembered = [*list(digests.values())[:_REMEMBERED], _digest(fields)]
        mark = Mark(f"{button.address} other fields", " ".join(remembered))
        last = memory.last(mark.name)
        if last != mark.value:
            yield replace(button, mark=mark)
            # The first message is all that there is to compare with, unless something in it is active.
            first = {
                name
                for name, value in fields.items()
                if last is None and (value in _AT_REST or (routine and not _is_call_for_help(name, value)))
            }
            known = set((last or "").split())
            changed |= {n: fields[n] for n in fields if digests[n] not in known and n not in first}
    if sounds:
        return
    if changed:
        yield maybe_pressed(button, f"It sent {_shown(changed)}, which its profile does not know.")
    elif held := {name: value for name, value in fields.items() if _is_call_for_help(name, value)}:
        # A second press cannot be told from a repeat, so the trouble comes back if it has been closed.
        yield replace(maybe_pressed(button, f"It still sends {_shown(held)}."), standing=True)


def _shown(fields: dict[str, str]) -> str:
    return ", ".join(f'{name[:40]} "{value[:60]}"' for name, value in list(fields.items())[:3])


def _digest(*values: object) -> str:
    return blake2b(json.dumps(values).encode(), digest_size=6).hexdigest()
