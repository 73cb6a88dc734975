"""Outgoing messages: stored with the change that calls for them, then sent until the other side has them."""

import logging
import threading
from collections.abc import Callable
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple, Protocol

from sqlalchemy import exists, func, select, update
from sqlalchemy.exc import DBAPIError

from alarmd.helpers.clock import Clock
from alarmd.helpers.text import clean
from alarmd.signals import Signal, new_id
from alarmd.store import Row, Store, tables

log = logging.getLogger(__name__)

OVERDUE = timedelta(seconds=10)
# A far end that asks for a longer pause than this is not obeyed: someone may be waiting for help.
LONGEST_PAUSE = timedelta(minutes=5)

_o = tables.outbox.c
# Nobody has it, and nobody has given up on it.
WAITING = _o.delivered_at.is_(None) & _o.discarded_at.is_(None)
# Always true. Without it SQLite reads all that a lane has ever sent, and not the index of what is waiting.
_BY_INDEX = _o.about > ""
_TO_SEND = WAITING & _BY_INDEX & _o.failed_at.is_(None) & _o.provider_id.is_(None)


class NotDelivered(Exception):
    """The other side did not say that it has the message. The text is shown to the dispatcher."""

    def __init__(self, text: str, *, down: bool = False, pause: float = 0, permanent: bool = False) -> None:
        """`down`: no other message would fare better. `pause`: the seconds of quiet that it asked for."""
        super().__init__(text)
        self.down, self.permanent = down or pause > 0, permanent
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


def read_pause(retry_after: str | None, now: datetime) -> float:
    """A Retry-After header is a number of seconds, or a date."""
    text = (retry_after or "").strip()
    try:
        return (
            int(text[:9]) if text.isdecimal() else max(0, (parsedate_to_datetime(text) - now).total_seconds())
        )
    except (ValueError, TypeError, OverflowError):
        return 0


def message(lane: str, about: str | None, body: str, at: datetime) -> Row:
    """A row for the outbox. Its key never changes, so the other side can drop a duplicate."""
    key = f"msg_{new_id()}"
    return {
        "lane": lane,
        "key": key,
        "about": about or key,
        "body": body,
        "created_at": at,
        "next_try_at": at,
        "attempts": 0,
    }


def _attempt(destination: Destination, row: Any, clock: Clock) -> tuple[Row, NotDelivered | None]:
    """Sends once, and gives the row's new values."""
    tried: Row = {"attempts": row.attempts + 1, "error": None}
    try:
        taken = destination.send(row.key, row.body)
    except Withdrawn as why:
        return {"discarded_at": clock(), "error": clean(str(why), 300)}, None
    except Exception as error:
        failure = error if isinstance(error, NotDelivered) else NotDelivered(str(error))
        if failure is not error:
            log.exception("Sending to %s failed unexpectedly.", destination.name)
        # While the other side is down the whole lane waits, and each message keeps its place in the line.
        again = row.next_try_at if failure.down else clock() + _pause(destination, row.attempts)
        tried |= {"next_try_at": again, "error": clean(str(error), 300)}
        return tried | {"failed_at": clock() if failure.permanent else None}, failure
    return tried | (taken._asdict() | {"next_try_at": clock()} if taken else {"delivered_at": clock()}), None


def _pause(destination: Destination, attempts: int) -> timedelta:
    return timedelta(seconds=destination.retry_seconds[: attempts + 1][-1])


def send_now(destination: Destination, store: Store, key: str, clock: Clock) -> str | None:
    """For a command that waits for the result. Gives the error, if there is one."""
    this = (_o.lane == destination.name) & (_o.key == key)
    with store.write() as connection:
        row = connection.execute(select(tables.outbox).where(this)).one()
        # A running server's lane leaves it alone meanwhile.
        later = clock() + timedelta(seconds=destination.retry_seconds[-1])
        connection.execute(update(tables.outbox).where(this), {"next_try_at": later})
    if row.delivered_at:
        return None
    result, failure = _attempt(destination, row, clock)
    with store.write() as connection:
        connection.execute(update(tables.outbox).where(this), result)
    return str(failure) if failure else None


