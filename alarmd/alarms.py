"""An alarm as it is stored. Only the rules make new ones."""

from datetime import datetime, timedelta
from typing import Literal

from msgspec import Struct

from alarmd.helpers.phone_numbers import bare_number
from alarmd.helpers.text import spaced
from alarmd.signals import Complainant, Shelf, Signal

State = Literal["unacknowledged", "acknowledged", "returned", "shelved", "cleared"]
# The origin of every test in progress.
TESTS = "tests"


class Place(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Copied from the device when the alarm opens, so that the record keeps the place as it was."""

    name: str = ""
    campus: str = ""
    building: str = ""
    floor: str = ""
    room: str = ""
    address: str = ""
    extension: str = ""
    notes: str = ""
    # An elevator car with a text and video console.
    console: bool = False

    @property
    def inside(self) -> str:
        # An elevator car or a phone on a post has no room, and is known by its name.
        spot = _labelled("room", self.room) or (self.name if self.building else "")
        return spaced(_labelled("floor", self.floor), spot, by=", ")

    @property
    def location(self) -> str:
        if self.building:
            return spaced(self.building, self.inside, by=", ")
        return spaced(self.name, self.inside, self.address, by=", ")

    def is_at(self, other: "Place") -> bool:
        return (self.campus, self.address, self.location) == (other.campus, other.address, other.location)


def _labelled(word: str, value: str) -> str:
    """`204` reads "room 204" and `B` "floor B"; "Front desk" and "2nd floor" speak for themselves."""
    is_number = " " not in value and (len(value) <= 2 or any(c.isdigit() for c in value))
    return f"{word} {value}" if value and is_number else value


class Unit(Struct, frozen=True, omit_defaults=True):
    call_sign: str
    dispatched_at: datetime
    arrived_at: datetime | None = None
    cleared_at: datetime | None = None
    # When the unit last reported, or was last called in vain; and how many calls in a row it has missed.
    checked_at: datetime | None = None
    unanswered: int = 0
    # It had left before the latest press, so it does not answer for that press.
    earlier: bool = False


class PhoneCall(Struct, frozen=True, kw_only=True, omit_defaults=True):
    # By route.
    ids: dict[str, str]
    started_at: datetime
    name: str = ""
    # "ringing" lasts until it is known whether anyone answered.
    state: Literal["ringing", "answered", "abandoned"] = "ringing"
    tracked: bool = False
    # Since when the operator has been asked "Did you speak to the caller?".
    asked_at: datetime | None = None
    answered_by: str = ""
    ended_at: datetime | None = None
    # As in CallReport.
    aliases: tuple[str, ...] = ()
    channel: str = ""
    offer: bool = False


class Note(Struct, frozen=True):
    at: datetime
    by: str | None
    text: str


class CallTry(Struct, frozen=True):
    who: str
    outcome: str
    at: datetime
    eta_minutes: int | None = None


class Prompt(Struct, frozen=True, omit_defaults=True):
    id: str
    text: str
    raised_at: datetime
    # It came up by itself while the operator may be looking elsewhere, so it chimes.
    timed: bool = False
    notify: str = ""
    unit: str = ""
    # The CAD that the call is to be entered in by hand.
    cad: str = ""
    # What the operator is to find out.
    ask: tuple[str, ...] = ()
    done_at: datetime | None = None
    # Every question must be answered.
    required: bool = False
    link: str = ""
    # Answering it also holds the radio channel, or releases it.
    channel: Literal["", "hold", "release"] = ""


class CadLink(Struct, frozen=True, omit_defaults=True):
    """How the call stands with one of the agency's own CADs."""

    since: datetime
    delivered_at: datetime | None = None
    # The CAD's own.
    number: str = ""
    entered_by: str = ""

    @property
    def waiting(self) -> bool:
        return not (self.delivered_at or self.entered_by)


class Escalation(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How far up its ladder an alarm has gone since it last began to sound."""

    ladder: str
    since: datetime
    # How many steps have been taken, and when the next is due.
    steps: int = 0
    next_at: datetime
    why: str = ""
    # The latest step's messages, each a contact's id and a channel; and those that may yet reach someone.
    latest: tuple[tuple[str, str], ...] = ()
    hopeful: tuple[tuple[str, str], ...] = ()
    # By contact, when each was first tried.
    paged: dict[str, datetime] = {}
    # A text was delivered, or someone answered.
    reached: bool = False
    claimed_by: str = ""
    paused: bool = False
    # The carrier's ids of the replies that have been taken in.
    replies: tuple[str, ...] = ()
    # Why it ended.
    over: str = ""
    # For the one alarm that climbs for its incident: the incident as it was last described, and when.
    summary: str = ""
    told_at: datetime | None = None


class Membership(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """An alarm's part in an incident. An incident is just the alarms that share this id."""

    id: str
    # The incident's first alarm, and its CAD number.
    first: str
    number: str | None = None
    # Its place in the incident, which puts in order the presses that came at the same instant.
    position: int = 0
    # The incident has reached its third device. Only the alarm that made it so has the time.
    widespread: bool = False
    widespread_at: datetime | None = None
    callbacks_held: bool = False
    # When it took on the units that were already going to the incident.
    caught_up_at: datetime | None = None
    # When an officer checked its room.
    checked_at: datetime | None = None


class Press(Struct, frozen=True):
    """The signals of one press, or the reports of one call."""

    at: datetime
    signals: tuple[Signal, ...]


class Cover(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A test in progress. It holds one device's presses, for seconds, until the tester owns to them."""

    test: str
    tester: str
    until: datetime
    confirm_seconds: float
    # Not yet confirmed, oldest first.
    presses: tuple[Press, ...] = ()
    confirmed: Press | None = None
    # An alarm from another device that came while this one was awaited: its id, and its place.
    crossed: tuple[str, str] | None = None

    @property
    def waiting(self) -> bool:
        return not (self.presses or self.confirmed)

    @property
    def confirm_by(self) -> datetime | None:
        if not self.presses:
            return None
        return min(self.until, self.presses[0].at + timedelta(seconds=self.confirm_seconds))


class Alarm(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One flat record, which is stored as JSON. A new field needs a default."""

    # What it is, and where.
    id: str
    # What it is about, such as "device:P-101"; and the panel, line or feed that it came by.
    subject: str
    origin: str = ""
    device: str | None = None
    # A running test is stored as an alarm, so that it survives a restart or an outage. It is never listed.
    category: Literal["emergency", "trouble", "test"]
    condition: str
    title: str
    loud: bool = False
    place: Place
    # Latitude and longitude, copied with the place.
    point: tuple[float, float] | None = None
    detail: str = ""

    # Where it stands at the desk.
    priority: int
    state: State
    count: int = 1
    # Rises with every change.
    revision: int = 0
    raised_at: datetime
    last_at: datetime
    # Why it is unverified; empty once it is trusted.
    doubt: str = ""
    restored_at: datetime | None = None
    related_at: datetime | None = None
    acknowledged_at: datetime | None = None
    handler: str | None = None

    # A trouble's shelving and chatter.
    shelf: Shelf | None = None
    # How many times in a row a trouble has come soon after going.
    flaps: int = 1
    chattering: bool = False

    # An emergency's CAD event, and the units sent.
    cad_number: str | None = None
    cad_links: dict[str, CadLink] = {}
    call_type: str = ""
    complainant: Complainant | None = None
    units: tuple[Unit, ...] = ()
    # When a press came after every unit had left.
    needed_at: datetime | None = None
    held_at: datetime | None = None
    major_at: datetime | None = None
    # Empty unless the operator has changed it from the call type's.
    response: Literal["", "emergency", "routine"] = ""
    # Whether the radio channel is held for this call, and when that last changed.
    channel_held: bool = False
    channel_at: datetime | None = None
    incident: Membership | None = None
    # The operator took it out of an incident, so it does not join one by itself.
    apart: bool = False

    # The welfare callback.
    callback_rule: str = "now"
    # Another alarm holds the same phone, so it may ring only while an officer is on scene.
    hold_shared: bool = False
    callback_outcome: str | None = None
    callback_at: datetime | None = None
    units_updated_at: datetime | None = None
    # How the call that alarmd is placing is going.
    dialling: str = ""
    dialling_since: datetime | None = None

    # The latest try at each person on the call list; and when an operator last opened it against its hold.
    tries: tuple[CallTry, ...] = ()
    list_opened_at: datetime | None = None

    # The rest of the procedure: cancels, skipped steps, notes, prompts and clearing.
    cancel_at: datetime | None = None
    cancel_verified: bool = False
    # Step to reason.
    skipped: dict[str, str] = {}
    notes: tuple[Note, ...] = ()
    # Once the notes are full, the latest of each kind that a device repeats.
    latest_notes: dict[str, Note] = {}
    prompts: tuple[Prompt, ...] = ()
    # The next timed prompt.
    due_at: datetime | None = None
    # As the CAD reported them. The operator still clears the alarm.
    proposed: tuple[str, ...] = ()
    dispositions: tuple[str, ...] = ()
    cleared_at: datetime | None = None

    # A call from an emergency phone, with its redials.
    calls: tuple[PhoneCall, ...] = ()
    # The call type before the operator set the nature.
    first_type: str = ""
    nature_at: datetime | None = None
    # Nobody has heard from the caller: the call was abandoned or silent.
    abandoned_at: datetime | None = None
    escalated_at: datetime | None = None
    # When it last began to sound again, after an acknowledgment.
    resounded_at: datetime | None = None
    # By device id, the phones on a shared line.
    choices: dict[str, Place] = {}

    # A running test's held presses; and how far up its ladder an alarm has gone.
    cover: Cover | None = None
    escalation: Escalation | None = None

    # False only in memory, while the database is not answering.
    recorded: bool = True

    @property
    def is_open(self) -> bool:
        return self.state != "cleared"

    @property
    def is_call(self) -> bool:
        """A trusted emergency, which has a CAD event."""
        return self.category == "emergency" and not self.doubt

    @property
    def incident_id(self) -> str:
        return self.incident.id if self.incident else ""

    @property
    def phone(self) -> str:
        """The phone that a callback would ring."""
        extension = self.place.extension
        return bare_number(extension) if extension and self.category == "emergency" else ""

    @property
    def waiting_since(self) -> datetime:
        return self.resounded_at or self.raised_at

    @property
    def assigned(self) -> tuple[Unit, ...]:
        return tuple(unit for unit in self.units if not unit.cleared_at)

    @property
    def responding(self) -> tuple[Unit, ...]:
        """The units that answer for the latest press: those on the call, and those that have left since."""
        return tuple(unit for unit in self.units if not unit.earlier)

    @property
    def attended_at(self) -> datetime | None:
        """When the first of those arrived."""
        return min((unit.arrived_at for unit in self.responding if unit.arrived_at), default=None)

    @property
    def callback_bar(self) -> str:
        """The rule that keeps the phone from ringing at this moment: "after_arrival", "never" or none."""
        if self.callback_rule != "after_arrival":
            return "never" if self.callback_rule == "never" else ""
        officers = self.assigned if self.hold_shared else self.responding
        return "" if any(unit.arrived_at for unit in officers) else "after_arrival"

    @property
    def dispatched_at(self) -> datetime | None:
        return self.units[0].dispatched_at if self.units else None

    @property
    def arrived_at(self) -> datetime | None:
        return min((unit.arrived_at for unit in self.units if unit.arrived_at), default=None)

    @property
    def building(self) -> tuple[str, str] | None:
        if not (self.is_call and self.place.building):
            return None
        return self.place.campus.casefold(), self.place.building.casefold()
