"""Keeping the last-known files up to date, on a thread that no alarm waits for."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy.exc import DBAPIError

from alarmd.bus.writer import Writer
from alarmd.store import Store
from alarmd.store.journal import Head
from alarmd.store.last_known import LastKnown

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.1
_LISTS_SECONDS = 2
# With thousands of alarms open a copy takes a while. It then waits this many times as long for the next.
_REST = 200
_LONGEST_REST = 5


class Remembering:
    def __init__(self, store: Store, writer: Writer, last_known: LastKnown) -> None:
        self._store, self._writer, self._last_known = store, writer, last_known
        self._kept: Head | None = None
        self._failing = False
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._run, args=job, name="last known", daemon=True)
            for job in ((self._keep_alarms, _LOOK_SECONDS), (self._keep_lists, _LISTS_SECONDS))
        ]

    def start(self) -> None:
        self._last_known.tidy()
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._writer.published.set()
        for thread in self._threads:
            thread.join(2)

    def _run(self, keep: Callable[[], None], seconds: float) -> None:
        while True:
            last, began = self._stop.is_set(), time.thread_time()
            try:
                if self._writer.is_current:
                    keep()
            except DBAPIError:
                pass  # The bus reports the outage.
            except OSError as error:
                if not self._failing:
                    log.error("Cannot keep what a start with no database needs: %s", error)
                self._failing = True
            if last:
                return
            self._stop.wait(max(seconds, min(_LONGEST_REST, _REST * (time.thread_time() - began))))
            if keep == self._keep_alarms and self._writer.head == self._kept and not self._stop.is_set():
                self._writer.published.wait(_LISTS_SECONDS)

    def _keep_alarms(self) -> None:
        self._writer.published.clear()
        if self._writer.head != self._kept:
            progress, alarms = self._writer.known()
            self._last_known.keep_alarms(progress, alarms)
            self._kept = progress.head

    def _keep_lists(self) -> None:
        with self._store.read() as connection:
            self._last_known.keep_lists(connection, self._writer.inventory)
