"""The page behind an email's link. The link is the only credential, so it reads no cookie and sets none."""

from functools import partial

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import clean
from alarmd.repairs import answers, records
from alarmd.repairs.answers import Answer
from alarmd.repairs.links import PATH, AnswerLinks
from alarmd.repairs.notices import Notices
from alarmd.repairs.records import Repair
from alarmd.web.access import center_of
from alarmd.web.render import local_time, templates
from alarmd.web.replies import read, write

public = APIRouter(include_in_schema=False)
routers = (public,)

_BLANK = Answer()
_NOT_SAVED = "The alarm system cannot store this just now, so it was not saved. Send it again in a minute."
_NOT_READ = "The alarm system cannot read its records just now. Open this link again in a minute."


@public.api_route(PATH + "/{token:path}", methods=["GET", "HEAD", "POST"])
async def answer_page(request: Request, token: str) -> Response:
    center, sent = center_of(request), request.method == "POST"
    typed = await _typed(request) if sent else _BLANK
    page = partial(_page, request, typed or _BLANK)
    if not (grant := center.part(AnswerLinks).read(token)):
        return page(404, ended="unknown")
    if grant.expires_at <= center.clock():
        return page(410, ended="expired")
    problem = (
        "That was too long, or could not be read. Send a shorter answer." if not typed else typed.problem
    )

    def save(connection: Connection) -> Repair | None:
        if typed and (repair := records.by_id(connection, grant.repair)) and not repair.closed_at:
            answers.record(connection, Notices(center.settings), repair, typed, center.clock())
        return records.by_id(connection, grant.repair)

    try:
        if problem:
            repair = await read(request, lambda connection: records.by_id(connection, grant.repair), 5)
        else:
            repair = await write(request, save)
    except HTTPException:
        return page(503, error=_NOT_SAVED if sent else _NOT_READ)
    except Mistake as error:
        return page(429, error=str(error))
    if not repair or repair.closed_at:
        return page(410, ended="closed")
    if not sent:
        return page(200, repair)
    return page(422, repair, error=problem) if problem else RedirectResponse("?saved", 303)


async def _typed(request: Request) -> Answer | None:
    try:
        form = await request.form(max_files=0, max_fields=10)
    except HTTPException:
        return None
    name, ticket, work = (clean(str(form.get(field, "")), 64 * 1024) for field in Answer._fields)
    return Answer(" ".join(name.split()), " ".join(ticket.split()), work)


def _page(
    request: Request,
    typed: Answer,
    status: int,
    repair: Repair | None = None,
    ended: str = "",
    error: str = "",
) -> Response:
    settings = center_of(request).settings
    page = templates.get_template("answer.html").render(
        site=settings.site,
        repair=repair,
        answers=answers.answers_to(repair) if repair else [],
        saved=request.method == "GET" and "saved" in request.query_params,
        typed=typed,
        ended=ended,
        error=error,
        labels=answers.LABELS,
        longest=answers.LONGEST,
        local=lambda at: local_time(at.astimezone(settings.zone), "%a %d %b %Y, %H:%M"),
    )
    return HTMLResponse(page, status, {"x-robots-tag": "noindex"})
