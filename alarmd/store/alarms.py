"""Reading and writing stored alarms."""

from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Connection, literal_column, select

from alarmd.alarms import Alarm, Place
from alarmd.helpers.text import spaced
from alarmd.rules.intake import place_of
from alarmd.store import Row, devices, tables
from alarmd.store.damage import damaged_in

_decode = msgspec.json.Decoder(Alarm).decode
_a = tables.alarms.c
# A literal, since SQLite uses a partial index only when it can see that the condition matches.
IS_OPEN = _a.state != literal_column("'cleared'")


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
    return _load(connection, IS_OPEN)


def changed_since(connection: Connection, seq: int) -> list[Alarm]:
    j = tables.journal.c
    return _load(connection, _a.id.in_(select(j.alarm).where(j.seq > seq)))


def by_id(connection: Connection, alarm_id: str) -> Alarm | None:
    return next(iter(_load(connection, _a.id == alarm_id)), None)


def by_cad_number(connection: Connection, number: str) -> Alarm | None:
    return next(iter(_load(connection, _a.cad_number == number)), None)
