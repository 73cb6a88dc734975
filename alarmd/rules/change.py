"""What a rule gives back."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from alarmd.alarms import Alarm, Note
from alarmd.rules.lifecycle import TRANSITIONS, Event

# Past this many, the call keeps only the latest note of each kind that a device can repeat without end.
DEVICE_NOTES = 20
_REPEATED = ("pressed_again", "restored", "panel_cancel", "call_answered", "call_ended", "call_abandoned")


class Entry(Struct, frozen=True):
    """One line of the journal."""

    at: datetime
    kind: str
    text: str
    by: str | None = None
    alarm: str | None = None
    data: dict[str, Any] = {}


class Refusal(Struct, frozen=True):
    cause: Literal["not_found", "wrong_state", "bad_input"]
    message: str


class Change:
    """An alarm on its way through a rule, with the entries that say what happened to it."""

    def __init__(self, alarm: Alarm, at: datetime, by: str | None = None) -> None:
        self.alarm = alarm
        self.at = at
        self.by = by
        self.entries: list[Entry] = []

    def set(self, **fields: Any) -> None:
        self.alarm = replace(self.alarm, **fields)

    def move(self, event: Event) -> bool:
        state = TRANSITIONS.get((self.alarm.category, self.alarm.state, event))
        if state == "unacknowledged" != self.alarm.state:
            self.set(resounded_at=self.at)
        if state:
            self.set(state=state, cleared_at=self.at if state == "cleared" else None)
        return state is not None

    def log(self, kind: str, text: str, **data: Any) -> None:
        self.entries.append(Entry(self.at, kind, text, self.by, self.alarm.id, data))

    @contextmanager
    def by_itself(self) -> Iterator[None]:
        """For what alarmd does by itself, whoever's action led to it."""
        by, self.by = self.by, None
        yield
        self.by = by

    def remark(self, kind: str, text: str) -> None:
        with self.by_itself():
            self.log(kind, text)

    def note(self, kind: str, text: str, **data: Any) -> None:
        """Logs it, and puts it in the CAD notes too."""
        self.log(kind, text, **data)
        alarm, note = self.alarm, Note(self.at, self.by, text)
        if self.by or kind not in _REPEATED or sum(not each.by for each in alarm.notes) < DEVICE_NOTES:
            self.set(notes=(*alarm.notes, note))
        else:
            others = {name: each for name, each in alarm.latest_notes.items() if name != kind}
            self.set(latest_notes=others | {kind: note})
