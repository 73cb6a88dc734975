"""Stores a batch of events in one transaction: signals, alarms, CAD numbers, journal and outbox."""

import logging
import threading
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable
from datetime import datetime
from functools import partial
from itertools import islice
from typing import Any

from msgspec.structs import replace
from sqlalchemy import Connection, select

from alarmd.alarms import Alarm
from alarmd.bus import rollback
from alarmd.bus.board import AlarmIndex, Board
from alarmd.bus.events import Act, Item, Message, Result
from alarmd.bus.inventory import InventoryFollower
from alarmd.bus.ledger import Ledger, Rulebook, Taken
from alarmd.devices import Inventory
from alarmd.helpers.clock import Clock, system_clock
from alarmd.rules.change import Entry, Refusal
from alarmd.store import Row, Store, insert, journal, look_up, tables, unavailable, upsert
from alarmd.store import alarms as stored_alarms
from alarmd.store.devices import load_inventory
from alarmd.store.last_known import Progress
from alarmd.store.tables import RESTORED

log = logging.getLogger(__name__)

# Writes what follows from a batch's changes, such as outgoing messages, in the batch's own transaction.
Announcer = Callable[[Connection, Ledger], None]

_REMEMBERED_KEYS = 5000
_CLEARED_ON_DISK = 30


class _OutOfStep(Exception):
    """The database does not follow on from what is in memory."""


