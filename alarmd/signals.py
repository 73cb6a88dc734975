"""The one shape that every adapter produces."""

import hashlib
import random
import time
from datetime import datetime
from typing import Literal

from msgspec import Struct, field

RAW_LIMIT = 8192
# Seeded by the system. An id is no secret, and asking the system for each would hand Python's lock away.
_random = random.Random()


def new_id() -> str:
    """Unique across nodes with no database, and roughly in time order, which keeps indexes compact."""
    return f"{time.time_ns() // 1_000_000:011x}{_random.getrandbits(48):012x}"


class Key(Struct, frozen=True, array_like=True):
    """Recognises a message that was sent before.

    A sequence number comes round again, so it proves a retransmission only for `seconds`, and never
    hides a press while no alarm is open. With `seconds=None` the key is unique and holds for good.
    With `seconds=0` it proves nothing now, and is remembered for later messages.
    """

    name: str
    seconds: float | None

    @classmethod
    def of(cls, *parts: object, seconds: float | None) -> "Key":
        return cls(hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest(), seconds)


class Mark(Struct, frozen=True, array_like=True):
    """A counter or level that a device keeps repeating. Only a change is news."""

    name: str
    value: str


class Complainant(Struct, frozen=True):
    name: str = ""
    address: str = ""
    phone: str = ""
    confidential: bool = False


class Shelf(Struct, frozen=True):
    """Who set a trouble aside, why, and until when."""

    by: str
    reason: str
    until: datetime
    whole_device: bool = False


class ByHand(Struct, frozen=True):
    """What an operator adds when entering an alarm."""

    operator: str
    call_type: str
    complainant: Complainant | None = None
    shelf: Shelf | None = None


class CallReport(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What one route knows of a call from an emergency phone. Any report of a new call opens its alarm."""

    route: str
    # The route's own id for the call. Without one, a report is about that route's latest call.
    id: str = ""
    # "ended": it is over, answered or not. "lost": the route can no longer tell.
    event: Literal["ringing", "answered", "abandoned", "ended", "lost"] = "ringing"
    # The route will say whether anyone answered. If not, the operator is asked.
    tracked: bool = False
    # Seconds since the call began, for one that is found in progress.
    age: float = 0
    # Empty when it is hidden.
    number: str = ""
    name: str = ""
    # Who answered.
    by: str = ""
    # The devices that share the line.
    cars: tuple[str, ...] = ()
    # The strictest callback rule of the devices on the line.
    callback: str = ""
    # The origins that the call was reported under before a better number came.
    was: tuple[str, ...] = ()
    # The origins of the other numbers that the PBX has given this caller.
    aliases: tuple[str, ...] = ()
    # The PBX's channel that has the call now, if a transfer has moved it from the one that `id` names.
    channel: str = ""
    # A ring group's offer of a call, from a PBX whose calls another route is following.
    offer: bool = False
    # With "ringing": someone else had answered, and has passed the call to an emergency number.
    passed_on: bool = False
    # With "lost": why what answered may not be a person, in words for the timeline.
    doubt: str = ""


class Signal(Struct, frozen=True, kw_only=True, omit_defaults=True):
    condition: str
    feed: str
    # Looked up among the inventory's sources, or `device:ID`.
    address: str
    # The panel, module or topic the address is part of. A device with this source takes its unlisted parts.
    origin: str = ""
    # Tells apart troubles of one condition that a device can have at once, such as two failed parts.
    part: str = ""
    # Shown as the location when no device matches.
    place: str = ""
    detail: str = ""
    active: bool = True
    # "Still present": opens an alarm if none is open, and is not a new press.
    standing: bool = False
    # Whether a trouble sounds like an emergency, where that differs from its condition's rule.
    loud: bool | None = None
    # A periodic report, stored only when it changes something.
    routine: bool = False
    # Why a readable message cannot be trusted, in words for the card.
    doubt: str = ""
    keys: tuple[Key, ...] = ()
    mark: Mark | None = None
    readings: dict[str, float | None] = {}
    # By reading, the level at which the device's battery is low.
    low_at: dict[str, float] = {}
    flags: tuple[str, ...] = ()
    raw: bytes = b""
    by_hand: ByHand | None = None
    call: CallReport | None = None
    # An alarm takes the id of the signal that opened it, so it has the same id before and after it is stored.
    id: str = field(default_factory=new_id)
    # The bus sets this from the server's clock.
    at: datetime | None = None
    # And this, if the node has just woken from a freeze: the message may have lain unread since then.
    unread_since: datetime | None = None
    # When the node woke. Only another node can have heard anything between the two.
    unread_until: datetime | None = None

    @property
    def proves_life(self) -> bool:
        """Whether this shows that the device is working now."""
        if self.doubt or self.by_hand or "retained" in self.flags or self.feed == "alarmd":
            return False
        silences = ("missing", "unreachable", "line_check_failed", "link_lost", "bad_input")
        return not (self.active and self.condition in silences)


def refused(feed: str, source: str, place: str, reason: str, raw: bytes = b"") -> Signal:
    """Counts a refused or unreadable message against its source."""
    return Signal(condition="bad_input", feed=feed, address=source, place=place, detail=reason, raw=raw)


def unhandled(part: str, detail: str, raw: bytes) -> Signal:
    """A fault in alarmd itself. What it failed on may have been an emergency, so this is loud."""
    address = f"alarmd:{part}"
    return Signal(
        condition="internal_fault", feed="alarmd", address=address, place="alarmd", detail=detail, raw=raw
    )
