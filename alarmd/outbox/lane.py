"""Sending one destination's messages: different calls at once, and each call's in order."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

from sqlalchemy.exc import DBAPIError

from alarmd.bus.freeze_detection import uptime
from alarmd.helpers.clock import Clock
from alarmd.outbox import rows
from alarmd.outbox.attempts import attempt, retry_pause
from alarmd.outbox.destination import Concurrent, Destination, NotDelivered
from alarmd.outbox.pace import Pace
from alarmd.outbox.workers import Workers
from alarmd.signals import Signal
from alarmd.store import Row, Store

log = logging.getLogger(__name__)

# Finding what is due reads all that waits, so in a backlog one answer is used for many messages.
_READ_AHEAD = 400
_FRESH_SECONDS = 0.25
_STOP_SECONDS = 10


class _Flight(NamedTuple):
    row: Any
    # The call or the person. Each has one message in flight at most.
    line: str
    round: int


class Lane:
    """One thread chooses the messages and stores their results. Workers only send.

    Each destination has a lane of its own, so that a dead one delays no other.
    """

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
        self._concurrent = several = destination if isinstance(destination, Concurrent) else None
        self._urgent_bodies = several.urgent_bodies if several else ""
        self._pace = Pace(several.at_once if several else 1)
        self._due_query = rows.due_query(destination.name, self._urgent_bodies, _READ_AHEAD)
        self._workers = Workers(f"outbox {destination.name} sender")
        self._wake = threading.Event()
        self._stopping = self._has_news = self._resumed = False
        self._overdue: bool | None = None
        self._next_round = clock()
        self._due: list[Any] = []
        self._read_at = 0.0
        self._in_flight: dict[int, _Flight] = {}
        # How many have been in flight together since none was.
        self._sent_together = 0
        # From the workers. The result is empty for a message that was not tried.
        self._finished = deque[tuple[_Flight, Row, NotDelivered | None]]()
        # Nothing more is sent until these are stored, so that a failing database causes no flood of copies.
        self._unstored: dict[int, Row] = {}
        self._thread = threading.Thread(target=self._run, name=f"outbox {destination.name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """There is a new message."""
        self._has_news = True
        self._wake.set()

    def resume(self) -> None:
        """A person has asked for another try, or given a message up."""
        self._resumed = True
        self._wake.set()

    def stop(self) -> None:
        """Waits for the messages in flight, so that the next start does not send them again."""
        self._stopping = True
        self._wake.set()
        self._thread.join(_STOP_SECONDS)

    def _run(self) -> None:
        while not self._stopping:
            self._step()
            self._wake.wait()
        deadline = time.monotonic() + _STOP_SECONDS
        self._step()
        while self._in_flight and self._wake.wait(deadline - time.monotonic()):
            self._step()

    def _step(self) -> None:
        self._wake.clear()
        try:
            self._take_results()
            if not self._stopping:
                self._send_due()
        except DBAPIError:
            log.debug("The outbox waits for the database.")
        except Exception:
            log.exception("The outbox for %s failed. It will try again.", self.destination.name)
        # Clearing `_wake` above may have lost the wake-up from `stop`.
        if self._stopping and not self._in_flight:
            self._wake.set()

    def _send_due(self) -> None:
        if self._resumed:
            self._resumed, self._due = False, []
            self._pace.resume()
        allowed = self._pace.allowed(self._clock(), self._has_news)
        if len(self._in_flight) >= allowed or not self._leading():
            return
        self._read_due(allowed)
        # Updates leave a little room, so that a new call need not wait for a slow answer to one of them.
        for_updates = allowed - allowed // 16 if self._urgent_bodies else allowed
        lines = {flight.line for flight in self._in_flight.values()}
        for row in self._due.copy():
            if len(self._in_flight) >= (allowed if row.urgent else for_updates):
                break
            if (line := self._line(row)) not in lines:
                flight = _Flight(row, line, self._pace.round)
                self._workers.run(partial(self._send, flight))
                self._in_flight[row.id] = flight
                self._due.remove(row)
                lines.add(line)
        self._sent_together = max(self._sent_together, len(self._in_flight))

    def _read_due(self, wanted: int) -> None:
        is_fresh = len(self._due) > wanted and uptime() - self._read_at < _FRESH_SECONDS
        # A new message would go behind urgent ones in any case.
        if is_fresh and (self._due[wanted].urgent or not self._has_news):
            return
        self._has_news, self._due, self._read_at, now = False, [], uptime(), self._clock()
        furthest = now + timedelta(seconds=self.destination.retry_seconds[-1] + 1)
        with self._store.read() as connection:
            found = connection.execute(self._due_query, {"now": now, "furthest": furthest})
            self._due = [row for row in found if row.id not in self._in_flight]

    def _line(self, row: Any) -> str:
        return (self._concurrent.recipient(row.body) if self._concurrent else "") or row.about

    def _send(self, flight: _Flight) -> None:
        """On a worker's thread."""
        outcome: tuple[Row, NotDelivered | None] = {}, None
        try:
            # Asked again, since the node may have been frozen since the message was chosen.
            if self._leading():
                outcome = attempt(self.destination, flight.row, self._clock)
        finally:
            self._finished.append((flight, *outcome))
            self._wake.set()

    def _take_results(self) -> None:
        while self._finished:
            flight, result, failure = self._finished.popleft()
            del self._in_flight[flight.row.id]
            if result:
                self._unstored[flight.row.id] = result
            if failure:
                self._note_failure(flight, result, failure)
            elif result and "discarded_at" not in result:
                self._pace.delivered(flight.round)
        if not self._in_flight:
            self._sent_together = 0
        if self._unstored:
            with self._store.write() as connection:
                rows.store_results(connection, self._unstored)
            self._unstored = {}

    def _note_failure(self, flight: _Flight, result: Row, failure: NotDelivered) -> None:
        now, usual = self._clock(), retry_pause(self.destination, flight.row.attempts)
        self._pace.failed(failure, flight.round, self._sent_together == 1, now, usual)
        if failure.down:
            self._due = []  # It keeps its place at the head of the line.
            return
        # Those that fail together are tried again together, oldest first.
        if not now < self._next_round <= result["next_try_at"]:
            self._next_round = result["next_try_at"]
        result["next_try_at"] = self._next_round

    def sweep(self) -> None:
        """Wakes the retries, and makes a trouble of messages that are overdue or have failed."""
        self._wake.set()
        with self._store.read() as connection:
            overdue, error = rows.count_late(connection, self.destination.name, self._clock())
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