class Writer:
    def __init__(
        self, store: Store, board: Board, rulebook: Rulebook, announce: Announcer, clock: Clock = system_clock
    ) -> None:
        self._store, self._board, self._announce, self._clock = store, board, announce, clock
        self.rulebook = rulebook
        self.inventory = Inventory()
        self._follower = InventoryFollower(store)
        # Copies for the standby, which must tell a repeat from a press with no database.
        self.seen: OrderedDict[str, datetime] = OrderedDict()
        self.marks: dict[str, str] = {}
        self.head = journal.Head(0, journal.GENESIS)
        self._counters: dict[str, int] = {}
        self._recent = rollback.Recent()
        # Whether what is in memory came from this database; and whether it may have been swapped since.
        self.is_current = False
        self.lost_touch = False
        # Set at each change, for whoever keeps a copy.
        self.published = threading.Event()

    def recall(self, progress: Progress, alarms: list[Alarm]) -> None:
        """Starts from what an earlier run knew."""
        self._counters = progress.counters
        self.marks.update(progress.marks)
        self._publish(progress.head, alarms)

    def known(self) -> tuple[Progress, list[Alarm]]:
        with self._board.lock:
            cleared = list(islice(reversed(self._recent.cleared.values()), _CLEARED_ON_DISK))
            alarms = [*cleared, *self._board.recorded.by_id.values()]
            return Progress(self.head, self._counters, self.marks.copy()), alarms

    def _publish(self, head: journal.Head, alarms: Collection[Alarm]) -> None:
        with self._board.lock:
            self.head = head
            self._recent.saw(alarms)
            self._board.record(alarms)
        self.published.set()

    def load(self, spooled: list[Item]) -> list[Item]:
        """Reads what a restart must not forget. Returns the spooled items that were not stored before it."""
        self.is_current = False
        with self._store.read() as connection:
            went_back = self._went_back(connection)
        if went_back:
            self._put_back()
        with self._store.read() as connection:
            if self._went_back(connection):
                raise unavailable("It went back again while it was being read.")
            self.inventory = load_inventory(connection)
            self._follower = InventoryFollower(self._store)
            self._follower.finish_interrupted(connection)
            alarms = sorted(stored_alarms.open_alarms(connection), key=lambda a: a.last_at)
            over = self._board.recorded.by_id.keys() - {alarm.id for alarm in alarms}
            ended = [stored_alarms.by_id(connection, id) for id in over]
            marks = connection.execute(select(tables.marks)).all()
            head, counters = journal.read_head(connection), journal.read_counters(connection)
            with self._board.lock:
                # Retention or a restore has removed these.
                gone = over - {alarm.id for alarm in ended if alarm}
                self._board.record([replace(self._board.recorded.by_id[id], state="cleared") for id in gone])
                if counters.get(RESTORED) != self._counters.get(RESTORED):
                    self._recent = rollback.Recent()
                self.marks.clear()
                self.marks.update(marks)
                self._counters = counters
                self._publish(head, [*filter(None, ended), *alarms])
            self.is_current = True
            return _not_stored(connection, spooled)

    def _went_back(self, connection: Connection) -> bool:
        """A restore goes back on purpose, and has dealt with the CAD numbers itself."""
        restored = journal.read_counters(connection).get(RESTORED, 0) > self._counters.get(RESTORED, 0)
        return not (restored or journal.passes_through(connection, self.head))

    def _put_back(self) -> None:
        log.error("The database has gone back. What this node remembers is being stored again.")
        with self._store.write(slow=True) as connection:
            stored = AlarmIndex()
            for alarm in stored_alarms.open_alarms(connection):
                stored.put(alarm)
            counters = journal.read_counters(connection)
            ledger = Ledger(self.rulebook, load_inventory(connection), stored, {}, {}, counters)
            lost = self._recent.lost(connection)
            known = (self._recent.cleared | self._board.recorded.by_id).values()
            rollback.put_back(connection, ledger, lost, known, self._counters, self._clock())
            signals = [row for commit in lost for row in commit.signals]
            written = self._write(connection, ledger, journal.read_head(connection), signals)
        self._recent.forget_commits()
        self._recent.wrote(written)
        self._counters = counters | ledger.new_counters
        self._publish(written.head, ledger.changed.by_id.values())

    def follow(self) -> None:
        try:
            with self._store.read() as connection:
                self._catch_up(connection)
        except _OutOfStep:
            self.load([])

    def _catch_up(self, connection: Connection) -> dict[str, int]:
        """Takes in what other processes wrote. Under the write lock, the board is then exact."""
        counters = journal.read_counters(connection)
        moved = counters.get("journal", 0) != self.head.seq
        if not self.is_current or (
            (moved or self.lost_touch) and not journal.passes_through(connection, self.head)
        ):
            raise _OutOfStep
        self.lost_touch, self._counters = False, counters
        if counters.get("inventory", 0) != self.inventory.version:
            self.inventory = self._follower.newer(connection, self.inventory)
        if moved:
            self._publish(
                journal.read_head(connection), stored_alarms.changed_since(connection, self.head.seq)
            )
        return counters

    def commit(self, items: list[Item], done: Callable[[dict[Item, Result]], None]) -> None:
        """Calls `done` after the commit, in the same hold of the board's lock that publishes it."""
        try:
            self._commit(items, done)
        except _OutOfStep:
            self.load([])
            self._commit(items, done)

    def _commit(self, items: list[Item], done: Callable[[dict[Item, Result]], None]) -> None:
        with self._store.write() as connection:
            counters = self._catch_up(connection)
            fresh = _not_stored(connection, items)
            signals = [s for item in fresh if isinstance(item.event, Message) for s in item.event.signals]
            keys = {k.name for s in signals for k in s.keys if k.seconds != 0 or s.unread_since}
            seen = {key: tables.moment(at) for key, at in look_up(connection, tables.seen, keys).items()}
            marks = look_up(connection, tables.marks, {s.mark.name for s in signals if s.mark})
            load = partial(stored_alarms.by_id, connection)
            ledger = Ledger(self.rulebook, self.inventory, self._board.recorded, seen, marks, counters, load)
            results = {item: _apply(ledger, item) for item in fresh}
            for item in items:
                if item not in results and isinstance(item.event, Act):
                    results[item] = load(item.event.order.alarm)
            written = self._write(connection, ledger, self.head)
            if ledger.entries or ledger.taken:
                positions = {item.lane: item.position for item in fresh}
                upsert(connection, tables.progress, _rows("lane", "position", positions))
        self._recent.wrote(written)
        with self._board.lock:
            self._counters = counters | ledger.new_counters
            self.marks.update(marks | ledger.new_marks)
            self.seen.update(seen | ledger.new_seen)
            while len(self.seen) > _REMEMBERED_KEYS:
                self.seen.popitem(last=False)
            self._publish(written.head, ledger.changed.by_id.values())
            done(results)

    def _write(
        self, connection: Connection, ledger: Ledger, head: journal.Head, earlier: Iterable[Row] = ()
    ) -> rollback.Written:
        alarms = [stored_alarms.as_row(alarm) for alarm in ledger.changed.by_id.values()]
        upsert(connection, tables.alarms, alarms)
        signals = [*earlier, *(_signal_row(t) for t in ledger.taken if t.outcome != "unchanged")]
        insert(connection, tables.signals, signals)
        self._announce(connection, ledger)
        upsert(connection, tables.seen, _rows("key", "at", ledger.new_seen))
        upsert(connection, tables.marks, _rows("name", "value", ledger.new_marks))
        upsert(connection, tables.counters, _rows("name", "value", ledger.new_counters))
        units = {sign: e.at for e in ledger.entries if e.kind == "dispatched" for sign in e.data["units"]}
        upsert(connection, tables.units, _rows("call_sign", "dispatched_at", units))
        _write_check_ins(connection, ledger.taken)
        digests = {row["id"]: journal.digest(row["record"]) for row in alarms}
        head = journal.append(connection, head, ledger.entries, digests)
        return rollback.Written(head, ledger.entries, signals, ledger.new_seen, ledger.new_marks)


