"""The units that the desk offers: those on the roster, and any dispatched lately."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from msgspec import Struct
from sqlalchemy import Connection, delete, select

from alarmd.rules.change import Entry
from alarmd.store import journal, tables
from alarmd.store.entries import Entries

# A mistyped call sign drops off the list by itself.
LISTED_FOR = timedelta(days=14)


class Rostered(Struct):
    unit: str


ROSTER = Entries("units", Rostered)
_u = tables.units.c


def listed(connection: Connection, now: datetime) -> set[str]:
    recent = connection.scalars(select(_u.call_sign).where(_u.dispatched_at > now - LISTED_FOR))
    return {*recent, *ROSTER.all(connection)}


def add(connection: Connection, units: Iterable[str], at: datetime, by: str | None) -> None:
    new = sorted(set(units) - ROSTER.all(connection).keys())
    for unit in new:
        ROSTER.save(connection, unit, Rostered(unit))
    journal.record(connection, [Entry(at, "roster_added", f"Unit {u} added to the roster.", by) for u in new])


def remove(connection: Connection, unit: str, at: datetime, by: str | None) -> bool:
    """A unit that is on a call stays on the desk until it is released."""
    rostered = ROSTER.remove(connection, unit)
    if not (connection.execute(delete(tables.units).where(_u.call_sign == unit)).rowcount or rostered):
        return False
    journal.record(connection, [Entry(at, "roster_removed", f"Unit {unit} taken off the desk's list.", by)])
    return True
