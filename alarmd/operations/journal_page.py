"""Searching the journal."""

import asyncio
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Annotated

import msgspec
from fastapi import Query, Request, Response
from sqlalchemy import select
from starlette.exceptions import HTTPException

from alarmd.operations import journal_search
from alarmd.operations.journal_search import GROUPS, JournalEntry, Wanted
from alarmd.store import journal, tables
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import (
    PAGE,
    Cursor,
    Limit,
    Page,
    Term,
    older_link,
    read,
    read_cursor,
    reply,
    returns,
    write_cursor,
)

supervisors, pages = guarded("supervisor", "/api/v1"), guarded("supervisor", documented=False)
routers = (supervisors, pages)

Day = Annotated[Term, Query(description="A day in the site's time zone, such as 2026-12-31. It is included.")]
_Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


def _midnight(request: Request, day: str, days_later: int) -> datetime | None:
    try:
        chosen = date.fromisoformat(day) + timedelta(days_later) if day else None
    except (ValueError, OverflowError):
        raise HTTPException(422, f'"{day}" is not a date. Write it as 2026-12-31.') from None
    return datetime.combine(chosen, time(), center_of(request).settings.zone) if chosen else None


async def _search(request: Request, wanted: Wanted, limit: int, cursor: str | None) -> Page[JournalEntry]:
    """The first page counts every match. Its cursor carries that count, so later pages stop when full."""
    state, where = request.app.state, journal_search.conditions(wanted)
    # However many people search, they take one thread and one core between them.
    turn = state.searching = getattr(state, "searching", None) or asyncio.Lock()
    head = (await read(request, journal.read_head)).seq
    last, known_total = read_cursor(cursor, tuple[_Count, _Count]) or (head, None)
    found, total = list[JournalEntry](), 0
    for end in range(min(last, head), 0, -journal_search.STRETCH):
        if (known_total is not None and len(found) > limit) or await request.is_disconnected():
            break
        async with turn:
            room = limit + 1 - len(found)
            entries, count = await read(request, partial(journal_search.search_stretch, where, end, room))
        found, total = found + entries, total + count
    total = total if known_total is None else known_total
    return Page(found[:limit], total, write_cursor((found[limit].seq, total)) if len(found) > limit else None)


@supervisors.get("/journal", **returns(Page[JournalEntry]))
async def search_journal(
    request: Request,
    q: Annotated[Term, Query(description="Words that the entry must all have, or a CAD number.")] = "",
    by: Annotated[Term, Query(description="The user or token that did it.")] = "",
    kind: Annotated[Term, Query(description=f"An entry's own kind, or one of: {', '.join(GROUPS)}.")] = "",
    device: Term = "",
    since: Day = "",
    until: Day = "",
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Response:
    """Newest first."""
    wanted = Wanted(q, by, kind, device, _midnight(request, since, 0), _midnight(request, until, 1))
    return reply(await _search(request, wanted, limit, cursor))


@pages.get("/setup/journal")
async def journal_page(
    request: Request,
    q: Term = "",
    by: Term = "",
    kind: Term = "",
    since: Day = "",
    until: Day = "",
    cursor: Cursor = None,
) -> Response:
    wanted = Wanted(q, by, kind, "", _midnight(request, since, 0), _midnight(request, until, 1))
    page = await _search(request, wanted, PAGE, cursor)
    return render(
        request,
        "journal.html",
        page=page,
        form={"q": q, "by": by, "kind": kind, "since": since, "until": until},
        kinds={"": "All"} | {key: words for key, (words, _) in GROUPS.items()},
        people=await read(request, lambda c: sorted(c.scalars(select(tables.users.c.name)))),
        older=older_link(request, page.next),
    )
