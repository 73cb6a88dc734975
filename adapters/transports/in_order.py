"""Replies that wait for a commit, while reading goes on."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

log = logging.getLogger(__name__)

T = TypeVar("T")


class InOrder(Generic[T]):
    """Handles each message at once, and passes on the results in the order the messages came.

    A message whose reply is held up must not keep the next one, which may be a panic, from being read.
    """

    def __init__(self, deliver: Callable[[T | None], object]) -> None:
        """`deliver` gets None for a message whose handler failed."""
        self._deliver = deliver
        self._tasks: deque[asyncio.Task[T]] = deque()

    def __len__(self) -> int:
        return len(self._tasks)

    def add(self, handling: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(handling)
        self._tasks.append(task)
        task.add_done_callback(self._flush)
        return task

    async def room(self, limit: int) -> None:
        """Waits until fewer than `limit` are outstanding."""
        while len(self._tasks) >= limit:
            await asyncio.wait([self._tasks[0]])

    def cancel(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _flush(self, _: object) -> None:
        while self._tasks and self._tasks[0].done():
            task = self._tasks.popleft()
            if task.cancelled():
                continue
            if error := task.exception():
                log.error("A message was not acknowledged: %r", error, exc_info=error)
            self._deliver(None if error else task.result())
