"""The pages: the archive, any month's reports, one issued report, and a year's grid."""

from collections import defaultdict
from datetime import datetime
from functools import partial
from typing import Annotated

from fastapi import Path, Query, Request, Response
from sqlalchemy import Connection

from alarmd.rules.intake import place_of
from alarmd.web.access import center_of, guarded
from alarmd.web.render import add_templates, render
from alarmd.web.replies import Term, read
from reports import archive, charts, results
from reports.document import as_text, is_numeric
from reports.facts import walk_order
from reports.months import in_words, up_to
from reports.routes import aside, audit_pack, existing, month_of
from reports.settings import REPORTS, Kind, settings_of
from scheduler import records
from scheduler.periods import period_of

add_templates("reports")
pages = guarded("viewer", "/reports", documented=False)
routers = (pages,)
# Here a refusal is a page, where the API gives JSON.
pages.add_api_route("/audit-pack", audit_pack)

ROWS = 200
# No two differ by colour alone.
MARKS = {
    results.PASSED: "✓",
    results.RETESTED: "R",
    results.FAILED: "F",
    results.NOT_TESTED: "N",
    results.SKIPPED: "S",
    results.DUE: "○",
}


@pages.get("")
async def index(request: Request) -> Response:
    center, issued = center_of(request), defaultdict(list)
    every = await read(request, archive.find)
    for issue in every:
        issued[issue.summary.month].append(issue)
    current = period_of("monthly", center.clock(), center.settings.zone)
    months = sorted(
        {*issued, *(month.name for month in up_to(current, 13, center.settings.zone))}, reverse=True
    )
    return render(
        request,
        "reports.html",
        months=[(name, in_words(name), issued[name]) for name in months],
        current=current.name,
        stuck=await read(request, lambda connection: archive.undelivered(connection, every)),
        waiting=[issue for issue in every if issue.state == "in_review"],
        reports=REPORTS,
    )


@pages.get("/month")
async def month_page(request: Request, month: Term, kind: Kind = "phones", campus: Term = "") -> Response:
    period = month_of(request, month)
    ((document, lengths),) = await aside(request, "preview", period, [(kind, campus)], ROWS)
    issues = await read(request, lambda connection: archive.revisions(connection, period.name, kind, campus))
    return render(
        request,
        "report.html",
        document=document,
        summary=document.summary,
        lengths=lengths,
        issues=issues,
        stuck=await read(request, lambda connection: archive.undelivered(connection, issues)),
        scopes=settings_of(center_of(request).settings).scopes,
        reports=REPORTS,
        as_text=as_text,
        is_numeric=is_numeric,
        svg=charts.svg,
        marks=charts.marks,
    )


@pages.get("/issued/{id}")
async def issued(request: Request, id: Term) -> Response:
    issue = await read(request, partial(existing, id))
    summary = issue.summary
    every = await read(request, lambda c: archive.revisions(c, summary.month, summary.kind, summary.campus))
    return render(
        request,
        "issued.html",
        issue=issue,
        summary=summary,
        latest=every[-1],
        reports=REPORTS,
        as_text=as_text,
        has_mail=bool(center_of(request).settings.email),
    )


@pages.get("/year/{year}")
async def year_grid(
    request: Request,
    year: Annotated[int, Path(ge=2000, le=2099)],
    q: Term = "",
    skip: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    center, words = center_of(request), q.casefold().split()
    zone, now = center.settings.zone, center.clock()
    months = up_to(period_of("monthly", datetime(year, 12, 15, tzinfo=zone), zone), 12, zone)

    def grid(connection: Connection) -> tuple[list[tuple[str, str, list[results.Outcome | None]]], int]:
        found = [d for d in center.bus.inventory if all(word in d.search_text for word in words)]
        shown = sorted(found, key=lambda d: (d.kind, walk_order(d)))[skip : skip + ROWS]
        tests, c = defaultdict(list), records.columns
        for test in records.find(
            connection, c.device.in_([d.id for d in shown]), c.ends_at > months[0].starts_at
        ):
            tests[test.device].append(test)
        return [
            (
                d.id,
                place_of(d).location,
                [results.standing(tests[d.id], m, now) if m.starts_at <= now else None for m in months],
            )
            for d in shown
        ], len(found)

    rows, total = await read(request, grid)
    values = {"year": year, "months": months, "rows": rows, "total": total, "q": q, "skip": skip}
    return render(request, "year.html", 200, marks=MARKS, **values)
