"""A device with a check-in interval that goes silent is missing."""

import heapq
import threading
from datetime import datetime, timedelta

from alarmd.bus import Bus
from alarmd.bus.board import Board
from alarmd.bus.feeds import FeedInfo, Feeds
from alarmd.devices import Device, Inventory
from alarmd.helpers.clock import Clock
from alarmd.helpers.durations import read_duration
from alarmd.signals import Signal
from alarmd.store import Store
from alarmd.store.devices import last_heard

# After alarmd or a feed was down, a device gets its interval again, up to this, to be heard.
GRACE = timedelta(minutes=15)
_PART = "check-in"


class CheckIns:
    def __init__(self, store: Store, bus: Bus, board: Board, feeds: Feeds, clock: Clock) -> None:
        self._store, self._bus, self._board, self._feeds, self._clock = store, bus, board, feeds, clock
        self._started = clock()
        self._inventory: Inventory | None = None
        self._watched: dict[str, tuple[Device, timedelta]] = {}
        # Each watched device is either in doubt, or waits in this heap for the time when it would be late.
        self._doubtful: set[str] = set()
        self._waiting: list[tuple[datetime, str]] = []
        self._heard: dict[str, datetime] = {}
        # By name, each feed that has been down, and when it last was.
        self._outages: dict[str, tuple[FeedInfo, datetime]] = {}
        self._turn = threading.Lock()

    def sweep(self) -> None:
        # While signals wait in the spool, the database does not know who has checked in.
        if self._board.storage != "ok":
            return
        with self._turn:
            now = self._clock()
            self._follow_list()
            self._outages.update((feed.name, (feed, now)) for feed in self._feeds.down())
            while self._waiting and self._waiting[0][0] < now:
                self._doubtful.add(heapq.heappop(self._waiting)[1])
            if self._doubtful:
                with self._store.read() as connection:
                    self._heard.update(last_heard(connection, list(self._doubtful)))
            for id in sorted(self._doubtful):
                self._judge(*self._watched[id], now)

    def _follow_list(self) -> None:
        if self._inventory is not (inventory := self._bus.inventory):
            self._watched = {
                d.id: (d, read_duration(d.check_in)) for d in inventory if d.check_in and not d.retired
            }
            self._inventory, self._doubtful, self._waiting = inventory, set(self._watched), []

    def _judge(self, device: Device, every: timedelta, now: datetime) -> None:
        if self._is_missing(device):
            if (heard := self._heard.get(device.id)) and now - heard <= every:
                self._report(device, active=False)
        elif now > (late_at := self._late_at(device, every, now)):
            self._report(device, active=True)
        else:
            self._doubtful.remove(device.id)
            heapq.heappush(self._waiting, (late_at, device.id))

    def _is_missing(self, device: Device) -> bool:
        return self._board.fault(f"device:{device.id}#{_PART}", "missing") is not None

    def _late_at(self, device: Device, every: timedelta, now: datetime) -> datetime:
        since = self._heard.get(device.id) or min(device.listed_at or self._started, now)
        # While a feed is down, its own alarm lists this device.
        blind = (at for feed, at in self._outages.values() if feed.carries(device))
        return max(since + every, max(blind, default=self._started) + min(every, GRACE))

    def _report(self, device: Device, active: bool) -> None:
        signal = Signal(
            condition="missing",
            feed="alarmd",
            address=f"device:{device.id}",
            part=_PART,
            detail=f"It should check in every {device.check_in}, and has not.",
            active=active,
            standing=True,
            routine=True,
        )
        self._bus.submit(signal)
