"""The database: SQLite or PostgreSQL, behind one write lock."""

import sqlite3
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import datetime
from functools import cache, lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, cast

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc

from alarmd.helpers.errors import Mistake
from alarmd.store.damage import Damaged
from alarmd.store.tables import Moment, microseconds

Row = dict[str, Any]

# PostgreSQL ends the session of a node that holds a lock and says nothing for this long.
SILENT_SECONDS = 5
_WAIT_SECONDS = 5
_LATELY_SECONDS = 0.25
_ROWS_PER_STATEMENT = 64
_LOCK = f"SELECT pg_advisory_xact_lock({0x616C61726D64})"  # "alarmd"
_LEASE = f", set_config('idle_in_transaction_session_timeout', '{SILENT_SECONDS - 1}s', true)"
_READ_ONLY = "25006"
# Set after connecting, since PgBouncer refuses them at the start. Those in the URL's own options stand.
_SESSION = f"""
SELECT set_config(name, wanted, false)
FROM (VALUES ('synchronous_commit', 'on'), ('lock_timeout', '{_WAIT_SECONDS}s'), ('tcp_user_timeout', '20s'))
AS ours (name, wanted) JOIN pg_settings USING (name) WHERE source != 'client'
"""


class Store:
    def __init__(self, url: URL) -> None:
        self.url = url
        self._sqlite = url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(url) if self._sqlite else _postgresql_engine(url)
        self._log = Path(f"{url.database}-wal")
        # SQLite makes a waiting writer poll. Queueing this process's own writers here is quicker and fair.
        self._turn: AbstractContextManager[Any] = threading.Lock() if self._sqlite else nullcontext()
        self.damaged: Damaged = {}
        self.engine.update_execution_options(damaged=self.damaged)
        # Why it may not be used yet, and what must succeed first.
        self._put_off: tuple[str, Callable[[], None]] | None = None

    def put_off(self, why: str, preparation: Callable[[], None]) -> None:
        """Until `prepare` has succeeded, the database counts as down."""
        self._put_off = why, preparation

    def prepare(self) -> None:
        if not self._put_off:
            return
        preparation = self._put_off[1]
        try:
            preparation()
        except (Mistake, OSError, exc.DBAPIError) as error:
            self.put_off(describe(error), preparation)
            raise unavailable(describe(error)) from error
        self._put_off = None

    def check_prepared(self) -> None:
        if put_off := self._put_off:
            raise unavailable(put_off[0])

    def use_primary_only(self) -> None:
        """A PostgreSQL standby answers reads and grants locks, so a server could stay on one for good."""

        @event.listens_for(self.engine, "do_connect")
        def choose(_dialect: object, _record: object, _arguments: object, options: dict[str, Any]) -> None:
            options.setdefault("target_session_attrs", "read-write")

        self.engine.dispose()

    @property
    def is_shared(self) -> bool:
        """Whether other machines may be using it."""
        return not self._sqlite

    def seems_untouched(self) -> bool:
        """Whether nothing has lately written to SQLite's log. It is a hint, and far cheaper than a query."""
        with suppress(OSError):
            return self._sqlite and abs(time.time() - self._log.stat().st_mtime) > _LATELY_SECONDS
        return False

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view of the database."""
        self.check_prepared()
        with self.engine.connect() as connection:
            if self._sqlite:
                run(connection, "BEGIN")
            else:
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield connection

    @contextmanager
    def write(self, *, slow: bool = False) -> Iterator[Connection]:
        """A transaction that holds the write lock from its start, and is on disk when it ends.

        Unless it is `slow`, PostgreSQL ends one that stands idle, so a frozen node cannot keep the lock.
        """
        self.check_prepared()
        try:
            with self._turn, self.engine.begin() as connection:
                run(connection, "BEGIN IMMEDIATE" if self._sqlite else _LOCK if slow else _LOCK + _LEASE)
                yield connection
        except exc.DBAPIError as error:
            # This server has been demoted. New connections may reach the one that took over.
            if getattr(error.orig, "sqlstate", None) == _READ_ONLY:
                self.engine.dispose()
            raise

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
    try:
        engine = create_engine(
            url.set(drivername="postgresql+psycopg"),
            connect_args={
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

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        # Each table has a statement for each number of rows, and preparing one again costs a round trip.
        connection.prepared_max = 300
        connection.execute(_SESSION)
        connection.commit()

    return engine


def unavailable(why: str) -> exc.DBAPIError:
    return exc.OperationalError(None, None, Exception(why))


def is_outage(error: BaseException) -> bool:
    """Whether the database is at fault, as opposed to what it was asked to store."""
    return isinstance(error, exc.DBAPIError) and not isinstance(error, exc.IntegrityError | exc.DataError)


def describe(error: BaseException) -> str:
    """The first line of the driver's own message."""
    lines = str(getattr(error, "orig", None) or error).splitlines()
    return lines[0] if lines else type(error).__name__


def run(connection: Connection, sql: str, values: Sequence[Any] = ()) -> list[Any]:
    """Straight to the driver, for an alarm's path. SQLAlchemy's work costs more than a small statement."""
    return _run(connection, connection.connection.cursor(), sql, values)


def _run(connection: Connection, cursor: Any, sql: str, values: Sequence[Any]) -> list[Any]:
    failure = connection.dialect.loaded_dbapi.Error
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
    if not rows:
        return
    names = tuple(rows[0])
    values = [row[name] for row in rows for name in names]
    for n in _times(table, names):
        values[n :: len(names)] = [
            microseconds(v) if type(v) is datetime else v for v in values[n :: len(names)]
        ]
    insert_values(connection, table, names, values, replacing)


def insert_values(
    connection: Connection, table: Table, names: tuple[str, ...], values: list[Any], replacing: bool = False
) -> None:
    """`values` has one row after another, with each time as microseconds."""
    sqlite, driver = connection.dialect.name == "sqlite", connection.connection.driver_connection
    # psycopg's ordinary cursor would parse the statement in Python, which takes longer than running it.
    open_cursor = sqlite3.Cursor if sqlite else connection.dialect.loaded_dbapi.RawCursor
    # Many rows to a statement. With `executemany`, each row would wait its turn for Python's lock.
    most = _ROWS_PER_STATEMENT * len(names)
    for first in range(0, len(values), most):
        some = values[first : first + most]
        sql = _statement(table, names, len(some) // len(names), replacing, sqlite)
        _run(connection, open_cursor(cast(Any, driver)), sql, some)


@cache
def _times(table: Table, names: tuple[str, ...]) -> list[int]:
    return [n for n, name in enumerate(names) if isinstance(table.c[name].type, Moment)]


@lru_cache(maxsize=500)
def _statement(table: Table, names: tuple[str, ...], count: int, replacing: bool, sqlite: bool) -> str:
    columns = [table.c[name] for name in names]
    listed = ",".join(f'"{column.name}"' for column in columns)
    marks = ("?" if sqlite else f"${n + 1}" for n in range(count * len(names)))
    rows = ",".join(f"({','.join(islice(marks, len(names)))})" for _ in range(count))
    key = ",".join(f'"{column.name}"' for column in table.primary_key)
    rest = ",".join(f'"{c.name}"=excluded."{c.name}"' for c in columns if not c.primary_key)
    end = f" ON CONFLICT ({key}) DO UPDATE SET {rest}" if replacing else ""
    return f'INSERT INTO "{table.name}" ({listed}) VALUES {rows}{end}'
