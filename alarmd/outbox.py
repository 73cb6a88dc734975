"""Outgoing messages: stored with the change that calls for them, then sent until the other side has them."""

import logging
import threading
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Protocol

from sqlalchemy import exists, func, select, update
from sqlalchemy.exc import DBAPIError

from alarmd.clock import Clock
from alarmd.signals import Signal, new_id
from alarmd.store import Row, Store, tables
from alarmd.text import clean

log = logging.getLogger(__name__)

OVERDUE = timedelta(seconds=10)

_o = tables.outbox.c
WAITING = _o.delivered_at.is_(None) & _o.discarded_at.is_(None)


class NotDelivered(Exception):
    """The other side did not say that it has the message. The text is shown to the dispatcher."""


class Destination(Protocol):
    # Names its lane in the database, so it must stay the same across restarts.
    name: str
    # The trouble that an overdue message raises, and the pauses between tries; the last one repeats.
    condition: str
    retry_seconds: tuple[float, ...]

    def send(self, key: str, body: str) -> None: ...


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


class Lane:
    """Sends to one destination on a thread of its own, so that a dead one delays no other."""

    def __init__(
        self, destination: Destination, store: Store, clock: Clock, report: Callable[[Signal], object]
    ) -> None:
        self.destination, self._store, self._clock, self._report = destination, store, clock, report
        self._wake = threading.Event()
        self._stopping = False
        self._overdue: bool | None = None
        # The last try's result until it is stored, so that a failing database causes no flood of copies.
        self._unstored: tuple[int, Row] | None = None
        self._thread = threading.Thread(target=self._run, name=f"outbox {destination.name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self.wake()
        self._thread.join(10)

    def _run(self) -> None:
        while not self._stopping:
            self._wake.clear()
            try:
                while not self._stopping and self._send_next():
                    pass
            except DBAPIError:
                log.debug("The outbox waits for the database.")
            self._wake.wait()

    def _send_next(self) -> bool:
        self._store_result()
        earlier = tables.outbox.alias()
        has_earlier = exists().where(
            earlier.c.lane == _o.lane,
            earlier.c.about == _o.about,
            earlier.c.id < _o.id,
            earlier.c.delivered_at.is_(None),
        )
        due = select(tables.outbox).where(_o.lane == self.destination.name, WAITING, ~has_earlier)
        with self._store.read() as connection:
            due = due.where(_o.next_try_at <= self._clock())
            row = connection.execute(due.order_by(_o.next_try_at, _o.id).limit(1)).first()
        if not row:
            return False
        try:
            self.destination.send(row.key, row.body)
            result: Row = {"delivered_at": self._clock(), "error": None}
        except Exception as error:
            if not isinstance(error, NotDelivered):
                log.exception("Sending to %s failed unexpectedly.", self.destination.name)
            pause = timedelta(seconds=self.destination.retry_seconds[: row.attempts + 1][-1])
            result = {"next_try_at": self._clock() + pause, "error": clean(str(error), 300)}
        self._unstored = row.id, {**result, "attempts": row.attempts + 1}
        self._store_result()
        return True

    def _store_result(self) -> None:
        if self._unstored:
            id, result = self._unstored
            with self._store.write() as connection:
                connection.execute(update(tables.outbox).where(_o.id == id), result)
            self._unstored = None

    def sweep(self) -> None:
        """Wakes the retries, and makes a trouble of messages that are overdue."""
        self.wake()
        summary = select(func.min(_o.created_at), func.max(_o.error))
        with self._store.read() as connection:
            oldest, error = connection.execute(summary.where(_o.lane == self.destination.name, WAITING)).one()
        overdue = oldest is not None and self._clock() - oldest >= OVERDUE
        # Reported at each sweep while it lasts, so that clearing it by hand cannot hide it.
        if overdue or self._overdue is not False:
            self._report(
                Signal(
                    condition=self.destination.condition,
                    feed="alarmd",
                    address=f"outbox:{self.destination.name}",
                    place=self.destination.name,
                    detail=error or "",
                    active=overdue,
                    standing=True,
                    routine=True,
                )
            )
        self._overdue = overdue
