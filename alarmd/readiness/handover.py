"""The handover: what one operator leaves, and what the next was shown and heard."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Annotated, Literal

from msgspec import Struct
from pydantic import Field
from sqlalchemy import Connection

from alarmd.alarms import Alarm
from alarmd.helpers.text import spaced
from alarmd.rules.change import Entry
from alarmd.rules.orders import Body, Name, Text
from alarmd.signals import Signal, new_id
from alarmd.store import journal
from alarmd.store.entries import Entries

Sound = Literal["heard", "not_heard", "not_checked"]
_SOUNDS = {"heard": "heard", "not_heard": "NOT heard", "not_checked": "not done"}
# The journal has them all.
_KEPT, _SHOWN_FOR, _NAMED = 6, timedelta(hours=24), 20


class NewHandover(Body):
    # Whom the desk was taken from. Without it, this is a note for whoever comes next.
    relieved: Name | None = None
    note: Text = ""
    sound: Sound = "not_checked"
    # The open calls and shelved alarms that were on the screen.
    shown: Annotated[list[Name], Field(max_length=1000)] = []


class Handover(Struct, frozen=True, kw_only=True):
    at: datetime
    by: str
    relieved: str | None
    note: str
    sound: Sound
    open_calls: int
    shelved: int


_latest = Entries("handovers", Handover)


def _named(alarms: list[Alarm], shown: Iterable[str]) -> str:
    names = [
        spaced(
            alarm.cad_number,
            f"{alarm.title} at {alarm.place.location}",
            "(not shown)" * (alarm.id not in shown),
        )
        for alarm in alarms[:_NAMED]
    ]
    return "; ".join(names + [f"and {len(alarms) - _NAMED} more"] * (len(alarms) > _NAMED)) or "none"


def record(connection: Connection, body: NewHandover, alarms: list[Alarm], by: str, at: datetime) -> Handover:
    calls, shelved = [a for a in alarms if a.category == "emergency"], [a for a in alarms if a.shelf]
    handover = Handover(
        at=at,
        by=by,
        relieved=body.relieved,
        note=body.note,
        sound=body.sound,
        open_calls=len(calls),
        shelved=len(shelved),
    )
    text = spaced(
        f"{by} took over the desk from {body.relieved}." if body.relieved else f"{by} left a handover.",
        f"Open calls: {_named(calls, body.shown)}.",
        f"Shelved: {_named(shelved, body.shown)}.",
        f"Sound check: {_SOUNDS[body.sound]}.",
        body.note and f"Note: {body.note}",
    )
    data = {"calls": [a.id for a in calls], "shelved": [a.id for a in shelved], **body.model_dump()}
    journal.record(connection, [Entry(at, "handover", text, by, data=data)])
    _latest.save(connection, new_id(), handover)
    for id in list(_latest.all(connection))[:-_KEPT]:
        _latest.remove(connection, id)
    return handover


def recent(connection: Connection, now: datetime) -> list[Handover]:
    """Newest first. The last is given however old it is."""
    found = list(_latest.all(connection).values())[::-1]
    return found[:1] + [each for each in found[1:] if now - each.at < _SHOWN_FOR]


def not_heard(by: str) -> Signal:
    """The browser cannot tell that its speaker is dead, so this is the only way that anyone learns of it."""
    return Signal(
        condition="sound_check_failed",
        feed="alarmd",
        address="alarmd:desk",
        place="The alarm desk",
        detail=f"{by} could not hear the alarm sound at the handover. Check the speaker and its volume.",
    )
