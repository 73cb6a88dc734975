"""The append-only, hash-chained record of everything that happened."""

import hashlib
from collections.abc import Iterable, Mapping
from datetime import datetime
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, delete, select

from alarmd.rules.change import Entry
from alarmd.store import insert_values, run, tables, upsert

GENESIS = "0" * 64
# The kinds of entry by which retention accounts for what it deletes.
ALARMS_REMOVED, TRIMMED = "alarms_removed", "journal_trimmed"

_FIELDS = "kind", "alarm", "actor", "text", "data", "digest"
_CHAINED = itemgetter(*_FIELDS)
_LAST_HASH = select(tables.journal.c.hash).order_by(tables.journal.c.seq.desc()).limit(1)


class Head(NamedTuple):
    seq: int
    hash: str


class TimelineEntry(msgspec.Struct):
    at: datetime
    kind: str
    by: str | None
    text: str


def read_counters(connection: Connection) -> dict[str, int]:
    return dict(run(connection, "SELECT name, value FROM counters"))


def read_head(connection: Connection) -> Head:
    # The length is kept apart from the entries, so entries cut off the end leave a gap that stays visible.
    return Head(read_counters(connection).get("journal", 0), connection.scalar(_LAST_HASH) or GENESIS)


def passes_through(connection: Connection, head: Head) -> bool:
    """Whether this is the journal that once ended at `head`. Retention may have removed that entry since."""
    found = connection.scalar(select(tables.journal.c.hash).where(tables.journal.c.seq == head.seq))
    return found == head.hash if found else head.seq <= read_counters(connection).get("journal", 0)


def digest(record: str) -> str:
    return hashlib.sha256(record.encode()).hexdigest()[:32]


def link(previous: str, row: Mapping[Any, Any]) -> str:
    fields = (previous, row["seq"], tables.microseconds(row["at"]), *_CHAINED(row))
    return _hash(*(None if field is None else str(field) for field in fields))


def _hash(*fields: str | None) -> str:
    """Each field goes in behind its length, so no two different entries hash the same bytes."""
    joined = "".join(["-" if field is None else f"{len(field)}:{field}" for field in fields])
    return hashlib.sha256(joined.encode()).hexdigest()


def append(connection: Connection, head: Head, entries: list[Entry], digests: Mapping[str, str] = {}) -> Head:
    """Call inside `Store.write`. Each alarm's digest goes on the last entry about it."""
    if not entries:
        return head
    last = {entry.alarm: entry for entry in entries}
    seq, previous = head
    values: list[Any] = []
    for entry in entries:
        seq += 1
        at, data = tables.microseconds(entry.at), msgspec.json.encode(entry.data).decode()
        sealed = digests.get(entry.alarm or "") if last[entry.alarm] is entry else None
        chained = entry.kind, entry.alarm, entry.by, entry.text, data, sealed
        previous = _hash(previous, str(seq), str(at), *chained)
        values += seq, at, *chained, previous
    insert_values(connection, tables.journal, ("seq", "at", *_FIELDS, "hash"), values)
    upsert(connection, tables.counters, [{"name": "journal", "value": seq}])
    return Head(seq, previous)


def record(connection: Connection, entries: Iterable[Entry]) -> None:
    """Journals a change that is not to an alarm, in the transaction that makes it."""
    append(connection, read_head(connection), list(entries))


def delete_through(connection: Connection, seq: int) -> None:
    """For retention alone. The guard is lifted only inside this transaction, so nothing else finds it off."""
    run, start = connection.exec_driver_sql, delete(tables.journal).where(tables.journal.c.seq <= seq)
    if connection.dialect.name == "sqlite":
        guard = run("SELECT sql FROM sqlite_master WHERE name = 'journal_no_delete'").scalar_one()
        run("DROP TRIGGER journal_no_delete")
        connection.execute(start)
        run(guard)
    else:
        # A vacuum may hold the table, and alarms must not queue behind the wait for it.
        run("SET LOCAL lock_timeout = '20ms'")
        run("ALTER TABLE journal DISABLE TRIGGER journal_append_only")
        connection.execute(start)
        run("ALTER TABLE journal ENABLE TRIGGER journal_append_only")


def timeline(connection: Connection, alarm_id: str, limit: int | None = None) -> list[TimelineEntry]:
    """Oldest first. With a limit, the latest entries."""
    j = tables.journal.c
    query = select(j.at, j.kind, j.actor, j.text).where(j.alarm == alarm_id).order_by(j.seq.desc())
    return [TimelineEntry(*row) for row in connection.execute(query.limit(limit))][::-1]
