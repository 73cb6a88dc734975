"""A CAD event's messages: as the outbox keeps them, and with what is known when one is sent."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from zlib import crc32
from zoneinfo import ZoneInfo

import msgspec

from alarmd.alarms import Alarm, Note, Place
from alarmd.cad.settings import CadSettings, Kind
from alarmd.devices import Inventory
from alarmd.helpers.durations import in_words
from alarmd.helpers.text import spaced
from alarmd.outbox import OVERDUE, message
from alarmd.policy import Policy
from alarmd.rules.cad_event import CadEvent, cad_event
from alarmd.rules.change import DEVICE_NOTES
from alarmd.rules.intake import place_of, point_of
from alarmd.signals import new_id
from alarmd.store import Row

TEST = "test"
_CALLBACKS = {"after_arrival": "Do not phone until an officer is there.", "never": "Never phone this place."}


class Stored(msgspec.Struct, frozen=True, kw_only=True):
    """It is written in the destination's format only when it is sent, so a mended template mends it too."""

    type: str
    timestamp: datetime
    data: CadEvent
    revision: int = 0
    place: Place = Place()
    device: str | None = None
    point: tuple[float, float] | None = None
    detail: str = ""
    callback: str = "now"
    # Who made the change, unless a device or alarmd did.
    by: str | None = None

    @property
    def kind(self) -> str:
        return self.type.removeprefix("cad_event.")


class Codes(msgspec.Struct, frozen=True):
    type: str
    priority: str
    dispositions: list[str]


class Outgoing(msgspec.Struct, frozen=True, kw_only=True):
    stored: Stored
    cad: CadSettings
    policy: Policy
    zone: ZoneInfo
    now: datetime
    # The destination's own number for the event.
    external_number: str = ""
    # It must not be taken for a real event.
    test: bool = False
    since_cleared: bool = False
    # For CAP: the messages about this event that the destination already has.
    earlier: Sequence[Stored] = ()

    @property
    def event(self) -> CadEvent:
        return self.stored.data

    @property
    def age(self) -> timedelta:
        return max(timedelta(), self.now - self.stored.timestamp)

    @property
    def late(self) -> str:
        if self.age < OVERDUE:
            return ""
        written = f"{self.stored.timestamp.astimezone(self.zone):%Y-%m-%d %H:%M:%S %Z}"
        over = "The call has since been cleared." * self.since_cleared
        return spaced(f"LATE: this message is {in_words(self.age)} old. It was written at {written}.", over)

    @property
    def title(self) -> str:
        return spaced("TEST, no response needed:" * self.test, self.event.type_name)

    @property
    def codes(self) -> Codes:
        event, cad = self.event, self.cad
        priorities = {int(priority): code for priority, code in cad.priorities.items()}
        return Codes(
            "TEST" if self.test else cad.types.get(event.type, event.type_code),
            priorities.get(event.priority, str(event.priority)),
            [cad.dispositions.get(name, name) for name in event.dispositions],
        )

    def narrative(self) -> dict[str, Note]:
        """All that a format has no field for. Each note keeps its name from one message to the next."""
        stored, event, who = self.stored, self.event, self.event.complainant
        opening = spaced(
            f"{self.title} at {event.location}.",
            stored.device and f"Device {stored.device}.",
            stored.detail,
            f"Complainant: {spaced(who.name, who.phone, by=', ')}." if who else "",
            "Do not name them on the air." if who and who.confidential else "",
            _CALLBACKS.get(stored.callback),
            stored.place.notes,
        )
        notes = {"late": Note(self.now, None, self.late)} if self.late else {}
        notes["opening"] = Note(event.received_at, None, opening)
        for n, unit in enumerate(event.unit_times):
            for what, at in (("dispatched", unit.dispatched_at), ("arrived", unit.arrived_at)):
                if at:
                    notes[f"unit{n}{what}"] = Note(at, None, f"Unit {unit.unit} {what}.")
        return notes | {_note_name(n, note): note for n, note in enumerate(event.notes)}


def _note_name(position: int, note: Note) -> str:
    """Once the notes are full, a repeated one replaces its earlier copy, so positions are not stable."""
    return f"note{position if position < DEVICE_NOTES else crc32(msgspec.json.encode(note))}"


def cad_messages(
    cads: Sequence[CadSettings],
    policy: Policy,
    inventory: Inventory,
    before: Alarm | None,
    after: Alarm,
    at: datetime,
    by: str | None = None,
) -> Iterator[Row]:
    """One message for each CAD, if this change altered the CAD event."""
    if not cads or not after.cad_number:
        return
    event = cad_event(after, policy)
    kind: Kind
    if not before or not before.cad_number:
        kind = "created"
    elif before.is_open and not after.is_open:
        kind = "cleared"
    elif (event, after.place, after.point) != (cad_event(before, policy), before.place, before.point):
        kind = "updated"
    else:
        return
    device = inventory.by_id.get(after.device or "")
    # The list's coordinates may be newer than the alarm's place, and count only while it is the same place.
    listed = point_of(device) if device and place_of(device).is_at(after.place) else None
    stored = Stored(
        type=f"cad_event.{kind}",
        timestamp=at,
        data=event,
        revision=after.revision,
        place=after.place,
        device=after.device,
        point=after.point or listed,
        detail=after.detail,
        callback=after.callback_rule,
        by=by,
    )
    body = msgspec.json.encode(stored).decode()
    yield from (message(cad.name, after.cad_number, body, at) for cad in cads if kind in cad.events)


def test_message(policy: Policy, at: datetime) -> Stored:
    id, place = new_id(), Place(name="alarmd's own test")
    alarm = Alarm(
        id=id,
        subject=TEST,
        category="emergency",
        condition=TEST,
        call_type=TEST,
        title="Test of the link from alarmd",
        place=place,
        priority=3,
        state="cleared",
        raised_at=at,
        last_at=at,
        cleared_at=at,
        cad_number=f"TEST-{id[-8:]}",
    )
    return Stored(type=TEST, timestamp=at, data=cad_event(alarm, policy), place=place)
