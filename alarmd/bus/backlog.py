"""What is waiting to be stored. Every method is called with the board's lock held."""

import time
from collections import deque
from heapq import merge
from itertools import chain, islice

from alarmd.bus.events import Event, Item
from alarmd.signals import new_id

_ROUTINE_WAIT_SECONDS = 0.25


class Backlog:
    def __init__(self) -> None:
        self._run = new_id()
        self._position = 0
        self._urgent: deque[Item] = deque()
        self._routine: deque[Item] = deque()

    def __len__(self) -> int:
        return len(self._urgent) + len(self._routine)

    def restore(self, items: list[Item]) -> None:
        self._urgent += items

    def add(self, event: Event, urgent: bool) -> Item:
        self._position += 1
        item = Item(event, f"{self._run}/{'urgent' if urgent else 'routine'}", self._position)
        (self._urgent if urgent else self._routine).append(item)
        return item

    def peek(self, limit: int) -> list[Item]:
        """Items stay here until they are stored, so that the standby can see a batch that is stuck."""
        return list(islice((i for i in chain(self._urgent, self._routine) if not i.stored), limit))

    def peek_urgent(self, limit: int) -> list[Item]:
        """The urgent items, if they stand among routine ones that can wait for another batch."""
        if not (self._routine and time.monotonic() - self._routine[0].queued < _ROUTINE_WAIT_SECONDS):
            return []
        return list(islice((item for item in self._urgent if not item.stored), limit))

    def sweep(self) -> None:
        for queue in (self._urgent, self._routine):
            while queue and queue[0].stored:
                queue.popleft()

    def waited(self) -> float:
        """How long the oldest item has been here."""
        now = time.monotonic()
        return max((now - queue[0].queued for queue in (self._urgent, self._routine) if queue), default=0)

    def line_up(self) -> list[Item]:
        """Puts everything in order of arrival, to be stored in the order that the screens saw it."""
        waiting = merge(self._urgent, self._routine, key=lambda item: item.queued)
        self._urgent = deque(item for item in waiting if not item.stored)
        self._routine = deque()
        return list(self._urgent)
