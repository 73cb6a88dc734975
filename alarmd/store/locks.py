"""The locks that say which nodes are running and which one leads. Each ends with its holder."""

import fcntl
import os
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, event, text
from sqlalchemy.exc import DBAPIError, ProgrammingError

from alarmd.helpers.errors import Mistake
from alarmd.store import SILENT_SECONDS, Store

# The first halves of PostgreSQL's two-part advisory keys.
_LEADER, _MEMBER = 0x616C6431, 0x616C6432
_HELD = (
    f"SELECT objid FROM pg_locks WHERE locktype = 'advisory' AND classid = {_MEMBER} AND objsubid = 2"
    " AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)
_EVICT = text(
    "SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)"
    " WHERE locktype = 'advisory' AND objsubid = 1 AND datname = current_database()"
    " AND usename = current_user AND application_name = :name"
)


def _key(name: str) -> int:
    return zlib.crc32(name.encode()) >> 1


def running(connection: Connection, names: Iterable[str]) -> set[str]:
    held = set(connection.exec_driver_sql(_HELD).scalars())
    return {name for name in names if _key(name) in held}


def session_name(node: str) -> str:
    return f"alarmd node {_key(node)}"


def name_sessions(store: Store, node: str) -> None:
    """So that another node can tell which of the database's sessions are this one's."""

    @event.listens_for(store.engine, "do_connect")
    def name(_dialect: object, _record: object, _arguments: object, options: dict[str, Any]) -> None:
        options["application_name"] = session_name(node)

    store.engine.dispose()


def evict(connection: Connection, node: str) -> None:
    """Ends a lost node's sessions that hold or await the write lock.

    PostgreSQL's own timeout misses a slow write and a half-sent statement, and takes waiters in turn.
    """
    connection.execute(_EVICT, {"name": session_name(node)})


class SessionLock:
    """PostgreSQL ends the session of a node that falls silent, and its locks with it."""

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name
        self._session: Connection | None = None
        self._held = False

    def take(self) -> bool:
        self._store.check_prepared()
        try:
            self._session = session = self._session or self._open()
            ask = "SELECT true" if self._held else f"SELECT pg_try_advisory_lock({_LEADER}, 0)"
            self._held = bool(session.exec_driver_sql(ask).scalar())
        except DBAPIError:
            self.release()
            raise
        return self._held

    def _open(self) -> Connection:
        self._session = session = self._store.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        session.detach()
        try:
            session.exec_driver_sql(f"SET idle_session_timeout = '{SILENT_SECONDS}s'")
        except ProgrammingError as error:
            raise Mistake("alarmd needs PostgreSQL 14 or later.") from error
        session.exec_driver_sql(f"SELECT pg_advisory_lock_shared({_MEMBER}, {_key(self._name)})")
        return session

    def release(self) -> None:
        session, self._session, self._held = self._session, None, False
        if session:
            with suppress(DBAPIError):
                session.close()


class FileLock:
    """For SQLite, in case a second server is started on the same file."""

    def __init__(self, store: Store) -> None:
        self._path = f"{store.url.database}.lock"
        self._file: int | None = None

    def take(self) -> bool:
        try:
            if self._file is None:
                self._file = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600)
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:
            pass  # The disk is full or missing. The feeds must open all the same.
        return True

    def release(self) -> None:
        if self._file is not None:
            os.close(self._file)
