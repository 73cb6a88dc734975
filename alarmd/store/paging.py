"""Lists that run from the newest, a page at a time."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import Column, Connection, Row, Table, func, select, tuple_

# The time and id of the last item on the page before.
Before = tuple[datetime, str] | None


def newest(
    connection: Connection,
    table: Table,
    time: Column[Any],
    where: list[Any],
    limit: int,
    before: Before,
    *,
    count: bool = True,
) -> tuple[Sequence[Row[Any]], int]:
    """A page, and the number of matches in all. Counting reads every match; without it, that is 0."""
    earlier = [tuple_(time, table.c.id) < before] if before else []
    page = select(table).where(*where, *earlier).order_by(time.desc(), table.c.id.desc()).limit(limit)
    rows = connection.execute(page).all()
    if len(rows) < limit and not before:
        return rows, len(rows)
    return rows, (count and connection.scalar(select(func.count()).select_from(table).where(*where))) or 0
