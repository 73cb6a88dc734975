"""Waking each sweep once a second, by the monotonic clock, so that setting the time back stops none."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from queue import SimpleQueue

from alarmd.store import is_outage

log = logging.getLogger(__name__)

_SECONDS = 1
_SLOW_SECONDS = 0.02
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
    """The sweeps run one after another, since waking for each by itself costs an idle site twice as much.

    One that is slow is left to finish on its thread, and the rest go on without it on another.
    """

    def __init__(self, sweeps: Sequence[Callable[[], None]]) -> None:
        self._sweeps, self._stop = sweeps, threading.Event()
        self._running: set[int] = set()
        self._turns = SimpleQueue[tuple[int, threading.Event] | None]()
        self._workers: list[threading.Thread] = []
        self._thread = threading.Thread(target=self._each_second, name="sweeps", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()
        deadline = time.monotonic() + _STOP_SECONDS
        for _ in self._workers:
            self._turns.put(None)
        for worker in self._workers:
            worker.join(deadline - time.monotonic())

    def _each_second(self) -> None:
        began = time.monotonic() + _SECONDS / 2
        while not self._stop.wait(_SECONDS - (time.monotonic() - began) % _SECONDS):
            for n in range(len(self._sweeps)):
                if n not in self._running and not self._stop.is_set():
                    self._begin(n).wait(_SLOW_SECONDS)

    def _begin(self, n: int) -> threading.Event:
        self._running.add(n)
        self._turns.put((n, done := threading.Event()))
        if len(self._running) > len(self._workers):
            worker = threading.Thread(target=self._work, name="sweep", daemon=True)
            try:
                worker.start()
                self._workers.append(worker)
            except RuntimeError:
                log.exception("No thread could be started, so a sweep waits for one that is in use.")
        return done

    def _work(self) -> None:
        while turn := self._turns.get():
            n, done = turn
            try:
                run_sweep(self._sweeps[n])
            except Exception:
                log.exception("A sweep failed. It will run again.")
            self._running.remove(n)
            done.set()
