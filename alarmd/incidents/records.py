"""Reading an incident back from its alarms and their journal entries."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from msgspec import Struct
from sqlalchemy import Connection, select

from alarmd.alarms import Alarm
from alarmd.rules import incidents
from alarmd.store import tables
from alarmd.store.alarms import read_alarm

# An incident has no row of its own, so its cleared alarms are looked for this long either side of its start.
_AROUND = timedelta(days=31)
# Each alarm has these, and they say nothing of the incident.
_ROUTINE = ("related", "cad_created", "updated", "incident_joined")


class Line(Struct):
    """One thing that happened, to one alarm or to several at once."""

    at: datetime
    kind: str
    by: str | None
    text: str
    # Each one's number in the order pressed.
    presses: list[int]


def stored_members(incident: str, connection: Connection) -> list[Alarm]:
    try:
        began = incidents.began_at(incident)
    except (ValueError, OverflowError, OSError):
        return []
    a = tables.alarms.c
    near = a.raised_at.between(began - _AROUND, began + _AROUND)
    rows = connection.execute(
        select(a.id, a.record).where(near, a.record.contains(incident, autoescape=True))
    )
    return [alarm for row in rows.all() if (alarm := read_alarm(connection, *row)).incident_id == incident]


def timeline(members: Sequence[Alarm], connection: Connection) -> list[Line]:
    """Oldest first. `members` is in the order pressed."""
    j, numbers = tables.journal.c, {alarm.id: n for n, alarm in enumerate(members, 1)}
    query = select(j.at, j.kind, j.actor, j.text, j.alarm).where(j.alarm.in_(numbers))
    lines: dict[object, Line] = {}
    for at, kind, by, text, alarm in connection.execute(query.order_by(j.seq)):
        if kind in _ROUTINE and not by:
            continue
        if kind in ("raised", "pressed_again", "room_checked"):
            text = f"{members[numbers[alarm] - 1].place.location}. {text}"
        lines.setdefault((at, kind, by, text), Line(at, kind, by, text, [])).presses.append(numbers[alarm])
    return list(lines.values())
