"""A press that is known only by the message that ends it, such as a release with no hold before it."""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from adapters.panic.button_memory import TWIN_SECONDS, ButtonMemory
from adapters.panic.button_profiles import Rule
from adapters.panic.unexplained import maybe_pressed
from adapters.transports.mqtt import Publication
from alarmd.signals import Signal

# Some buttons never send the release of a long hold, so an old hold must not explain a new release.
LONGEST_HOLD_SECONDS = 120
_BLANK = "(blank)"


def lone_ending(
    rule: Rule, value: str, item: Any, button: Signal, message: Publication, memory: ButtonMemory
) -> Iterator[Signal]:
    """`value` is what the rule read in `item`."""
    name = f"{button.address} {message.topic}"
    blank = _is_blank_key_press(rule, value, item)
    # The broker retains only the last message, which is the ending of every ordinary press.
    if value or blank:
        before, seconds = memory.value_before(f"{name} blank", value or _BLANK)
        if blank and not message.retained and _is_alone(seconds, begun=before != _BLANK):
            yield maybe_pressed(button, "It reported a key with no name, as some keypads do for SOS.")
    if value:
        before, seconds = memory.value_before(name, value)
        starts = rule.ends.get(value)
        if starts and not message.retained and _is_alone(seconds, begun=before in starts):
            detail = f'It sent "{value}" with no press before it.'
            yield replace(button, condition=rule.means[starts[0]], detail=detail, routine=False)


def _is_blank_key_press(rule: Rule, value: str, item: Any) -> bool:
    if value or not isinstance(item, dict) or item.keys().isdisjoint(rule.lone_blank):
        return False
    return any(item.get(field) == "" for field in rule.fields)


def _is_alone(seconds: float, begun: bool) -> bool:
    """`seconds` is the age of the previous value. `begun` says whether that value began a press."""
    return seconds >= (LONGEST_HOLD_SECONDS if begun else TWIN_SECONDS)
