"""Threads and connections that are made when messages need them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

T = TypeVar("T")


class Workers:
    """ThreadPoolExecutor would keep its threads for good, and hold up the exit behind a hung destination."""

    def __init__(self, name: str, idle_seconds: float = 10) -> None:
        self._name, self._idle_seconds = name, idle_seconds
        self._jobs = SimpleQueue[Callable[[], None]]()
        # Counts the threads that are waiting and have not been promised a job.
        self._idle = threading.Semaphore(0)

    def run(self, job: Callable[[], None]) -> None:
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._work, name=self._name, daemon=True).start()
        self._jobs.put(job)

    def _work(self) -> None:
        while True:
            try:
                job = self._jobs.get(timeout=self._idle_seconds)
            except Empty:
                if self._idle.acquire(blocking=False):
                    return
            else:
                job()
                self._idle.release()


class Pool(Generic[T]):
    """Lends each of its clients to one thread at a time, the most recently used first."""

    def __init__(self, make: Callable[[], T]) -> None:
        # The first is made now, so that a mistake in its settings shows at the start.
        self._make, self._free = make, [make()]
        self._all = self._free.copy()

    @property
    def lent(self) -> int:
        return len(self._all) - len(self._free)

    @contextmanager
    def borrow(self) -> Iterator[T]:
        try:
            client = self._free.pop()
        except IndexError:
            client = self._make()
            self._all.append(client)
        try:
            yield client
        finally:
            self._free.append(client)
