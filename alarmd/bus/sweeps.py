"""Waking each sweep once a second, by the monotonic clock, so that setting the time back stops none."""

import logging
import threading
import time
from collections.abc import Callable, Sequence

from alarmd.store import is_outage

log = logging.getLogger(__name__)

_SECONDS = 1
_STOP_SECONDS = 10
_MOST_PUT_OFF = 30


def run_sweep(sweep: Callable[[], None]) -> None:
    try:
        sweep()
    except Exception as error:
        if not is_outage(error):
            raise
        log.debug("A sweep waits for the database.")  # The bus reports the outage.


class Unhurried:
    """A sweep that only prepares for later questions. It gives way to a storm of signals, for a while."""

    def __init__(self, sweep: Callable[[], None], in_storm: Callable[[], bool]) -> None:
        self._sweep, self._in_storm, self._put_off = sweep, in_storm, 0

    def __call__(self) -> None:
        self._put_off += 1
        if self._put_off > _MOST_PUT_OFF or not self._in_storm():
            self._put_off = 0
            self._sweep()


class Sweeper:
    """Each sweep has a thread of its own, so that a stuck one delays no other."""

    def __init__(self, sweeps: Sequence[Callable[[], None]]) -> None:
        self._stop = threading.Event()
        # Spread over the second. Waking together, they would all stand between a signal and Python's lock.
        self._threads = [
            threading.Thread(target=self._run, args=[sweep, n / len(sweeps)], name="sweep", daemon=True)
            for n, sweep in enumerate(sweeps, 1)
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stop.set()
        deadline = time.monotonic() + _STOP_SECONDS
        for thread in self._threads:
            thread.join(deadline - time.monotonic())

    def _run(self, sweep: Callable[[], None], phase: float) -> None:
        began = time.monotonic() + (phase - 1) * _SECONDS
        while not self._stop.wait(_SECONDS - (time.monotonic() - began) % _SECONDS):
            try:
                run_sweep(sweep)
            except Exception:
                log.exception("A sweep failed. It will run again.")
