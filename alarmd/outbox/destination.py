"""What a destination does for the outbox, and how it says that a message did not go."""

from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import NamedTuple, Protocol, runtime_checkable

# A far end that asks for a longer pause than this is not obeyed: someone may be waiting for help.
LONGEST_PAUSE = timedelta(minutes=5)


class NotDelivered(Exception):
    """The other side did not say that it has the message. The text is shown to the dispatcher."""

    def __init__(
        self, text: str, *, down: bool = False, pause: float = 0, permanent: bool = False, busy: bool = False
    ) -> None:
        """`down`: no other message would fare better. `pause`: the seconds of quiet that it asked for.

        `busy`: it may have been sent too much at once.
        """
        super().__init__(text)
        self.down, self.permanent, self.busy = down or pause > 0, permanent, busy or pause > 0
        self.pause = timedelta(seconds=min(pause, LONGEST_PAUSE.total_seconds()))


class Withdrawn(Exception):
    """Events have overtaken the message, and it must not go. The text says why."""


class HandedOver(NamedTuple):
    """A carrier has taken the message, and will say later whether it arrived."""

    provider_id: str
    status: str


class Described(NamedTuple):
    """A message, for people to read."""

    to: str
    summary: str
    content: str = ""


class Destination(Protocol):
    # Names its lane in the database, so it must stay the same across restarts.
    name: str
    # The trouble that an overdue message raises, and the pauses between tries; the last one repeats.
    condition: str
    retry_seconds: tuple[float, ...]

    def send(self, key: str, body: str) -> HandedOver | None: ...

    def describe(self, body: str) -> Described: ...

    def check(self) -> None:
        """Reaches the other side, and sends it nothing. Raises NotDelivered."""

    def test_body(self, to: str, at: datetime) -> str:
        """A message that says it is a test. `to` is an address or a contact's id, where one is needed."""


@runtime_checkable
class Concurrent(Protocol):
    """A destination whose `send` may run on several threads. Any other gets one message at a time."""

    # The most messages that may be in flight.
    at_once: int
    # An SQL LIKE pattern for the bodies that go ahead of the rest. Empty for none.
    urgent_bodies: str

    def recipient(self, body: str) -> str:
        """Messages to one recipient go one at a time. Empty where only `about` orders them."""


def read_pause(retry_after: str | None, now: datetime) -> float:
    """A Retry-After header is a number of seconds, or a date."""
    text = (retry_after or "").strip()
    try:
        return (
            int(text[:9]) if text.isdecimal() else max(0, (parsedate_to_datetime(text) - now).total_seconds())
        )
    except (ValueError, TypeError, OverflowError):
        return 0
