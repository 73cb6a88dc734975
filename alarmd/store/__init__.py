"""The database: SQLite or PostgreSQL, behind one write lock."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from sqlalchemy import URL, Connection, Engine, Executable, Table, create_engine, event, exc
from sqlalchemy.dialects import postgresql, sqlite

from alarmd.errors import Mistake

Row = dict[str, Any]

_WAIT_SECONDS = 5
_ADVISORY_LOCK = 0x616C61726D64  # "alarmd"


class Store:
    def __init__(self, url: URL) -> None:
        self.url = url
        self._sqlite = url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(url) if self._sqlite else _postgresql_engine(url)
        # SQLite makes a waiting writer poll. Queueing this process's own writers here is quicker and fair.
        self._turn: AbstractContextManager[Any] = threading.Lock() if self._sqlite else nullcontext()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view of the database."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self._sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
            )
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that holds the write lock from its start, and is on disk when it ends."""
        with self._turn, self.engine.begin() as connection:
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if self._sqlite else f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})"
            )
            yield connection

    def close(self) -> None:
        self.engine.dispose()


def _sqlite_engine(url: URL) -> Engine:
    engine = create_engine(
        url, connect_args={"timeout": _WAIT_SECONDS}, max_overflow=-1, hide_parameters=True
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        # The driver would begin transactions late, and without the write lock.
        connection.isolation_level = None
        connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA fullfsync=ON")

    return engine


def _postgresql_engine(url: URL) -> Engine:
    options = f"-c synchronous_commit=on -c lock_timeout={_WAIT_SECONDS}s {url.query.get('options', '')}"
    try:
        return create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={
                "options": options,
                "client_encoding": "utf8",
                "connect_timeout": _WAIT_SECONDS,
                "tcp_user_timeout": 2 * _WAIT_SECONDS * 1000,
                "keepalives_idle": _WAIT_SECONDS,
            },
            isolation_level="READ COMMITTED",
            # Enough for every thread, so that slow readers never leave the bus without a connection.
            max_overflow=-1,
            hide_parameters=True,
        )
    except ImportError as error:
        raise Mistake('PostgreSQL needs the "postgres" extra: pip install ".[postgres]"') from error


def is_outage(error: BaseException) -> bool:
    """Whether the database is at fault, as opposed to what it was asked to store."""
    return isinstance(error, exc.DBAPIError) and not isinstance(error, exc.IntegrityError | exc.DataError)


def describe(error: BaseException) -> str:
    """The first line of the driver's own message."""
    lines = str(getattr(error, "orig", None) or error).splitlines()
    return lines[0] if lines else type(error).__name__


@cache
def _upsert(table: Table, dialect: str) -> Executable:
    insert = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    rest = {column.name: insert.excluded[column.name] for column in table.c if not column.primary_key}
    return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=rest)


@cache
def _insert(table: Table) -> Executable:
    return table.insert()


def upsert(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    if rows:
        connection.execute(_upsert(table, connection.dialect.name), rows)


def insert(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    if rows:
        connection.execute(_insert(table), rows)
