"""Outages, in the API and on their page."""

from datetime import timedelta
from typing import Literal

from fastapi import Request, Response
from starlette.exceptions import HTTPException

from alarmd.outages import records
from alarmd.outages.records import Outage
from alarmd.outages.tracker import OutageTracker
from alarmd.outages.views import STATUSES, OutageView, outage_view
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import Page, Term, read, reply, returns

api = guarded("viewer", "/api/v1")
pages = guarded("viewer", documented=False)
routers = (api, pages)


async def _outages(request: Request, *, earlier: bool) -> list[Outage]:
    """Newest first. With the database down, only the latest is known."""
    center = center_of(request)
    tracker = center.part(OutageTracker)
    if center.board.storage != "ok":
        return list(filter(None, [tracker.from_memory()]))
    found = await read(request, lambda c: [tracker.read(c), *(records.earlier(c) if earlier else ())])
    return list(filter(None, found))


def _view(request: Request, outage: Outage) -> OutageView:
    center = center_of(request)
    return outage_view(center, outage, center.clock())


def _named(outages: list[Outage], id: str) -> Outage:
    if found := next((outage for outage in outages if outage.id == id), None):
        return found
    raise HTTPException(404, "There is no such outage.")


@api.get("/outages", **returns(Page[OutageView]))
async def list_outages(request: Request, state: Literal["open", "latest", "all"] = "open") -> Response:
    """Power cuts, newest first. At most one is open."""
    outages = await _outages(request, earlier=state == "all")
    views = [_view(request, outage) for outage in outages if state != "open" or not outage.ended_at]
    return reply(Page(views, len(views)))


@api.get("/outages/{id}", **returns(OutageView))
async def get_outage(request: Request, id: Term) -> Response:
    return reply(_view(request, _named(await _outages(request, earlier=True), id)))


@pages.get("/outages")
async def latest_page(request: Request) -> Response:
    outages = await _outages(request, earlier=True)
    return _page(request, outages[0] if outages else None, outages)


@pages.get("/outages/{id}")
async def outage_page(request: Request, id: Term) -> Response:
    outages = await _outages(request, earlier=True)
    return _page(request, _named(outages, id), outages)


def _page(request: Request, shown: Outage | None, outages: list[Outage]) -> Response:
    return render(
        request,
        "outage.html",
        outage=shown and _view(request, shown),
        others=[outage for outage in outages if outage is not shown],
        statuses=STATUSES,
        timedelta=timedelta,
    )
