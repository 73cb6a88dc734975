"""The walk with no network: the pages that a phone saves, and the list that the desk starts from."""

import asyncio
from urllib.parse import quote

from fastapi import Request, Response

from alarmd.web.access import center_of, guarded
from alarmd.web.replies import Limit, Page, Term, reply, returns
from scheduler.pages import checklist, testers_page
from scheduler.records import Test
from scheduler.routes import listed
from scheduler.tonight import tonights_walk
from scheduler.views import TestView, is_pressed, views

viewers = guarded("viewer", "/api/v1")
testers = guarded("tester", "/tests", documented=False)
routers = (viewers, testers)

_TONIGHT, _LATER = 300, 60


async def _due(request: Request) -> tuple[list[Test], list[Test]]:
    """Tonight's, and then the rest."""
    tests = await listed(request, None, None)
    ours = await tonights_walk(request, tests)
    taken = {test.id for test in ours}
    return ours, [test for test in tests if test.status == "due" and test.id not in taken]


@viewers.get("/walk", **returns(Page[TestView]))
async def next_to_start(request: Request, q: Term = "", limit: Limit = 50) -> Response:
    """The phones and buttons that are due, tonight's first. `q` finds them by their place or id."""
    ours, rest = await _due(request)
    words = q.casefold().split()
    found = [
        test
        for test in (*ours, *rest)
        if is_pressed(test) and all(word in f"{test.location} {test.device}".casefold() for word in words)
    ]
    # One whose signal is confirmed is only waiting for its result.
    found.sort(key=lambda test: test.proof is not None)
    return reply(Page(views(center_of(request), found[:limit]), len(found)))


@testers.get("/walk")
async def pages_to_save(request: Request) -> Response:
    """All in one reply, since each page alone would read every test again."""
    ours, rest = await _due(request)
    later = [test for test in rest if test.owner == "shift" and test.attempt == 1][:_LATER]
    # Other owners' tests are saved too, since generators stand in basements with no network.
    others = [test for test in rest if test.owner != "shift"][:_LATER]
    walk, pages = [*ours[:_TONIGHT], *later], {"/tests": bytes((await checklist(request)).body).decode()}

    def draw() -> None:
        following = dict(zip((test.id for test in walk), walk[1:], strict=False))
        for test in (*walk, *others):
            page = testers_page(request, test, len(ours) * (test.owner == "shift"), following.get(test.id))
            pages[f"/tests/{test.id}"] = bytes(page.body).decode()

    await asyncio.to_thread(draw)
    by_deadline = sorted((*walk, *others), key=lambda test: test.missed_after, reverse=True)
    labels = {f"/tests/device/{quote(t.device, safe='')}": f"/tests/{t.id}" for t in by_deadline if t.device}
    ids = {"tonight": [test.id for test in ours[:_TONIGHT]], "later": [test.id for test in later]}
    return reply({"pages": pages, "labels": labels, **ids})
