"""Deleting what a site's settings say it no longer keeps, a little each second, so that no alarm waits.

It stops at whatever does not verify, or the database refuses, and raises a trouble. A database that is only
busy is logged, and is a trouble after an hour.
"""

import json
import logging
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import islice, takewhile

from sqlalchemy import Connection, Exists, Table, delete, exists, func, literal_column, select
from sqlalchemy.exc import DBAPIError

from alarmd.center import Center
from alarmd.helpers.errors import Mistake
from alarmd.operations.settings import RetentionSettings
from alarmd.operations.troubles import report
from alarmd.rules.change import Entry
from alarmd.store import Store, describe, journal, tables
from alarmd.store.verify import archived_by, start_of

log = logging.getLogger(__name__)

AT_ONCE = 200
REST = timedelta(hours=1)

_a, _j, _o = tables.alarms.c, tables.journal.c, tables.outbox.c
_EVIDENCE = 'It is kept as evidence. Run "alarmd verify".'

# Takes the store, the time before which things go, and the time now. True if it deleted any.
Step = Callable[[Store, datetime, datetime], bool]


class Retention:
    def __init__(self, center: Center, settings: RetentionSettings) -> None:
        self._center = center
        self._steps: list[tuple[Step, int | None]] = [
            (_signals, settings.signals_days),
            (_messages, settings.messages_days),
            (_alarms, settings.alarms_days),
            (_journal, settings.journal_days),
        ]
        self._finished_at: datetime | None = None
        self._busy_since: datetime | None = None

    def __call__(self) -> None:
        center, now, problem = self._center, self._center.clock(), None
        if center.board.storage != "ok" or (self._finished_at and abs(now - self._finished_at) < REST):
            self._busy_since = None
            return
        try:
            if any(step(center.store, now - timedelta(days), now) for step, days in self._steps if days):
                self._busy_since = None
                return
        except Mistake as error:
            problem = str(error)
        except DBAPIError as error:
            if _may_pass(error) and self._keeps_trying(error, now):
                return
            problem = f"The database refused: {describe(error)}. alarmd will try again in an hour."
        except Exception as error:
            log.exception("Retention failed.")
            problem = f"It failed with {type(error).__name__}. See alarmd's log."
        self._finished_at, self._busy_since = now, None
        report(center, "retention_failed", problem, whole_site=True)

    def _keeps_trying(self, error: DBAPIError, now: datetime) -> bool:
        if not self._busy_since:
            log.warning("Retention waits for the database: %s", describe(error))
            self._busy_since = now
        return abs(now - self._busy_since) < REST


def _may_pass(error: DBAPIError) -> bool:
    """Whether it met another's lock, such as a vacuum's, or a lost connection."""
    if name := getattr(error.orig, "sqlite_errorname", ""):
        return name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))
    # psycopg gives no code when it cannot reach the server.
    code = getattr(error.orig, "sqlstate", "") or "08"
    return error.connection_invalidated or code.startswith(("08", "40", "55P03", "57P"))


def _delete(store: Store, table: Table, ids: list[object]) -> bool:
    if ids:
        with store.write() as connection:
            connection.execute(delete(table).where(table.c.id.in_(ids)))
    return bool(ids)


def _signals(store: Store, before: datetime, now: datetime) -> bool:
    # A literal, so that SQLite can use its index of the open alarms.
    s, still_open = tables.signals.c, select(_a.id).where(_a.state != literal_column("'cleared'"))
    old = select(s.id).where(s.at < before, s.alarm.is_(None) | s.alarm.not_in(still_open))
    with store.read() as connection:
        ids = list(connection.scalars(old.order_by(s.at).limit(AT_ONCE)))
    return _delete(store, tables.signals, ids)


def _messages(store: Store, before: datetime, now: datetime) -> bool:
    done = select(_o.id, _o.key).where(func.coalesce(_o.delivered_at, _o.discarded_at) < before)
    with store.read() as connection:
        # An archived report shows who was sent it, and when, from the rows whose keys it holds.
        reports = connection.scalars(select(tables.reports.c.record))
        shown = {text for record in reports for text in re.findall(r"msg_\w+", record)}
        rows = connection.execute(done.order_by(_o.id).limit(AT_ONCE + len(shown)))
        ids = [id for id, key in rows if key not in shown][:AT_ONCE]
    return _delete(store, tables.outbox, ids)


def _alarms(store: Store, before: datetime, now: datetime) -> bool:
    """The journal names each one that goes, so that `verify` can tell it from one that was spirited away."""
    with store.read() as connection:
        ids = _old_alarms(connection, before)
    if not ids:
        return False
    with store.write() as connection:
        # Checked again under the lock: someone may have added a note, or another node removed them.
        # SQLite has DELETE ... RETURNING only from 3.35.
        if ids := sorted(connection.scalars(select(_a.id).where(_a.id.in_(ids), ~_touched_since(before)))):
            connection.execute(delete(tables.alarms).where(_a.id.in_(ids)))
            text = f"Retention removed {len(ids)} alarms that ended before {before:%Y-%m-%d}."
            journal.record(connection, [Entry(now, journal.ALARMS_REMOVED, text, data={"alarms": ids})])
    return True


def _touched_since(before: datetime) -> Exists:
    return exists().where(_j.alarm == _a.id, _j.at >= before).correlate(tables.alarms)


def _old_alarms(connection: Connection, before: datetime) -> list[str]:
    repairs = select(tables.repairs.c.record).where(tables.repairs.c.open_fault.is_not(None))
    in_repair = {json.loads(record)["alarm"] for record in connection.scalars(repairs)}
    vouched = select(_j.digest).where(_j.alarm == _a.id, _j.digest.is_not(None)).order_by(_j.seq.desc())
    old = select(_a.id, _a.record, vouched.limit(1).scalar_subquery()).where(
        _a.raised_at < before, _a.state == "cleared", ~_touched_since(before)
    )
    rows = connection.execute(old.order_by(_a.raised_at).limit(AT_ONCE + len(in_repair))).all()
    for id, record, digest in rows:
        if digest != journal.digest(record):
            raise Mistake(f"Alarm {id} does not match the journal. {_EVIDENCE}")
    return list(islice((row.id for row in rows if row.id not in in_repair), AT_ONCE))


def _journal(store: Store, before: datetime, now: datetime) -> bool:
    """Only ever the start of the chain. A new entry records where it now begins, and is itself chained."""
    needed = exists().where(_a.id == _j.alarm).label("needed")
    with store.read() as connection:
        first = connection.execute(select(tables.journal, needed).order_by(_j.seq).limit(AT_ONCE)).mappings()
        rows = list(takewhile(lambda row: row["at"] < before and not row["needed"], first.all()))
        if not rows:
            return False
        seq, previous = start_of(connection)
    for row in rows:
        if row["seq"] != seq + 1 or row["hash"] != journal.link(previous, row):
            raise Mistake(f"Journal entry {row['seq']} does not follow from the one before. {_EVIDENCE}")
        seq, previous = row["seq"], row["hash"]
    data = {"through": seq, "hash": previous, "files": sorted({f for row in rows for f in archived_by(row)})}
    text = f"Retention removed the journal up to entry {seq}, of {rows[-1]['at']:%Y-%m-%d}."
    with store.write() as connection:
        if connection.scalar(select(func.min(_j.seq))) == rows[0]["seq"]:
            journal.record(connection, [Entry(now, journal.TRIMMED, text, data=data)])
            journal.delete_through(connection, seq)
    return True
