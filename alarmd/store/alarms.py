"""Reading and writing stored alarms."""

from datetime import datetime
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import ColumnElement, Connection, func, literal_column, select, union_all

from alarmd.alarms import Alarm, Place
from alarmd.rules.intake import place_of
from alarmd.store import Row, devices, tables
from alarmd.store.damage import damaged_in
from alarmd.store.paging import Before, newest
from alarmd.store.search_index import SearchIndex
from alarmd.text import spaced

_decode = msgspec.json.Decoder(Alarm).decode
_a = tables.alarms.c
# A literal, since SQLite uses a partial index only when it can see that the condition matches.
_IS_OPEN = _a.state != literal_column("'cleared'")


def as_row(alarm: Alarm) -> Row:
    return {
        "id": alarm.id,
        "device": alarm.device,
        "category": alarm.category,
        "state": alarm.state,
        "raised_at": alarm.raised_at,
        "cad_number": alarm.cad_number,
        "search": _search_text(alarm),
        "record": msgspec.json.encode(alarm).decode(),
    }


def _search_text(alarm: Alarm) -> str:
    place, who = alarm.place, alarm.complainant
    return spaced(
        *(alarm.cad_number, alarm.device, alarm.title, alarm.detail, alarm.handler),
        *(place.location, place.name, place.campus, place.address, place.extension),
        *((who.name, who.phone) if who else ()),
        *[link.number for link in alarm.cad_links.values()],
        *[unit.call_sign for unit in alarm.units],
        *[name.replace("_", " ") for name in alarm.dispositions],
        *[note.text for note in alarm.notes],
    ).casefold()


def _load(connection: Connection, condition: ColumnElement[bool]) -> list[Alarm]:
    return [
        read_alarm(connection, *row)
        for row in connection.execute(select(_a.id, _a.record).where(condition)).all()
    ]


def read_alarm(connection: Connection, id: str, record: str) -> Alarm:
    try:
        return _decode(record)
    except (ValueError, TypeError):
        damaged_in(connection)["alarm", id] = str(record)
    return _from_columns(connection.execute(select(tables.alarms).where(_a.id == id)).one(), connection)


def _from_columns(row: Any, connection: Connection) -> Alarm:
    """Someone may be waiting for help, so an alarm whose record is damaged shows with what else is known."""
    device, is_open = devices.by_id(connection, row.device or ""), row.state != "cleared"
    emergency = row.category == "emergency"
    return Alarm(
        id=row.id,
        subject=f"damaged:{row.id}",
        device=row.device,
        category="emergency" if emergency else "trouble",
        condition="general" if emergency else "record_damaged",
        call_type="general" * emergency,
        title="Alarm with a damaged record",
        place=place_of(device) if device else Place(name=row.device or "Unknown place"),
        detail=f"Its record cannot be read. It held these words: {row.search[:500]}",
        priority=1 if emergency else 3,
        state="unacknowledged" if is_open else "cleared",
        raised_at=row.raised_at,
        last_at=row.raised_at,
        cad_number=row.cad_number,
        # It may have been a hold-up.
        callback_rule="never" if device and device.callback == "never" else "after_arrival",
    )


def open_alarms(connection: Connection) -> list[Alarm]:
    return _load(connection, _IS_OPEN)


def changed_since(connection: Connection, seq: int) -> list[Alarm]:
    j = tables.journal.c
    return _load(connection, _a.id.in_(select(j.alarm).where(j.seq > seq)))


def by_id(connection: Connection, alarm_id: str) -> Alarm | None:
    return next(iter(_load(connection, _a.id == alarm_id)), None)


def by_cad_number(connection: Connection, number: str) -> Alarm | None:
    return next(iter(_load(connection, _a.cad_number == number)), None)


class Search(NamedTuple):
    words: str = ""
    state: str = "all"
    category: str | None = None
    device: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    counted: bool = True


def search(
    wanted: Search, connection: Connection, limit: int, before: Before, index: SearchIndex | None = None
) -> tuple[list[Alarm], int]:
    """A page, newest first, and the number of matches in all."""
    words, j = wanted.words.casefold().split()[:20], tables.journal.c
    where: list[Any] = [_a.search.contains(word, autoescape=True) for word in words]
    if index and (found := index.candidates(words)):
        listed, lately = select(_a.id).where(_a.id.in_(found.ids)), select(j.alarm).where(j.seq > found.seq)
        where.append(_a.id.in_(union_all(listed, lately, select(_a.id).where(_IS_OPEN))))
    if wanted.state != "all":
        where.append(_IS_OPEN if wanted.state == "open" else _a.state == wanted.state)
    where.append(_a.category == wanted.category if wanted.category else _a.category != "test")
    if wanted.device:
        where.append(_a.device == wanted.device)
    if wanted.since:
        where.append(_a.raised_at >= wanted.since)
    if wanted.until:
        where.append(_a.raised_at < wanted.until)
    whole = wanted == Search()
    counted = wanted.counted and not whole
    rows, total = newest(connection, tables.alarms, _a.raised_at, where, limit, before, count=counted)
    return [read_alarm(connection, row.id, row.record) for row in rows], _count_all(
        connection
    ) if whole else total


def _count_all(connection: Connection) -> int:
    """A whole table is counted without reading its rows, and the tests among them have an index."""
    every = select(func.count()).select_from(tables.alarms)
    tests = every.where(_a.category == literal_column("'test'"))
    return connection.scalar(select(every.scalar_subquery() - tests.scalar_subquery())) or 0
