"""Sharing a listener between its senders, so that one that floods delays mostly itself."""

import asyncio
import logging
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")
# An address and a port.
Sender = tuple[str, int]

WAITING_BYTES = 16 << 20
# The bus is first come, first served, so this is how many of a flood can stand before another's panic.
IN_HAND = 100
# With storage blocked nothing in hand ever finishes, and emergencies must still be read and shown.
_TRICKLE_SECONDS = 0.02
_SLICE_SECONDS = 0.002
# About what Python needs to hold one waiting message from a new sender.
_OVERHEAD = 1500


class _Job(NamedTuple):
    sender: Sender
    run: Callable[[], object]
    size: int


class _Rota:
    """Addresses take turns, and within one so do its ports: many devices can share an address."""

    def __init__(self) -> None:
        self._hosts: OrderedDict[str, OrderedDict[int, deque[_Job]]] = OrderedDict()
        self.size = 0

    def __bool__(self) -> bool:
        return bool(self._hosts)

    def put(self, job: _Job) -> None:
        host, port = job.sender
        self._hosts.setdefault(host, OrderedDict()).setdefault(port, deque()).append(job)
        self.size += job.size

    def take(self) -> _Job:
        host, ports = self._hosts.popitem(last=False)
        port, jobs = ports.popitem(last=False)
        job = jobs.popleft()
        if jobs:
            ports[port] = jobs
        if ports:
            self._hosts[host] = ports
        self.size -= job.size
        return job


class FairQueue:
    def __init__(self, overflowed: Callable[[str], object]) -> None:
        """`overflowed` gets each address that has had messages dropped."""
        self._overflowed, self._rota = overflowed, _Rota()
        self._in_hand: set[asyncio.Task[Any]] = set()
        self._next: asyncio.Handle | None = None
        self._trickling = False

    def add(self, sender: Sender, run: Callable[[], object]) -> None:
        """For a connection, which is not read while it waits. This is never dropped."""
        self._put(_Job(sender[:2], run, 0))

    def offer(self, sender: Sender, run: Callable[[], object], size: int) -> None:
        """For a message whose sender cannot be made to wait."""
        self._put(_Job(sender[:2], run, size + _OVERHEAD))
        if self._rota.size > WAITING_BYTES:
            self._shed()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        return self.hold(asyncio.create_task(work))

    def hold(self, task: asyncio.Task[T]) -> asyncio.Task[T]:
        """Counts a message as in hand until its task ends."""
        self._in_hand.add(task)
        task.add_done_callback(self._release)
        return task

    async def finish(self, seconds: float = 1) -> None:
        """Some messages are never sent again, so those that have come get a moment to be stored."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._rota or self._in_hand:
                    await asyncio.sleep(0.005)
        self.close()

    def close(self) -> None:
        self._rota = _Rota()
        for task in self._in_hand:
            task.cancel()

    def _put(self, job: _Job) -> None:
        self._rota.put(job)
        if not self._next:
            self._next = asyncio.get_running_loop().call_soon(self._serve)

    def _release(self, task: asyncio.Task[Any]) -> None:
        self._in_hand.discard(task)
        if self._trickling and self._next and len(self._in_hand) < IN_HAND:
            self._next.cancel()
            self._next, self._trickling = asyncio.get_running_loop().call_soon(self._serve), False

    def _serve(self) -> None:
        start, spent, full = time.monotonic(), 0.0, False
        while self._rota and spent < _SLICE_SECONDS and not full:
            try:
                self._rota.take().run()
            except Exception:
                log.exception("A message could not be handled.")
            spent, full = time.monotonic() - start, len(self._in_hand) >= IN_HAND
        self._next, self._trickling = None, full
        if self._rota or full:
            # Resting as long as it worked leaves time for the other listeners, and for the bus's thread.
            rest = _TRICKLE_SECONDS if full else min(spent, _TRICKLE_SECONDS)
            self._next = asyncio.get_running_loop().call_later(rest, self._serve)

    def _shed(self) -> None:
        """Keeps what would be served first, so only those with the most waiting lose any."""
        waiting, self._rota, losers = self._rota, _Rota(), set()
        while waiting:
            job = waiting.take()
            if not job.size or self._rota.size < WAITING_BYTES // 2:
                self._rota.put(job)
            else:
                losers.add(job.sender[0])
        for host in losers:
            self._overflowed(host)
