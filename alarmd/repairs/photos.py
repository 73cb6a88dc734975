"""Photos of a fault. One may come before its repair is opened, so that the repair's first email has it."""

from msgspec.structs import replace
from sqlalchemy import Connection

from alarmd.repairs import records
from alarmd.repairs.records import Photo, Repair
from alarmd.store.entries import Entries

_WAITING = Entries("photos_awaiting_a_repair", tuple[Photo, ...])


def attach(connection: Connection, fault: str, photos: tuple[Photo, ...], *, may_wait: bool) -> None:
    """`may_wait`: the fault is about to be reported, so a repair will follow if none is open."""
    if repair := records.open_for(connection, [fault]).get(fault):
        records.save(connection, [replace(repair, photos=tuple(dict.fromkeys(repair.photos + photos)))])
    elif may_wait:
        _WAITING.save(connection, fault, photos)


def with_waiting(connection: Connection, repair: Repair) -> Repair:
    """For a repair that has just been opened."""
    if photos := _WAITING.get(connection, repair.fault):
        _WAITING.remove(connection, repair.fault)
    return replace(repair, photos=photos or ())
