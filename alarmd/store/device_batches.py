"""Storing changes to devices all or not at all, without keeping the write lock from the alarms.

A long list goes in as parts that nothing reads, a moment at a time. One small commit puts them all in force.
Each part then moves to the table of devices and the journal, which changes nothing that a reader sees.
"""

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import msgspec
from sqlalchemy import Connection, delete, func, select
from sqlalchemy.exc import DBAPIError

from alarmd.devices import Device
from alarmd.helpers.errors import Mistake
from alarmd.rules.change import Entry
from alarmd.store import Store, insert, journal, tables, upsert
from alarmd.store.damage import readable
from alarmd.store.devices import IN_FORCE, in_parts, inventory_version, save_devices, write_devices

PART = 300

# What is being done, how many are done, and of how many (0 if that is not known).
Progress = Callable[[str, int, int], None]

_b = tables.device_batches.c
_decode_entries = msgspec.json.Decoder(list[Entry]).decode


class Conflict(Mistake):
    """The devices are no longer those that the change was worked out against."""


def unwatched(doing: str, done: int, total: int) -> None:
    """The `Progress` of work that nobody is watching."""


def save(
    store: Store, changes: list[tuple[Device, Entry]], summary: list[Entry], version: int, progress: Progress
) -> list[str]:
    """`version` is that of the inventory which these change. Gives any warnings."""
    finish(store)
    if len(changes) > PART:
        return _save_in_parts(store, changes, summary, version, progress)
    if changes:
        with store.write() as connection:
            _expect(connection, version)
            save_devices(connection, [device for device, _ in changes], version + 1)
            journal.record(connection, [*summary, *(entry for _, entry in changes)])
    return []


def _save_in_parts(
    store: Store, changes: list[tuple[Device, Entry]], summary: list[Entry], version: int, progress: Progress
) -> list[str]:
    batch = secrets.randbits(62) + 1
    for first in range(0, len(changes), PART):
        progress("Storing", first, len(changes))
        halves = zip(*changes[first : first + PART], strict=True)
        devices, entries = (msgspec.json.encode(half).decode() for half in halves)
        row = {"batch": batch, "part": first, "version": version + 1, "devices": devices, "entries": entries}
        with _brief_write(store) as connection:
            _expect(connection, version)
            insert(connection, tables.device_batches, [row])
    with store.write() as connection:
        _expect(connection, version)
        counters = [{"name": "import", "value": batch}, {"name": "inventory", "value": version + 1}]
        upsert(connection, tables.counters, counters)
        journal.record(connection, summary)
    try:
        finish(store, lambda first: progress("Writing the journal", first, len(changes)))
    except DBAPIError:
        return ["The devices are stored, but the database then failed. Import again to complete the journal."]
    return []


def unfinished(connection: Connection) -> bool:
    """Whether any part is left of an import that took effect, or of one that now never can."""
    spent = select(func.count()).where(_b.version <= inventory_version(connection))
    return bool(connection.scalar(spent))


def finish(store: Store, reached: Callable[[int], None] = lambda first: None) -> None:
    """Any process may do this, at any time. It must come before the next change, which it would undo."""
    with store.read() as connection:
        spent = select(_b.batch, _b.part).where(_b.version <= inventory_version(connection))
        parts = connection.execute(spent.order_by(_b.batch, _b.part)).all()
    for batch, part in parts:
        reached(part)
        this = (_b.batch == batch, _b.part == part)
        with _brief_write(store) as connection:
            if row := connection.execute(select(tables.device_batches).where(*this, IN_FORCE)).first():
                write_devices(connection, list(in_parts(connection, [row.devices])), row.version)
                for entries in readable(connection, "an import's", _decode_entries, [("notes", row.entries)]):
                    journal.record(connection, entries)
            connection.execute(delete(tables.device_batches).where(*this))


def _expect(connection: Connection, version: int) -> None:
    if inventory_version(connection) != version:
        raise Conflict("Someone else changed the devices just now. Nothing was stored; try again.")


@contextmanager
def _brief_write(store: Store) -> Iterator[Connection]:
    with store.write() as connection:
        began = time.monotonic()
        yield connection
    # SQLite keeps no queue. A waiting writer looks again after about as long as it has waited so far.
    time.sleep(min(0.1, time.monotonic() - began + 0.002))
