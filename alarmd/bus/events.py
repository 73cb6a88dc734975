"""What travels on the bus. The spool stores these as JSON, so fields may be added but never changed."""

import time
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import datetime

from msgspec import Struct

from alarmd.alarms import Alarm, Cover
from alarmd.rules.change import Entry, Refusal
from alarmd.rules.orders import Order
from alarmd.signals import Signal


class Message(Struct, frozen=True, tag=True):
    """The signals of one frame or payload, stored together."""

    signals: tuple[Signal, ...]


class Act(Struct, frozen=True, tag=True):
    order: Order


class Tick(Struct, frozen=True, tag=True):
    """These alarms have a deadline that has passed."""

    alarms: tuple[str, ...]
    at: datetime


class Remark(Struct, frozen=True, tag=True):
    """For the journal alone, such as a sign-in."""

    entry: Entry


class StartTest(Struct, frozen=True, tag=True):
    id: str
    device: str
    cover: Cover
    by: str
    at: datetime


Event = Message | Act | Tick | Remark | StartTest
# For an operator's action or entry: the alarm afterwards, or why not. None for the other events.
Result = Alarm | Refusal | None


def _receipt() -> Future[Result]:
    receipt: Future[Result] = Future()
    # A sender that gives up waiting must not be able to cancel what it sent.
    receipt.set_running_or_notify_cancel()
    return receipt


@dataclass(slots=True, eq=False)
class Item:
    event: Event
    # Each lane is stored in order, so one position says what of it has been stored.
    lane: str
    position: int
    queued: float = field(default_factory=time.monotonic)
    receipt: Future[Result] = field(default_factory=_receipt)
    # It came from the spool, or was in a commit whose outcome is unknown.
    maybe_stored: bool = False
    stored: bool = False
    spooled: bool = False
    shown: bool = False
    shown_result: Result = None

    @property
    def from_operator(self) -> bool:
        by_hand = isinstance(self.event, Message) and any(signal.by_hand for signal in self.event.signals)
        return by_hand or isinstance(self.event, Act)

    def answer(self, result: Result) -> None:
        """Call with the board's lock held."""
        if not self.receipt.done():
            self.receipt.set_result(result)
