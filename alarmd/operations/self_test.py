"""Proving, every minute, that a signal would get through.

It does not try the listeners' sockets or the wires.
"""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.exc import DBAPIError

from alarmd.bus.events import Result
from alarmd.center import Center
from alarmd.operations.troubles import report
from alarmd.signals import Mark, Signal, new_id
from alarmd.store import tables

PATIENCE_SECONDS = 10
_OUTAGE = "The database is not answering."


@dataclass
class _Trial:
    mark: Mark
    began: float
    receipt: Future[Result] | None = None
    took: float | None = None


class SelfTest:
    """Sends a signal from the event loop, as a feed does, and reads it back from the database.

    It is a check-in that changes one row, so it is a real synced commit that adds nothing to the journal.
    """

    def __init__(self, center: Center, seconds: float) -> None:
        self._center, self._seconds, self._loop = center, seconds, asyncio.get_running_loop()
        # Not the time of day, whose steps would fail a test that is on its way.
        self.monotonic: Callable[[], float] = time.monotonic
        self._trial: _Trial | None = None
        self._next = 0.0
        self._turn = threading.Lock()
        # None until the first has ended.
        self.passing: bool | None = None
        self.passes = 0
        self.passed_at: datetime | None = None
        self.seconds_taken = 0.0

    def __call__(self) -> None:
        with self._turn:
            trial = self._trial
            if trial and (trial.took is not None or self.monotonic() - trial.began > PATIENCE_SECONDS):
                self._trial = None
                self._judge(trial)
            if not self._trial and self.monotonic() >= self._next:
                self._trial = _Trial(Mark(f"self-test {self._center.node.name}", new_id()), self.monotonic())
                self._next = self._trial.began + self._seconds
                self._loop.call_soon_threadsafe(self._send, self._trial)

    def _send(self, trial: _Trial) -> None:
        signal = Signal(
            condition="check_in", feed="alarmd", address="alarmd:self-test", routine=True, mark=trial.mark
        )
        trial.receipt = self._center.bus.submit(signal)
        trial.receipt.add_done_callback(lambda _: setattr(trial, "took", self.monotonic() - trial.began))

    def _judge(self, trial: _Trial) -> None:
        center, was_passing = self._center, self.passing
        problem = self._problem(trial)
        self.passing = problem is None
        if not problem:
            self.passes, self.passed_at, self.seconds_taken = self.passes + 1, center.clock(), trial.took or 0
            if not was_passing:
                report(center, "self_test_failed", None)
            return
        self._next = min(self._next, self.monotonic() + PATIENCE_SECONDS)
        # An outage is on every screen already.
        if problem != _OUTAGE:
            report(center, "self_test_failed", f"{problem} Alarms may not be getting through.")

    def _problem(self, trial: _Trial) -> str | None:
        center = self._center
        if not trial.receipt:
            return f"The part that hears the feeds did not respond for {PATIENCE_SECONDS} seconds."
        if center.board.storage != "ok":
            return _OUTAGE
        if trial.took is None:
            return f"A test signal was not stored within {PATIENCE_SECONDS} seconds."
        try:
            if self._is_stored(trial):
                return None
            # If storage has only just come back, the signal may still be on its way from the spool.
            if not wait([center.bus.flush()], PATIENCE_SECONDS).done or center.board.storage != "ok":
                return _OUTAGE
            return None if self._is_stored(trial) else "A test signal was acknowledged, but not stored."
        except DBAPIError:
            return _OUTAGE

    def _is_stored(self, trial: _Trial) -> bool:
        marks = tables.marks.c
        with self._center.store.read() as connection:
            value: str | None = connection.scalar(select(marks.value).where(marks.name == trial.mark.name))
        return value == trial.mark.value
