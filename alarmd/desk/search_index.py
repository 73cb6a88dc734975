"""Which cleared alarms may hold some words, so that a search need not read years of them.

It is a cache in a file of its own, apart from the write lock, and each node keeps one. It only narrows
a search: the database still decides what matches. Deleting the file is harmless.
"""

import logging
import sqlite3
import threading
import time
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import select

from alarmd.store import Store, journal, tables

log = logging.getLogger(__name__)

FILE = "search.cache"
# With more candidates than this, reading every alarm is as quick.
_MOST = 3000
_ENTRIES_AT_ONCE = 1000
# So few entries are quicker to search than to index one by one.
_LAG = 100
_SCHEMA = """
PRAGMA journal_mode=WAL;
CREATE TABLE IF NOT EXISTS head (seq, hash);
CREATE TABLE IF NOT EXISTS alarms (id);
CREATE VIRTUAL TABLE IF NOT EXISTS texts USING fts5(
    text, content='', tokenize='trigram case_sensitive 1', detail=none
);
"""
_FIND = "SELECT id FROM alarms WHERE rowid IN (SELECT rowid FROM texts WHERE texts MATCH ? LIMIT ?)"
_a, _j = tables.alarms.c, tables.journal.c


class Candidates(NamedTuple):
    ids: list[str]
    # Open alarms are candidates too, and so are those changed after this entry of the journal.
    seq: int


class SearchIndex:
    def __init__(self, folder: Path, store: Store) -> None:
        self._path, self._store = folder / FILE, store
        self._turn = threading.Lock()
        # None until the file has been checked against the journal.
        self._seq: int | None = None
        self._failed = False

    def _open(self) -> closing[sqlite3.Connection]:
        return closing(sqlite3.connect(self._path))

    def candidates(self, words: list[str]) -> Candidates | None:
        triples = {word[n : n + 3] for word in words for n in range(len(word) - 2)}
        if not triples or (seq := self._seq) is None:
            return None
        query = " ".join('"{}"'.format(triple.replace('"', '""')) for triple in sorted(triples)[:40])
        try:
            with self._open() as cache:
                ids = [id for (id,) in cache.execute(_FIND, (query, _MOST + 1))]
        except sqlite3.Error:
            return None
        return Candidates(ids, seq) if len(ids) <= _MOST else None

    def sweep(self) -> None:
        with self._turn:
            try:
                deadline = time.monotonic() + 0.5
                while self._catch_up() and time.monotonic() < deadline:
                    time.sleep(0.001)
                self._failed = False
            except (sqlite3.Error, OSError) as error:
                if not self._failed:
                    log.warning("Searches will be slower, since %s cannot be used: %s", self._path, error)
                self._failed = True
                self._discard()

    def _discard(self) -> None:
        self._seq = None
        for path in self._path.parent.glob(f"{FILE}*"):
            path.unlink(missing_ok=True)

    def _resume(self) -> int:
        # It holds pieces of names and notes.
        self._path.touch(0o600)
        with self._open() as cache, self._store.read() as connection:
            cache.executescript(_SCHEMA)
            seq, hash = cache.execute("SELECT seq, hash FROM head").fetchone() or (0, None)
            if connection.scalar(select(_j.hash).where(_j.seq == seq)) == hash:
                return int(seq)
        self._discard()  # The database was restored, or is another one.
        return self._resume()

    def _catch_up(self) -> bool:
        self._seq = seq = self._resume() if self._seq is None else self._seq
        with self._store.read() as connection:
            if journal.read_counters(connection).get("journal", 0) - seq < _LAG:
                return False
            some: Any = (
                select(_j.seq, _j.hash).where(_j.seq > seq).order_by(_j.seq).offset(_ENTRIES_AT_ONCE).limit(1)
            )
            head = connection.execute(some).first() or journal.read_head(connection)
            changed = _a.id.in_(select(_j.alarm).where(_j.seq > seq, _j.seq <= head.seq))
            rows = connection.execute(select(_a.id, _a.search).where(changed, _a.state == "cleared")).all()
        with self._open() as cache, cache:
            cache.execute("PRAGMA synchronous=NORMAL")
            first = cache.execute("SELECT coalesce(max(rowid), 0) + 1 FROM alarms").fetchone()[0]
            cache.executemany(
                "INSERT INTO alarms (rowid, id) VALUES (?, ?)", enumerate((r.id for r in rows), first)
            )
            cache.executemany(
                "INSERT INTO texts (rowid, text) VALUES (?, ?)", enumerate((r.search for r in rows), first)
            )
            cache.execute("REPLACE INTO head (rowid, seq, hash) VALUES (1, ?, ?)", tuple(head))
        self._seq = head.seq
        return True
