"""Reading stored records so that one that is damaged stops nothing, and is reported."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import msgspec
from sqlalchemy import Connection, Executable

T = TypeVar("T")

# By kind of record and id, the text that could not be read. Each store has one, and its bus reports them.
Damaged = dict[tuple[str, str], str]


def damaged_in(connection: Connection) -> Damaged:
    found: Damaged = connection.get_execution_options().get("damaged", {})
    return found


def readable(
    connection: Connection, kind: str, decode: Callable[[Any], T], rows: Iterable[Any]
) -> Iterator[T]:
    """Each row is an id and a record. Those that cannot be read are left out."""
    for id, record in rows:
        try:
            yield decode(record)
        except (ValueError, TypeError):
            damaged_in(connection)[kind, str(id)] = str(record)


def records(connection: Connection, kind: str, shape: type[T], query: Executable) -> list[T]:
    """The readable records of a query that selects an id and a record."""
    return list(readable(connection, kind, msgspec.json.Decoder(shape).decode, connection.execute(query)))
