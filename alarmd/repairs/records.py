"""Repair records. One outlives its alarm: the desk may clear an alarm, and the phone is still dead."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

import msgspec
from sqlalchemy import Connection, bindparam, select

from alarmd.store import tables, upsert
from alarmd.store.damage import damaged_in, readable
from alarmd.store.paging import Before, newest

_r = tables.repairs.c
# These are asked every second, or for every batch of troubles, so they are built once.
_DUE = select(_r.id, _r.record).where(_r.due_at <= bindparam("now"))
_OPEN_FOR = select(_r.id, _r.record).where(_r.open_fault.in_(bindparam("faults")))


class RepairNote(msgspec.Struct, frozen=True):
    at: datetime
    by: str
    text: str
    by_link: bool = False


# With the ending of a file's name.
PHOTO_TYPES = {"image/jpeg": "jpg", "image/png": "png", "image/webp": "webp"}


class Photo(msgspec.Struct, frozen=True):
    # Of a stored file.
    digest: str
    type: str


class Repair(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    # The same for each recurrence of one fault.
    fault: str
    alarm: str
    device: str | None
    condition: str
    title: str
    location: str
    detail: str
    # Which of [contacts] is told.
    contact: str
    opened_at: datetime
    times: int = 1
    owner: str
    reference: str = ""
    notes: tuple[RepairNote, ...] = ()
    photos: tuple[Photo, ...] = ()
    # Someone has worked on it, so only a person closes it.
    taken: bool = False
    # When an answer by the email's link said that the work was done. Only a check shows that it was.
    work_done_at: datetime | None = None
    normal_since: datetime | None = None
    reminders: int = 0
    # The next reminder, or when it closes by itself.
    due_at: datetime | None = None
    closed_at: datetime | None = None
    closed_by: str | None = None
    closure: str = ""

    def with_note(self, note: RepairNote, **fields: Any) -> "Repair":
        """It is now taken, so it no longer closes by itself."""
        due = None if self.normal_since else self.due_at
        return msgspec.structs.replace(self, **fields, taken=True, due_at=due, notes=(*self.notes, note))


_decode = msgspec.json.Decoder(Repair).decode


def save(connection: Connection, repairs: Collection[Repair]) -> None:
    rows = [
        {
            "id": repair.id,
            "open_fault": None if repair.closed_at else repair.fault,
            "device": repair.device,
            "opened_at": repair.opened_at,
            "due_at": repair.due_at,
            "record": msgspec.json.encode(repair).decode(),
        }
        # Closed ones first, since each fault has one open repair at most.
        for repair in sorted(repairs, key=lambda repair: not repair.closed_at)
    ]
    # One that cannot be read must not keep its fault from having a new repair.
    if rows and (damaged := [id for kind, id in damaged_in(connection) if kind == "repair"]):
        connection.execute(tables.repairs.update().where(_r.id.in_(damaged)).values(open_fault=None))
    upsert(connection, tables.repairs, rows)


def by_id(connection: Connection, id: str) -> Repair | None:
    return next(iter(_find(connection, _r.id == id)), None)


def _find(connection: Connection, where: Any) -> list[Repair]:
    return list(
        readable(connection, "repair", _decode, connection.execute(select(_r.id, _r.record).where(where)))
    )


def open_for(connection: Connection, faults: Collection[str] | None = None) -> dict[str, Repair]:
    """By fault. With None, every open repair."""
    if faults is None:
        return {r.fault: r for r in _find(connection, _r.open_fault.is_not(None))}
    rows = connection.execute(_OPEN_FOR, {"faults": list(faults)})
    return {r.fault: r for r in readable(connection, "repair", _decode, rows)}


def due(connection: Connection, now: datetime) -> list[Repair]:
    return list(readable(connection, "repair", _decode, connection.execute(_DUE, {"now": now})))


def page(
    only_open: bool, device: str | None, connection: Connection, limit: int, before: Before
) -> tuple[list[Repair], int]:
    where: list[Any] = [_r.open_fault.is_not(None)] if only_open else []
    where += [_r.device == device] if device else []
    records, total = newest(connection, tables.repairs, _r.opened_at, where, limit, before)
    return list(readable(connection, "repair", _decode, ((r.id, r.record) for r in records))), total
