"""Waking each sweep once a second, by the monotonic clock, so that setting the time back stops none."""

import logging
import threading
import time
from collections.abc import Callable, Iterable

from sqlalchemy.exc import DBAPIError

log = logging.getLogger(__name__)

_SECONDS = 1
_STOP_SECONDS = 10


class Sweeper:
    """Each sweep has a thread of its own, so that a stuck one delays no other."""

    def __init__(self, sweeps: Iterable[Callable[[], None]]) -> None:
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._run, args=[sweep], name="sweep", daemon=True) for sweep in sweeps
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stop.set()
        deadline = time.monotonic() + _STOP_SECONDS
        for thread in self._threads:
            thread.join(deadline - time.monotonic())

    def _run(self, sweep: Callable[[], None]) -> None:
        began = time.monotonic()
        while not self._stop.wait(_SECONDS - (time.monotonic() - began) % _SECONDS):
            try:
                sweep()
            except DBAPIError:
                log.debug("A sweep waits for the database.")  # The bus reports the outage.
            except Exception:
                log.exception("A sweep failed. It will run again.")
