"""Stores a batch of events in one transaction: signals, alarms, CAD numbers, journal and outbox."""

from collections import OrderedDict
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import Connection, select

from alarmd.board import Board
from alarmd.bus.events import Act, Item, Message, Result
from alarmd.bus.inventory import InventoryFollower
from alarmd.bus.ledger import Ledger, Rulebook, Taken
from alarmd.devices import Inventory
from alarmd.rules.change import Entry, Refusal
from alarmd.store import Row, Store, insert, journal, look_up, tables, upsert
from alarmd.store import alarms as stored_alarms
from alarmd.store.devices import load_inventory

# Writes what follows from a batch's changes, such as outgoing messages, in the batch's own transaction.
Announcer = Callable[[Connection, Ledger], None]

_REMEMBERED_KEYS = 5000


class Writer:
    def __init__(self, store: Store, board: Board, rulebook: Rulebook, announce: Announcer) -> None:
        self._store, self._board, self._announce = store, board, announce
        self.rulebook = rulebook
        self.inventory = Inventory()
        self._follower = InventoryFollower(store)
        # Copies for the standby, which must tell a repeat from a press with no database.
        self.seen: OrderedDict[str, datetime] = OrderedDict()
        self.marks: dict[str, str] = {}
        self._head = journal.Head(0, journal.GENESIS)

    def load(self, spooled: list[Item]) -> list[Item]:
        """Reads what a restart must not forget. Returns the spooled items that were not stored before it."""
        with self._store.read() as connection:
            self._head = journal.read_head(connection)
            self.inventory = load_inventory(connection)
            self._follower.finish_interrupted(connection)
            self.marks.update(connection.execute(select(tables.marks)).all())
            self._board.record(sorted(stored_alarms.open_alarms(connection), key=lambda a: a.last_at))
            return _not_stored(connection, spooled)

    def follow(self) -> None:
        with self._store.read() as connection:
            self._catch_up(connection)

    def _catch_up(self, connection: Connection) -> dict[str, int]:
        """Takes in what other processes wrote. Under the write lock, the board is then exact."""
        counters = journal.read_counters(connection)
        if counters.get("inventory", 0) != self.inventory.version:
            self.inventory = self._follower.newer(connection, self.inventory)
        if counters.get("journal", 0) != self._head.seq:
            head = journal.read_head(connection)
            self._board.record(stored_alarms.changed_since(connection, self._head.seq))
            self._head = head
        return counters

    def commit(self, items: list[Item], done: Callable[[dict[Item, Result]], None]) -> None:
        """Calls `done` after the commit, in the same hold of the board's lock that publishes it."""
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
            head = self._write(connection, ledger)
            if ledger.entries or ledger.taken:
                positions = {item.lane: item.position for item in fresh}
                upsert(connection, tables.progress, _rows("lane", "position", positions))
        self._head = head
        with self._board.lock:
            self.marks.update(marks | ledger.new_marks)
            self.seen.update(seen | ledger.new_seen)
            while len(self.seen) > _REMEMBERED_KEYS:
                self.seen.popitem(last=False)
            self._board.record(ledger.changed.by_id.values())
            done(results)

    def _write(self, connection: Connection, ledger: Ledger) -> journal.Head:
        alarms = [stored_alarms.as_row(alarm) for alarm in ledger.changed.by_id.values()]
        upsert(connection, tables.alarms, alarms)
        insert(connection, tables.signals, [_signal_row(t) for t in ledger.taken if t.outcome != "unchanged"])
        self._announce(connection, ledger)
        upsert(connection, tables.seen, _rows("key", "at", ledger.new_seen))
        upsert(connection, tables.marks, _rows("name", "value", ledger.new_marks))
        upsert(connection, tables.counters, _rows("name", "value", ledger.new_counters))
        units = {sign: e.at for e in ledger.entries if e.kind == "dispatched" for sign in e.data["units"]}
        upsert(connection, tables.units, _rows("call_sign", "dispatched_at", units))
        _write_check_ins(connection, ledger.taken)
        digests = {row["id"]: journal.digest(row["record"]) for row in alarms}
        return journal.append(connection, self._head, ledger.entries, digests)


def _apply(ledger: Ledger, item: Item) -> Result:
    if isinstance(item.shown_result, Refusal):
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
    heard = [(t.device.id, t.signal) for t in taken if t.device and t.signal.proves_life]
    upsert(connection, tables.check_ins, _rows("device", "at", {id: signal.at for id, signal in heard}))
    readings = {
        (id, name): {"device": id, "name": name, "value": value, "at": signal.at}
        for id, signal in heard
        for name, value in signal.readings.items()
    }
    upsert(connection, tables.readings, list(readings.values()))
