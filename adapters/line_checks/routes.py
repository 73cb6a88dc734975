"""The API and the page for line checks."""

from datetime import datetime

from fastapi import Request, Response
from msgspec import Struct
from starlette.exceptions import HTTPException

from adapters.line_checks.checker import LineChecker
from adapters.line_checks.records import ANSWERED, CHECKS, LineCheck
from adapters.line_checks.safety import line_of
from alarmd.devices import Device
from alarmd.rules.intake import place_of
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.render import render
from alarmd.web.replies import (
    Cursor,
    Limit,
    Page,
    Term,
    durable,
    first_page,
    read,
    read_cursor,
    reply,
    returns,
)

viewers = guarded("viewer", "/api/v1")
operators = guarded("operator", "/api/v1")
pages = guarded("viewer", documented=False)
routers = (viewers, operators, pages)

_ROWS = 500


class LineCheckView(Struct, kw_only=True):
    device: str
    location: str
    running: bool
    # Why it cannot be rung, if it cannot.
    barred: str | None
    # The rest are of its latest check.
    at: datetime | None
    outcome: str | None
    detail: str
    level_db: float | None
    advice: str
    by: str | None


def _view(checker: LineChecker, device: Device, last: LineCheck | None) -> LineCheckView:
    line = line_of(device, checker.directory)
    return LineCheckView(
        device=device.id,
        location=place_of(device).location,
        running=line.number in checker.pending,
        barred=checker.not_allowed(line),
        at=last.at if last else None,
        outcome=last.outcome if last else None,
        detail=last.detail if last else "",
        level_db=last.level_db if last else None,
        advice=last.advice if last else "",
        by=last.by if last else None,
    )


async def _listed(request: Request, device: str | None) -> list[LineCheckView]:
    checker = center_of(request).part(LineChecker)
    phones = sorted((d for d in checker.opted_in() if device in (None, d.id)), key=lambda d: d.id)
    # A check that ends during the read must not look finished, with the result before it.
    running = set(checker.pending)
    last = await read(request, CHECKS.all)
    views = [_view(checker, phone, last.get(phone.id)) for phone in phones]
    for view, phone in zip(views, phones, strict=True) if running else ():
        view.running = view.running or line_of(phone, checker.directory).number in running
    return views


@viewers.get("/line-checks", **returns(Page[LineCheckView]))
async def list_line_checks(
    request: Request, device: Term | None = None, limit: Limit = 100, cursor: Cursor = None
) -> Response:
    """Each phone that is opted in, with its latest check."""
    after, views = read_cursor(cursor, str) or "", await _listed(request, device)
    shown, more = first_page([view for view in views if view.device > after], limit, lambda view: view.device)
    return reply(Page(shown, len(views), more))


@operators.post("/devices/{id:path}/line-check", **returns(LineCheckView, 202))
async def check_line(request: Request, id: Term) -> Response:
    """Rings the phone now. The result comes in `GET /line-checks`, once `running` is false."""
    center, by = center_of(request), who_is(request).name
    if center.board.storage != "ok":
        raise HTTPException(503, "The database is not answering, so no phone is rung.")
    await durable(center.bus.flush())  # So that a list imported a moment ago counts.
    if not (device := center.bus.inventory.by_id.get(id)):
        raise HTTPException(404, "There is no such device.")
    checker, last = center.part(LineChecker), await read(request, lambda c: CHECKS.get(c, id))
    if why := checker.check_now(device, by):
        raise HTTPException(409, why)
    center.bus.remark("line_check", f"A line check of {device.id} was asked for.", by)
    return reply(_view(checker, device, last), 202)


@pages.get("/line-checks")
async def page(request: Request, device: Term = "") -> Response:
    views = await _listed(request, device or None)
    views.sort(key=lambda view: view.outcome in ANSWERED and not (view.advice or view.barred))
    return render(
        request,
        "line_checks.html",
        checks=views[:_ROWS],
        unlisted=len(views[_ROWS:]),
        at=center_of(request).part(LineChecker).settings.at,
        only=device,
    )
