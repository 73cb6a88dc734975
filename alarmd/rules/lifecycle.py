"""The states of an alarm, in ISA-18.2's words."""

from typing import Literal

from alarmd.alarms import State

Event = Literal["signal", "loud_signal", "restore", "acknowledge", "clear", "shelve", "unshelve", "lapse"]

# A pair that is not listed is refused.
TRANSITIONS: dict[tuple[str, State, Event], State] = {
    # Only a person ends an emergency, and a new press always sounds.
    ("emergency", "unacknowledged", "signal"): "unacknowledged",
    ("emergency", "unacknowledged", "restore"): "unacknowledged",
    ("emergency", "unacknowledged", "acknowledge"): "acknowledged",
    ("emergency", "acknowledged", "signal"): "unacknowledged",
    ("emergency", "acknowledged", "restore"): "acknowledged",
    ("emergency", "acknowledged", "clear"): "cleared",
    # A trouble ends once it has been both seen and mended, in either order.
    ("trouble", "unacknowledged", "signal"): "unacknowledged",
    ("trouble", "unacknowledged", "restore"): "returned",
    ("trouble", "unacknowledged", "acknowledge"): "acknowledged",
    ("trouble", "acknowledged", "signal"): "acknowledged",
    ("trouble", "acknowledged", "loud_signal"): "unacknowledged",
    ("trouble", "acknowledged", "restore"): "cleared",
    ("trouble", "acknowledged", "clear"): "cleared",
    ("trouble", "returned", "signal"): "unacknowledged",
    ("trouble", "returned", "restore"): "returned",
    ("trouble", "returned", "acknowledge"): "cleared",
    # A shelf ends in "unshelve" if the fault remains, and in "lapse" if it has gone.
    ("trouble", "unacknowledged", "shelve"): "shelved",
    ("trouble", "acknowledged", "shelve"): "shelved",
    ("trouble", "returned", "shelve"): "shelved",
    ("trouble", "shelved", "shelve"): "shelved",
    ("trouble", "shelved", "signal"): "shelved",
    ("trouble", "shelved", "restore"): "shelved",
    ("trouble", "shelved", "unshelve"): "unacknowledged",
    ("trouble", "shelved", "lapse"): "cleared",
}
