"""The short lists that people keep in the browser, such as contacts and maps."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Generic, TypeVar

import msgspec
from sqlalchemy import Connection, bindparam, delete, select

from alarmd.store import tables, upsert
from alarmd.store.damage import readable

T = TypeVar("T")
_e = tables.entries.c
# Sweeps ask these every second, and building a query costs more than running it.
_ALL = select(_e.id, _e.record).where(_e.list == bindparam("list")).order_by(_e.id)
_ONE = _ALL.where(_e.id == bindparam("id"))


class Entries(Generic[T]):
    def __init__(self, name: str, shape: type[T]) -> None:
        self._name, self._decode = name, msgspec.json.Decoder(shape).decode

    def all(self, connection: Connection) -> dict[str, T]:
        rows = connection.execute(_ALL, {"list": self._name})
        return dict(
            readable(connection, f"{self._name} entry", self._with_id, ((row[0], row) for row in rows))
        )

    def get(self, connection: Connection, id: str) -> T | None:
        rows = connection.execute(_ONE, {"list": self._name, "id": id})
        return next(iter(readable(connection, f"{self._name} entry", self._decode, rows)), None)

    def recall(self, lists: Mapping[str, Mapping[str, str]]) -> dict[str, T]:
        """From the copy that a node keeps for when the database is down."""
        found = {}
        for id, record in lists.get(self._name, {}).items():
            with suppress(ValueError):
                found[id] = self._decode(record)
        return found

    def _with_id(self, row: tuple[str, str]) -> tuple[str, T]:
        return row[0], self._decode(row[1])

    def save(self, connection: Connection, id: str, entry: T) -> None:
        record = msgspec.json.encode(entry).decode()
        upsert(connection, tables.entries, [{"list": self._name, "id": id, "record": record}])

    def remove(self, connection: Connection, id: str) -> bool:
        return bool(
            connection.execute(delete(tables.entries).where(_e.list == self._name, _e.id == id)).rowcount
        )
