"""The outbox's table: adding a message, finding what is due or late, and storing what became of it."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta

from sqlalchemy import Connection, Executable, bindparam, exists, false, func, select, update

from alarmd.signals import new_id
from alarmd.store import Row, tables

OVERDUE = timedelta(seconds=10)

_o = tables.outbox.c
# Nobody has it, and nobody has given up on it.
WAITING = _o.delivered_at.is_(None) & _o.discarded_at.is_(None)
# Always true. Without it SQLite reads all that a lane has ever sent, and not the index of what is waiting.
_BY_INDEX = _o.about > ""
_TO_SEND = WAITING & _BY_INDEX & _o.failed_at.is_(None) & _o.provider_id.is_(None)
_STORE = update(tables.outbox).where(_o.id == bindparam("row"), _o.delivered_at.is_(None))


def message(lane: str, about: str | None, body: str, at: datetime) -> Row:
    """A row for the outbox. Its key never changes, so the other side can drop a duplicate."""
    key = f"msg_{new_id()}"
    return {
        "lane": lane,
        "key": key,
        "about": about or key,
        "body": body,
        "created_at": at,
        "next_try_at": at,
        "attempts": 0,
    }


def due_query(lane: str, urgent_bodies: str, limit: int) -> Executable:
    """For each call, its oldest waiting message, if that is due. Takes the times `now` and `furthest`."""
    earlier = tables.outbox.alias()
    has_earlier = exists().where(
        earlier.c.lane == _o.lane,
        earlier.c.about == _o.about,
        earlier.c.id < _o.id,
        earlier.c.delivered_at.is_(None),
        earlier.c.discarded_at.is_(None),
    )
    # A try further ahead than any pause was set before the clock was put back.
    is_due = (
        (_o.next_try_at <= bindparam("now"))
        | (_o.next_try_at > bindparam("furthest"))
        | (_o.next_try_at == _o.created_at)
    )
    urgent = (_o.body.like(urgent_bodies) if urgent_bodies else false()).label("urgent")
    return (
        select(_o.id, _o.key, _o.about, _o.body, _o.attempts, _o.next_try_at, urgent)
        .where(_o.lane == lane, _TO_SEND, is_due, ~has_earlier)
        .order_by(urgent.desc(), _o.next_try_at, _o.id)
        .limit(limit)
    )


def store_results(connection: Connection, results: Mapping[int, Row]) -> None:
    """By row id. One statement serves all the rows that change the same columns."""
    alike = defaultdict(list)
    for id, values in results.items():
        alike[tuple(values)].append({"row": id, **values})
    for some in alike.values():
        connection.execute(_STORE, some)


def count_late(connection: Connection, lane: str, now: datetime) -> tuple[int, str | None]:
    """How many messages are overdue or have failed, and one of their errors."""
    # One from the future was written before the clock was put back.
    is_old = (_o.created_at <= now - OVERDUE) | (_o.created_at > now + OVERDUE)
    late = _o.failed_at.is_not(None) | (_o.provider_id.is_(None) & is_old)
    summary = select(func.count(), func.max(_o.error)).where(_o.lane == lane, WAITING, _BY_INDEX, late)
    count, error = connection.execute(summary).one()
    return count, error
