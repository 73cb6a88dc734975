"""The pages that list and edit test plans."""

from functools import partial

from fastapi import Request, Response
from starlette.exceptions import HTTPException

from alarmd.inventory.form_pages import KINDS
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import Term, read
from scheduler.plan_routes import plan_views
from scheduler.plans import Plan

pages = guarded("supervisor", "/setup", documented=False)
routers = (pages,)

_WORDS = {
    "kinds": KINDS,
    "intervals": {
        "weekly": "Every week",
        "monthly": "Every month",
        "quarterly": "Every quarter",
        "yearly": "Every year",
        "36 months": "Every 36 months",
    },
    "owners": {
        "shift": "The shift",
        "facilities": "Facilities",
        "telephone_services": "Telephone Services",
        "manager": "The manager",
    },
    "rules": {
        "": "The checklist alone",
        "run": "A generator's run, with no load",
        "monthly": "A generator's run on load",
        "load_bank": "A generator's run on a load bank",
        "long_run": "A generator's long run",
    },
}


@pages.get("/plans")
async def plan_list(request: Request) -> Response:
    plans = await read(request, partial(plan_views, center_of(request)))
    listed = sorted(plans.values(), key=lambda plan: (not plan.in_force, plan.name.casefold()))
    return render(request, "plans.html", 200, plans=listed, **_WORDS)


@pages.get("/plan")
async def plan_form(request: Request, id: Term = "") -> Response:
    plans = await read(request, partial(plan_views, center_of(request)))
    if id and id not in plans:
        raise HTTPException(404, "There is no such test plan.")
    return render(
        request, "plan.html", 200, id=id, plan=plans.get(id) or Plan.model_construct(name=""), **_WORDS
    )