class Lane:
    """Sends to one destination on a thread of its own, so that a dead one delays no other."""

    def __init__(
        self,
        destination: Destination,
        store: Store,
        clock: Clock,
        report: Callable[[Signal], object],
        leading: Callable[[], bool],
    ) -> None:
        self.destination, self._store, self._clock, self._report = destination, store, clock, report
        self._leading = leading
        self._wake = threading.Event()
        self._stopping = False
        self._overdue: bool | None = None
        # When the other side was found down, how long it asked for, and how long we would give it.
        self._down: tuple[datetime, timedelta, timedelta] | None = None
        self._has_news = False
        self._next_round = clock()
        # The last try's result until it is stored, so that a failing database causes no flood of copies.
        self._unstored: tuple[int, Row] | None = None
        self._thread = threading.Thread(target=self._run, name=f"outbox {destination.name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """There is a new message."""
        self._has_news = True
        self._wake.set()

    def resume(self) -> None:
        """A person has asked for another try."""
        self._down = None
        self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join(10)

    def _run(self) -> None:
        while not self._stopping:
            self._wake.clear()
            try:
                while not self._stopping and self._send_next():
                    pass
            except DBAPIError:
                log.debug("The outbox waits for the database.")
            except Exception:
                log.exception("The outbox for %s failed. It will try again.", self.destination.name)
            self._wake.wait()

    def _send_next(self) -> bool:
        self._store_result()
        now = self._clock()
        if not self._leading() or self._is_resting(now):
            return False
        self._has_news = False
        earlier = tables.outbox.alias()
        has_earlier = exists().where(
            earlier.c.lane == _o.lane,
            earlier.c.about == _o.about,
            earlier.c.id < _o.id,
            earlier.c.delivered_at.is_(None),
            earlier.c.discarded_at.is_(None),
        )
        # A try further ahead than any pause was set before the clock was put back.
        furthest = now + timedelta(seconds=self.destination.retry_seconds[-1] + 1)
        is_due = (_o.next_try_at <= now) | (_o.next_try_at > furthest) | (_o.next_try_at == _o.created_at)
        due = select(tables.outbox).where(_o.lane == self.destination.name, _TO_SEND, is_due, ~has_earlier)
        with self._store.read() as connection:
            row = connection.execute(due.order_by(_o.next_try_at, _o.id).limit(1)).first()
        # Asked again, since a node may have been frozen between the two.
        if not (row and self._leading()):
            return False
        result, failure = _attempt(self.destination, row, self._clock)
        if failure and not failure.down:
            # Those that fail together are tried again together, oldest first, and so arrive in order.
            if not self._clock() < self._next_round <= result["next_try_at"]:
                self._next_round = result["next_try_at"]
            result["next_try_at"] = self._next_round
        self._unstored, self._down = (row.id, result), None
        if failure and failure.down:
            self._down = self._clock(), failure.pause, _pause(self.destination, row.attempts)
        self._store_result()
        return True

    def _is_resting(self, now: datetime) -> bool:
        if not (down := self._down):
            return False
        since, asked, usual = down
        # A new emergency does not wait out a pause that was only our own idea.
        return timedelta() <= now - since < max(asked, timedelta(seconds=1) if self._has_news else usual)

    def _store_result(self) -> None:
        if self._unstored:
            id, result = self._unstored
            with self._store.write() as connection:
                connection.execute(
                    update(tables.outbox).where(_o.id == id, _o.delivered_at.is_(None)), result
                )
            self._unstored = None

    def sweep(self) -> None:
        """Wakes the retries, and makes a trouble of messages that are overdue or have failed."""
        self._wake.set()
        now = self._clock()
        # One from the future was written before the clock was put back.
        is_old = (_o.created_at <= now - OVERDUE) | (_o.created_at > now + OVERDUE)
        late = _o.failed_at.is_not(None) | (_o.provider_id.is_(None) & is_old)
        summary = select(func.count(), func.max(_o.error)).where(
            _o.lane == self.destination.name, WAITING, _BY_INDEX, late
        )
        with self._store.read() as connection:
            overdue, error = connection.execute(summary).one()
        # Reported at each sweep while it lasts, so that clearing it by hand cannot hide it.
        if overdue or self._overdue is not False:
            self._report(
                Signal(
                    condition=self.destination.condition,
                    feed="alarmd",
                    address=f"outbox:{self.destination.name}",
                    place=self.destination.name,
                    detail=f"{error or 'It has not answered.'} See the Messages page.",
                    active=bool(overdue),
                    standing=True,
                    routine=True,
                )
            )
        self._overdue = bool(overdue)
