"""The short lists that people keep in the browser, such as contacts and maps."""

from typing import Generic, TypeVar

import msgspec
from sqlalchemy import Connection, delete, select

from alarmd.store import tables, upsert

T = TypeVar("T")
_e = tables.entries.c


class Entries(Generic[T]):
    def __init__(self, name: str, shape: type[T]) -> None:
        self._name, self._decode = name, msgspec.json.Decoder(shape).decode

    def all(self, connection: Connection) -> dict[str, T]:
        rows = connection.execute(select(_e.id, _e.record).where(_e.list == self._name).order_by(_e.id))
        return {id: self._decode(record) for id, record in rows}

    def save(self, connection: Connection, id: str, entry: T) -> None:
        record = msgspec.json.encode(entry).decode()
        upsert(connection, tables.entries, [{"list": self._name, "id": id, "record": record}])

    def remove(self, connection: Connection, id: str) -> bool:
        return bool(
            connection.execute(delete(tables.entries).where(_e.list == self._name, _e.id == id)).rowcount
        )
