"""The sign-ins that have been ended.

A cookie is signed and not stored, so it works until it is listed here. The list is kept in the database, for
the other nodes, and in a file, for a restart while the database is down. Each fills the gaps in the other.
A second factor's code must also work only once, on any node, so its digest joins the same list.
"""

import logging
import os
import re
import threading
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from sqlalchemy import Connection, func, select
from sqlalchemy.exc import DBAPIError

from alarmd.helpers.files import owner_only
from alarmd.store import Store, tables, upsert

log = logging.getLogger(__name__)

FILE = "signed-out.txt"
_CLAIM_SECONDS = 3
_s = tables.signed_out.c
_EXTENT = select(func.count(), func.max(_s.at))


class SignOuts:
    def __init__(self) -> None:
        self._ended: set[str] = set()
        # Those of them that the database, and the file, do not have yet.
        self._unstored: set[str] = set()
        self._unwritten: set[str] = set()
        # The table's length and latest time when it was last read whole.
        self._table: tuple[object, ...] | None = None
        self._path: Path | None = None
        self._write_failed = False
        self._changing, self._writing = threading.Lock(), threading.Lock()

    def __contains__(self, session: object) -> bool:
        return session in self._ended

    def __len__(self) -> int:
        return len(self._ended)

    @property
    def unstored(self) -> set[str]:
        return self._unstored.copy()

    def add(self, session: str) -> None:
        with self._changing:
            if session not in self._ended:
                for each in (self._ended, self._unstored, self._unwritten):
                    each.add(session)

    def claim(self, mark: str, store: Store, now: datetime) -> bool:
        """Lists it, and says whether it was new. The database decides between nodes, if it answers soon."""
        if mark in self._ended:
            return False
        was_there = threading.Event()

        def store_it() -> None:
            with suppress(DBAPIError), store.write() as connection:
                if connection.scalar(select(_s.session).where(_s.session == mark)):
                    was_there.set()
                else:
                    upsert(connection, tables.signed_out, [{"session": mark, "at": now}])

        storing = threading.Thread(target=store_it, name="claim", daemon=True)
        storing.start()
        storing.join(_CLAIM_SECONDS)
        is_new = not was_there.is_set()
        self.add(mark)
        return is_new

    def open_file(self, folder: Path) -> None:
        self._path = folder / FILE
        try:
            found = re.findall("[0-9a-f]{32}", self._path.read_text("latin-1"))
        except FileNotFoundError:
            return
        except OSError as error:
            log.error("Cannot read %s: %s.", self._path, error.strerror)
            return
        with self._changing:
            self._ended.update(found)
            self._table = None

    def write_file(self) -> None:
        with self._writing:
            if not (self._path and (new := self._unwritten.copy())):
                return
            try:
                with open(self._path, "a", opener=owner_only) as file:
                    # The break comes first, so that a line cut short by a crash cannot spoil the next.
                    file.writelines(f"\n{session}" for session in new)
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                if not self._write_failed:
                    log.error("Cannot write %s: %s.", self._path, error.strerror)
                self._write_failed = True
            else:
                self._write_failed = False
                self._unwritten -= new

    def read_table(self, connection: Connection) -> None:
        table = tuple(connection.execute(_EXTENT).one())
        if table == self._table:
            return
        stored = set(connection.scalars(select(_s.session)))
        with self._changing:
            self._unwritten |= stored - self._ended
            self._ended |= stored
            self._unstored, self._table = self._ended - stored, table

    def write_table(self, store: Store, now: datetime) -> None:
        if new := self.unstored:
            with store.write() as connection:
                upsert(connection, tables.signed_out, [{"session": session, "at": now} for session in new])
            with self._changing:
                self._unstored -= new
                self._table = None
