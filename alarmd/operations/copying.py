"""Copying a whole database, from either engine to either."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, MetaData, Table, func, inspect, select
from sqlalchemy.exc import DBAPIError

from alarmd.helpers.errors import Mistake
from alarmd.store import Store, insert, tables
from alarmd.store.migrate import format_of, upgrade


def is_sqlite(url: URL) -> bool:
    return url.get_backend_name() == "sqlite"


@contextmanager
def sqlite_file(path: Path) -> Iterator[Store]:
    with closing(Store(URL.create("sqlite", database=str(path)))) as store:
        yield store


def tables_in(connection: Connection) -> list[Table]:
    """alarmd's own, as this database has them. An older format has fewer, with fewer columns."""
    found = MetaData()
    found.reflect(connection, only=lambda name, _: name in tables.metadata.tables)
    return list(found.sorted_tables)


def row_counts(connection: Connection) -> dict[str, int]:
    return {
        t.name: connection.scalar(select(func.count()).select_from(t)) or 0 for t in tables_in(connection)
    }


def holds_records(connection: Connection) -> bool:
    """Everything that a person adds, and every alarm, is in the journal."""
    has_journal = inspect(connection).has_table("journal")
    return has_journal and connection.scalar(select(tables.journal.c.seq).limit(1)) is not None


def snapshot(store: Store, path: Path) -> None:
    """Writes the database, as of one moment, to a new SQLite file. It takes no lock that a writer needs."""
    if is_sqlite(store.url):
        with store.engine.connect() as connection:
            connection.exec_driver_sql("VACUUM INTO ?", (str(path),))
        return
    with store.read() as source, sqlite_file(path) as copy, copy.write() as target:
        copy_into(source, target)


def copy_into(source: Connection, target: Connection) -> None:
    """Replaces alarmd's tables in the target, within its transaction, keeping the source's format."""
    for table in tables_in(target):
        table.drop(target)
    target.exec_driver_sql("DROP TABLE IF EXISTS alembic_version")
    if not is_sqlite(target.engine.url):
        target.exec_driver_sql("DROP FUNCTION IF EXISTS journal_refuse")
    upgrade(target, format_of(source) or "head")
    for table in tables_in(source):
        # A stored file can be tens of megabytes.
        rows = source.execute(select(table).execution_options(yield_per=2 if table.name == "files" else 2000))
        if is_sqlite(target.engine.url):
            for some in rows.partitions():
                insert(target, table, [dict(zip(table.c.keys(), row, strict=True)) for row in some])
        else:
            _load_postgresql(target, table, rows)
    if not is_sqlite(target.engine.url):
        _continue_sequences(target)
    copied = row_counts(target)
    if short := [name for name, count in row_counts(source).items() if copied[name] != count]:
        raise Mistake(f"The copy of the table {short[0]} does not match. Nothing was changed.")


def _load_postgresql(connection: Connection, table: Table, rows: Iterable[Sequence[Any]]) -> None:
    """By COPY, since the desk is down until this ends."""
    columns, driver = ",".join(f'"{column.name}"' for column in table.c), connection.dialect.loaded_dbapi
    cursor = connection.connection.cursor()
    try:
        with cursor.copy(f'COPY "{table.name}" ({columns}) FROM STDIN') as copy:
            for row in rows:
                copy.write_row(row)
    except driver.Error as error:
        raise DBAPIError(None, None, error) from error
    # With no statistics, the first alarms would be stored by plans made for empty tables.
    connection.exec_driver_sql(f'ANALYZE "{table.name}"')


def _continue_sequences(connection: Connection) -> None:
    """PostgreSQL would otherwise number the next message 1, and refuse the alarm that it belongs to."""
    for table in tables_in(connection):
        if (column := table.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(table.name, column.name)
            connection.execute(select(func.setval(sequence, func.coalesce(func.max(column), 0) + 1, False)))
