"""The list of repairs, and the record of one."""

from functools import partial

from fastapi import Request, Response

from alarmd.outbox import mail
from alarmd.repairs.routes import existing, fault_remains, repair_page
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import PAGE, Term, older_link, read

viewers = guarded("viewer", documented=False)
routers = (viewers,)


@viewers.get("/repairs")
async def repair_list(request: Request, state: str = "open", cursor: str | None = None) -> Response:
    settings = center_of(request).settings
    page = await repair_page(request, state != "all", None, PAGE, cursor)

    return render(
        request,
        "repairs.html",
        page=page,
        state=state,
        older=older_link(request, page.next),
        waiting=await read(request, mail.count_waiting),
        mail_server=settings.email is not None,
    )


@viewers.get("/repairs/{id}")
async def repair_record(request: Request, id: Term) -> Response:
    repair = await read(request, partial(existing, id))
    return render(request, "repair.html", repair=repair, remains=fault_remains(request, repair))
