"""Opening and closing, as the lead comes and goes, the feeds that only one node may have open."""

import asyncio
import logging
from collections.abc import Callable, Sequence

from alarmd.plugins import Feed

log = logging.getLogger(__name__)


def is_for_one_node(feed: Feed) -> bool:
    """A feed says so with `one_node = True`, and must then be able to start again after a stop."""
    return bool(getattr(feed, "one_node", False))


class LeaderFeeds:
    def __init__(self, wanted: Callable[[], bool]) -> None:
        self._wanted, self._loop = wanted, asyncio.get_running_loop()
        self._open: list[Feed] = []
        self._changed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    def changed(self) -> None:
        """From any thread."""
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._changed.set)

    async def start(self, feeds: Sequence[Feed]) -> None:
        for feed in feeds if self._wanted() else ():
            await feed.start()
            self._open.append(feed)
        self._task = asyncio.create_task(self._follow(feeds))

    async def stop(self) -> None:
        self._wanted = lambda: False
        if task := self._task:
            self._task = None
            self._changed.set()
            await task
        await self._close()

    async def _follow(self, feeds: Sequence[Feed]) -> None:
        while self._task:
            await self._changed.wait()
            self._changed.clear()
            if self._wanted():
                await asyncio.gather(*(self._start(feed) for feed in feeds if feed not in self._open))
            else:
                await self._close()

    async def _start(self, feed: Feed) -> None:
        try:
            await feed.start()
        except Exception:
            log.exception("A feed could not be taken over. Trying again.")
            self._loop.call_later(1, self._changed.set)
        else:
            self._open.append(feed)

    async def _close(self) -> None:
        while self._open:
            try:
                await self._open.pop().stop()
            except Exception:
                log.exception("A feed did not stop cleanly.")