def _apply(ledger: Ledger, item: Item) -> Result:
    # One from an earlier run's spool was accepted then, whatever this run's memory made of it.
    if isinstance(item.shown_result, Refusal) and not item.spooled:
        return item.shown_result
    result = ledger.apply(item.event)
    if isinstance(result, Refusal) and isinstance(item.event, Act) and (item.spooled or item.shown):
        # The operator was told that it worked, so the record keeps it even though it no longer fits.
        order = item.event.order
        text = f'"{order.action}", done while the database was down, was not applied: {result.message}'
        ledger.entries.append(Entry(order.at, "not_applied", text, order.by, order.alarm, order.fields))
    return result


def _not_stored(connection: Connection, items: list[Item]) -> list[Item]:
    stored = look_up(connection, tables.progress, {item.lane for item in items if item.maybe_stored})
    return [item for item in items if item.position > stored.get(item.lane, 0)]


def _rows(key: str, value: str, values: dict[str, Any]) -> list[Row]:
    return [{key: k, value: v} for k, v in values.items()]


def _signal_row(taken: Taken) -> Row:
    signal = taken.signal
    return {
        "id": signal.id,
        "at": signal.at,
        "feed": signal.feed,
        "address": signal.address,
        "device": taken.device.id if taken.device else None,
        "condition": signal.condition,
        "active": signal.active,
        "detail": signal.detail,
        "flags": " ".join([*signal.flags, "unverified"] if signal.doubt else signal.flags),
        "outcome": taken.outcome,
        "alarm": taken.alarm,
        "raw": signal.raw,
    }


def _write_check_ins(connection: Connection, taken: list[Taken]) -> None:
    heard = [
        (t.device.id, t.signal)
        for t in taken
        if t.device and t.signal.proves_life and "prompted" not in t.signal.flags
    ]
    upsert(connection, tables.check_ins, _rows("device", "at", {id: signal.at for id, signal in heard}))
    readings = {
        (id, name): {"device": id, "name": name, "value": value, "at": signal.at}
        for id, signal in heard
        for name, value in signal.readings.items()
    }
    upsert(connection, tables.readings, list(readings.values()))
