"""Searching the stored alarms."""

from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, func, literal_column, select, union_all

from alarmd.alarms import Alarm
from alarmd.desk.search_index import SearchIndex
from alarmd.store import tables
from alarmd.store.alarms import IS_OPEN, read_alarm
from alarmd.store.paging import Before, newest

_a = tables.alarms.c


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
    if index and (candidates := index.candidates(words)):
        listed, lately = (
            select(_a.id).where(_a.id.in_(candidates.ids)),
            select(j.alarm).where(j.seq > candidates.seq),
        )
        where.append(_a.id.in_(union_all(listed, lately, select(_a.id).where(IS_OPEN))))
    if wanted.state != "all":
        where.append(IS_OPEN if wanted.state == "open" else _a.state == wanted.state)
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
    found = [read_alarm(connection, row.id, row.record) for row in rows]
    return found, _count_all(connection) if whole else total


def _count_all(connection: Connection) -> int:
    """A whole table is counted without reading its rows, and the tests among them have an index."""
    every = select(func.count()).select_from(tables.alarms)
    tests = every.where(_a.category == literal_column("'test'"))
    return connection.scalar(select(every.scalar_subquery() - tests.scalar_subquery())) or 0
