"""Keeping the tally in step with the board, the feeds, the device list and the database."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TypeVar
from zoneinfo import ZoneInfo

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from alarmd.bus import Bus
from alarmd.bus.board import Board, Watcher
from alarmd.bus.feeds import FeedInfo, Feeds
from alarmd.helpers.clock import Clock
from alarmd.readiness import evidence, stored
from alarmd.readiness.tally import LostFeed, Tally, lost_feed
from alarmd.repairs import records as repairs
from alarmd.repairs.keeper import fault_of
from alarmd.store import Store, journal

T = TypeVar("T")
# News is folded only after this many sweeps, so that the other nodes have read it first,
# and only once this many rows have built up.
_SWEEPS_KEPT, _WORTH_FOLDING = 30, 200
_MANY_FAULTS = 500


class Tracker:
    def __init__(
        self, store: Store, bus: Bus, board: Board, feeds: Feeds, clock: Clock, zone: ZoneInfo
    ) -> None:
        self._store, self._bus, self._board, self._feeds = store, bus, board, feeds
        self._clock, self._zone, self._tally = clock, zone, Tally(zone)
        # The first guards the tally. The second is held across queries, which no reader should wait for.
        self._lock, self._reading = threading.Lock(), threading.Lock()
        self._watching, self._watcher = ExitStack(), Watcher(lambda: None)
        # How much of the journal and of the news has been taken in.
        self._read_to: tuple[int, int] | None = None
        self._positions: deque[int] = deque(maxlen=_SWEEPS_KEPT)
        # Faults whose repairs must be read again.
        self._unread: set[str] = set()
        self._lost_as_of: dict[str, object] = {}
        self._carried: dict[str, tuple[FeedInfo, int, int]] = {}
        # The lost feeds whose devices are still to be stored for the month's report; and that month.
        self._unstored: dict[str, LostFeed] = {}
        self._month = ""
        # Rises whenever a test is done or missed.
        self.tests_changed = 0

    def start(self) -> None:
        snapshot, self._watcher = self._watching.enter_context(self._board.watch(lambda: None))
        with self._lock:
            self._tally.add_alarms(snapshot)

    def stop(self) -> None:
        self._watching.close()

    def look(self, question: Callable[[Tally], T]) -> T:
        """Answers from memory. The answer must not keep any of the tally's own collections."""
        with self._lock:
            self._follow_memory()
            self._tally.settle(self._clock())
            return question(self._tally)

    def sweep(self) -> None:
        self.catch_up()
        self.look(lambda _: None)

    def _follow_memory(self) -> None:
        tally, changed = self._tally, self._board.collect(self._watcher)
        tally.set_inventory(self._bus.inventory)
        tally.add_alarms(changed)
        self._unread.update(fault_of(a) for a in changed if a.category == "trouble" and a.device)
        lost, as_of = {}, dict[str, object]()
        for feed in list(self._feeds.all.values()):
            if alarm := self._feeds.fault(feed):
                name = alarm.subject
                as_of[name] = feed, tally.inventory.version, alarm.id, alarm.count, alarm.detail
                if as_of[name] == self._lost_as_of.get(name):
                    lost[name] = tally.lost_feeds[name]
                else:
                    ids = frozenset(device.id for device in tally.inventory if feed.carries(device))
                    lost[name] = self._unstored[name] = lost_feed(alarm, ids)
        self._lost_as_of = as_of
        tally.set_lost_feeds(lost)

    def catch_up(self) -> None:
        """Takes in what any node has stored. With the database down, what was last read stands."""
        if self._board.storage != "ok" or not self._reading.acquire(timeout=10):
            return
        try:
            with self._lock:
                self._follow_memory()
                faults, self._unread = self._unread, set()
            try:
                with self._store.read() as connection:
                    listed = self._read(connection, set(faults))
            except DBAPIError:
                with self._lock:
                    self._unread |= faults
                return
        finally:
            self._reading.release()
        if listed != self._bus.inventory.version:
            with suppress(TimeoutError):  # So that a device imported a moment ago is counted.
                self._bus.flush().result(1)

    def _read(self, connection: Connection, faults: set[str]) -> int:
        """Gives the version of the stored device list."""
        counters, last, tally = (
            journal.read_counters(connection),
            evidence.last_number(connection),
            self._tally,
        )
        seq, (old_seq, old_last) = counters.get("journal", 0), self._read_to or (0, 0)
        skipped = last > old_last and evidence.first_number(connection) > old_last + 1
        if not self._read_to or seq < old_seq or last < old_last or skipped:
            records, results = evidence.load(connection), stored.results(connection, self._clock())
            waiting = repairs.open_for(connection)
            with self._lock:
                tally.set_stored(records, results)
                tally.set_repairs({*tally.in_repair, *waiting}, waiting)
            self.tests_changed += 1
        else:
            news = list(evidence.news_after(connection, old_last)) if last > old_last else []
            kinds, results = stored.journalled(connection, old_seq) if seq > old_seq else (set(), [])
            faults.update(fault for each in news for fault in each.normal if fault in tally.in_repair)
            faults.update(tally.in_repair if "repair_closed" in kinds else ())
            waiting = (
                repairs.open_for(connection, faults if len(faults) < _MANY_FAULTS else None) if faults else {}
            )
            with self._lock:
                for each in news:
                    tally.add_news(each)
                tally.add_results(results)
                tally.set_repairs(faults, waiting)
            self.tests_changed += any(kind.startswith("test_") for kind in kinds)
        self._read_to = seq, last
        return counters.get("inventory", 0)

    def carried_by(self, feed: FeedInfo) -> int:
        """How many devices. They are counted again only when the list or the feed has changed."""
        if lost := self._tally.lost_feeds.get(f"feed:{feed.name}"):
            return len(lost.devices)
        version, known = self._bus.inventory.version, self._carried.get(feed.name)
        if not known or known[:2] != (feed, version):
            known = self._carried[feed.name] = feed, version, len(self._feeds.devices(feed))
        return known[2]

    def sweep_as_leader(self) -> None:
        if self._board.storage == "ok" and self._read_to:
            self._store_cut_off()
            self._positions.append(self._read_to[1])
            self._fold(self._positions[0] if len(self._positions) == _SWEEPS_KEPT else 0)

    def _store_cut_off(self) -> None:
        month = f"{self._clock().astimezone(self._zone):%Y-%m}"
        with self._lock:
            self._follow_memory()
            if month != self._month:
                self._unstored |= self._tally.lost_feeds
            lost, self._month = dict(self._unstored), month
        if not lost:
            return
        with self._store.write() as connection:
            known = evidence.cut_off(connection, month)
            for name, feed in lost.items():
                if not feed.devices <= (before := known.get(name, frozenset())):
                    evidence.CUT_OFF.save(connection, f"{month} {name}", before | feed.devices)
        with self._lock:
            self._unstored = {name: f for name, f in self._unstored.items() if f is not lost.get(name)}

    def _fold(self, before: int) -> None:
        if before < _WORTH_FOLDING:
            return
        with self._store.read() as connection:
            more = before - evidence.first_number(connection) >= _WORTH_FOLDING
        while more:
            with self._store.write() as connection:
                more = evidence.fold(connection, before)
