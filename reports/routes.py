"""The API for reports: the archive, forwarding, corrections, working copies and the audit pack."""

import asyncio
from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import Request, Response
from msgspec.structs import asdict, replace
from pydantic import Field
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from alarmd.helpers.errors import Mistake
from alarmd.operations.background import run_aside as run_aside
from alarmd.repairs.links import AnswerLinks
from alarmd.rules import orders
from alarmd.store import files
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import (
    Cursor,
    Limit,
    Page,
    Term,
    download,
    read,
    read_cursor,
    reply,
    returns,
    write,
    write_cursor,
)
from reports import archive, delivery, issuing
from reports.archive import Delivery, Issue
from reports.months import read_month
from reports.settings import Kind, settings_of
from scheduler.periods import Period

viewers = guarded("viewer", "/api/v1/reports")
supervisors = guarded("supervisor", "/api/v1/reports")
routers = (viewers, supervisors)

Format = Literal["pdf", "xlsx"]


class IssueWithDeliveries(Issue, frozen=True, kw_only=True):
    deliveries: list[Delivery]


async def _slowly(work: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return await asyncio.to_thread(work, *arguments)
    except Mistake as error:
        raise HTTPException(422, str(error)) from error


async def aside(request: Request, job: str, *arguments: Any) -> Any:
    center = center_of(request)
    return await _slowly(run_aside, f"reports.jobs:{job}", center.site, center.clock(), *arguments)


def month_of(request: Request, text: str) -> Period:
    try:
        return read_month(text, center_of(request).settings.zone, center_of(request).clock())
    except Mistake as error:
        raise HTTPException(422, str(error)) from error


def existing(id: str, connection: Connection) -> IssueWithDeliveries:
    for issue in archive.find(connection, archive.columns.id == id):
        return IssueWithDeliveries(**asdict(issue), deliveries=archive.deliveries(connection, issue))
    raise HTTPException(404, "There is no such report.")


@viewers.get("", **returns(Page[Issue]))
async def list_reports(
    request: Request, month: Term | None = None, limit: Limit = 100, cursor: Cursor = None
) -> Response:
    """Every issued report, by id."""
    found = await read(
        request, lambda c: archive.find(c, *([archive.columns.month == month] if month else []))
    )
    after = read_cursor(cursor, str) or ""
    rest = sorted((issue for issue in found if issue.id > after), key=lambda issue: issue.id)
    return reply(
        Page(rest[:limit], len(found), write_cursor(rest[limit - 1].id) if len(rest) > limit else None)
    )


@viewers.get("/audit-pack", response_class=Response)
async def audit_pack(request: Request, first: date, last: date) -> Response:
    """The reports, test records and repairs of these days, inclusive, as a zip file."""
    return download(
        await aside(request, "audit_pack", first, last), f"audit-{first}-to-{last}.zip", "application/zip"
    )


@viewers.get("/copies/{month}/{kind}.{format}", response_class=Response)
async def working_copy(
    request: Request, month: Term, kind: Kind, format: Format, campus: Term = ""
) -> Response:
    """A report made now, from the records as they stand. It is not archived."""
    name, content = await aside(request, "copy", month_of(request, month), kind, campus, format == "pdf")
    return download(content, f"{name}.{format}", delivery.PDF if format == "pdf" else delivery.WORKBOOK)


@viewers.get("/{id}.{format}", response_class=Response)
async def archived_file(request: Request, id: Term, format: Format) -> Response:
    """Exactly as it was sent."""
    issue = await read(request, partial(existing, id))
    file = issue.pdf if format == "pdf" else issue.workbook
    try:
        return download(await read(request, lambda c: files.content_of(c, file.digest)), file.name, file.type)
    except Mistake as error:
        raise HTTPException(409, str(error)) from error


@viewers.get("/{id}", **returns(IssueWithDeliveries))
async def get_report(request: Request, id: Term) -> Response:
    return reply(await read(request, partial(existing, id)))


class Issuing(orders.Body):
    month: orders.Name
    kind: Kind
    campus: orders.Text = ""
    reason: Annotated[
        orders.Text, Field(max_length=300, description="What changed. A correction needs it.")
    ] = ""


@supervisors.post("", **returns(Issue, 201))
async def issue_report(request: Request, body: Issuing) -> Response:
    """Issues a report's next revision, and sends it the usual way."""
    month, scope = month_of(request, body.month), (body.kind, body.campus)
    if scope not in settings_of(center_of(request).settings).scopes:
        raise HTTPException(422, "campus: No [[reports.campus]] of that name gets this report.")
    earlier = await read(request, lambda c: archive.revisions(c, month.name, *scope))
    if earlier and not body.reason:
        raise HTTPException(422, "reason: Say what changed since the last revision.")
    (issue,) = await _slowly(
        issuing.issue_aside, center_of(request), month, [scope], who_is(request).name, body.reason
    )
    return reply(issue, 201)


@supervisors.post("/{id}/forward", **returns(Issue))
async def forward(request: Request, id: Term, body: orders.Remarked | None = None) -> Response:
    """Sends a report that is waiting for review on to its readers."""
    center, by = center_of(request), who_is(request).name

    def change(connection: Connection) -> Issue:
        if existing(id, connection).state != "in_review":
            raise HTTPException(409, "This report is not waiting for review.")
        (issue,) = archive.find(connection, archive.columns.id == id)
        reviewed = replace(issue, reviewed_by=by, note=(body and body.note) or "")
        return delivery.send_on(
            connection, center.settings, reviewed, center.clock(), links=center.part(AnswerLinks)
        )

    return reply(await write(request, change))
