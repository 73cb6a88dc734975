"""The database: SQLite or PostgreSQL, behind one write lock."""

import sqlite3
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import datetime
from functools import cache
from itertools import islice
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc

from alarmd.errors import Mistake
from alarmd.store.tables import Moment, microseconds

Row = dict[str, Any]

# PostgreSQL ends the session of a node that holds a lock and says nothing for this long.
SILENT_SECONDS = 5
_WAIT_SECONDS = 5
_ROWS_PER_STATEMENT = 64
_LOCK = f"SELECT pg_advisory_xact_lock({0x616C61726D64})"  # "alarmd"
_LEASE = f", set_config('idle_in_transaction_session_timeout', '{SILENT_SECONDS - 1}s', true)"


class Store:
    def __init__(self, url: URL) -> None:
        self.url = url
        self._sqlite = url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(url) if self._sqlite else _postgresql_engine(url)
        # SQLite makes a waiting writer poll. Queueing this process's own writers here is quicker and fair.
        self._turn: AbstractContextManager[Any] = threading.Lock() if self._sqlite else nullcontext()

    @property
    def is_shared(self) -> bool:
        """Whether other machines may be using it."""
        return not self._sqlite

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view of the database."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self._sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"
            )
            yield connection

    @contextmanager
    def write(self, *, slow: bool = False) -> Iterator[Connection]:
        """A transaction that holds the write lock from its start, and is on disk when it ends.

        Unless it is `slow`, PostgreSQL ends one that stands idle, so a frozen node cannot keep the lock.
        """
        with self._turn, self.engine.begin() as connection:
            run(connection, "BEGIN IMMEDIATE" if self._sqlite else _LOCK if slow else _LOCK + _LEASE)
            yield connection

    def close(self) -> None:
        self.engine.dispose()


def _sqlite_engine(url: URL) -> Engine:
    engine = create_engine(
        url,
        connect_args={"timeout": _WAIT_SECONDS, "cached_statements": 256},
        pool_use_lifo=True,
        max_overflow=-1,
        hide_parameters=True,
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
    options = f"-c synchronous_commit=on -c lock_timeout={_WAIT_SECONDS}s -c tcp_user_timeout=20s"
    options += f" {url.query.get('options', '')}"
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


def run(connection: Connection, sql: str, values: Sequence[Any] = ()) -> list[Any]:
    """Straight to the driver, for an alarm's path. SQLAlchemy's work costs more than a small statement."""
    cursor, failure = connection.connection.cursor(), connection.dialect.loaded_dbapi.Error
    try:
        cursor.execute(sql, values)
        return list(cursor.fetchall()) if cursor.description else []
    except failure as error:
        # The rollback that follows finds out whether the connection itself is broken.
        raise exc.DBAPIError.instance(sql[:200], None, error, failure) from error
    finally:
        with suppress(failure):
            cursor.close()


def look_up(connection: Connection, table: Table, keys: Collection[str]) -> dict[str, Any]:
    """In a table of two columns. A time comes as microseconds."""
    found: dict[str, Any] = {}
    (key, value), remaining = table.c.keys(), iter(keys)
    # Both databases limit the parameters of one statement.
    while some := list(islice(remaining, 900)):
        marks = _marks(len(some), connection.dialect.paramstyle)
        found.update(
            run(connection, f'SELECT "{key}", "{value}" FROM "{table.name}" WHERE "{key}" IN {marks}', some)
        )
    return found


def _marks(count: int, paramstyle: str) -> str:
    return f"({','.join(['?' if paramstyle == 'qmark' else '%s'] * count)})"


def insert(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    _write_rows(connection, table, rows, replacing=False)


def upsert(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    _write_rows(connection, table, rows, replacing=True)


def _write_rows(connection: Connection, table: Table, rows: Sequence[Row], replacing: bool) -> None:
    """Many rows to a statement. With `executemany`, each row would wait its turn for Python's lock."""
    if not rows:
        return
    names = tuple(rows[0])
    start, one_row, end, times = _statement(table, names, replacing, connection.dialect.paramstyle)
    for first in range(0, len(rows), _ROWS_PER_STATEMENT):
        some = rows[first : first + _ROWS_PER_STATEMENT]
        values = [row[name] for row in some for name in names]
        for n in times:
            values[n :: len(names)] = [
                microseconds(v) if type(v) is datetime else v for v in values[n :: len(names)]
            ]
        run(connection, start + ",".join([one_row] * len(some)) + end, values)


@cache
def _statement(
    table: Table, names: tuple[str, ...], replacing: bool, paramstyle: str
) -> tuple[str, str, str, list[int]]:
    columns = [table.c[name] for name in names]
    listed = ",".join(f'"{column.name}"' for column in columns)
    times = [n for n, column in enumerate(columns) if isinstance(column.type, Moment)]
    key = ",".join(f'"{column.name}"' for column in table.primary_key)
    rest = ",".join(f'"{c.name}"=excluded."{c.name}"' for c in columns if not c.primary_key)
    end = f" ON CONFLICT ({key}) DO UPDATE SET {rest}" if replacing else ""
    return f'INSERT INTO "{table.name}" ({listed}) VALUES ', _marks(len(columns), paramstyle), end, times
