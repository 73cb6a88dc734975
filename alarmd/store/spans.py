"""When each node was running, and when it had a live workstation."""

from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, func, select

from alarmd.store import tables

Kind = Literal["node", "desk"]
_s = tables.spans.c


def between(
    connection: Connection, kind: Kind, start: datetime, end: datetime
) -> list[tuple[datetime, datetime]]:
    query = select(_s.since, _s.until).where(_s.kind == kind, _s.until >= start, _s.since < end)
    return [(since, until) for since, until in connection.execute(query)]


def first(connection: Connection, kind: Kind) -> datetime | None:
    earliest: datetime | None = connection.scalar(select(func.min(_s.since)).where(_s.kind == kind))
    return earliest
