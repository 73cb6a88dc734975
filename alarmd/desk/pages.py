"""The desk, its card to print, the history, the record of one call, and the log of signals."""

from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Literal

from fastapi import Request, Response
from starlette.exceptions import HTTPException

from alarmd.desk.alarm_routes import find_alarm, search_page
from alarmd.desk.record_routes import signal_page
from alarmd.desk.search import Search
from alarmd.desk.signal_log import turned_real
from alarmd.rules.cad_event import cad_event
from alarmd.rules.procedure import OUTCOMES, STEPS
from alarmd.store import journal
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import PAGE, Term, older_link, read

viewers = guarded("viewer", documented=False)
routers = (viewers,)


@viewers.get("/")
async def desk(request: Request) -> Response:
    return render(request, "desk.html", outcomes=OUTCOMES, dialling=center_of(request).dialling)


@viewers.get("/desk-card")
async def desk_card(request: Request) -> Response:
    return render(request, "desk_card.html", outcomes=OUTCOMES, steps=STEPS)


@viewers.get("/history")
async def history(
    request: Request,
    q: Term = "",
    category: Literal["emergency", "trouble", ""] = "",
    since: str = "",
    until: str = "",
    cursor: str | None = None,
) -> Response:
    first, last = _midnight(request, since), _midnight(request, until, days_later=1)
    page = await search_page(
        request, Search(q, "all", category or None, None, first, last, counted=False), PAGE, cursor
    )
    form = {"q": q, "category": category, "since": since, "until": until}
    return render(request, "history.html", page=page, form=form, older=older_link(request, page.next))


def _midnight(request: Request, day: str, days_later: int = 0) -> datetime | None:
    if not day:
        return None
    try:
        return datetime.combine(
            date.fromisoformat(day) + timedelta(days_later), time(), center_of(request).settings.zone
        )
    except (ValueError, OverflowError):
        raise HTTPException(422, f'"{day}" is not a date. Write it as 2026-12-31.') from None


@viewers.get("/alarms/{id}")
async def record(request: Request, id: Term) -> Response:
    center, alarm = center_of(request), await find_alarm(request, id)
    timeline, head = await read(request, lambda c: (journal.timeline(c, id, 5000), journal.read_head(c)))
    return render(
        request,
        "record.html",
        alarm=alarm,
        event=cad_event(alarm, center.policy),
        timeline=timeline,
        head=head,
        outcomes=OUTCOMES,
        steps=STEPS,
    )


@viewers.get("/signals")
async def signals(request: Request, device: Term | None = None, cursor: str | None = None) -> Response:
    page = await signal_page(request, device, PAGE, cursor, counted=False)
    conditions = center_of(request).conditions
    return render(
        request,
        "signals.html",
        page=page,
        device=device,
        conditions=conditions,
        real=await read(request, partial(turned_real, page.items)),
        older=older_link(request, page.next),
    )
