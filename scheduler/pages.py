"""The checklist, the tester's page, and what is printed: labels and a paper checklist."""

from collections import Counter
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Literal
from urllib.parse import quote

import segno
from fastapi import Request, Response
from fastapi.responses import FileResponse, RedirectResponse
from starlette.exceptions import HTTPException

from alarmd.cameras import CAMERA_CHECK
from alarmd.repairs.records import Photo
from alarmd.rules.intake import place_of
from alarmd.web.access import center_of, guarded
from alarmd.web.render import add_templates, render
from alarmd.web.replies import Term, read
from scheduler import records, verdicts
from scheduler.logs import LABELS, TypedLog
from scheduler.periods import period_of
from scheduler.photos import photos_of
from scheduler.plans import settings_of
from scheduler.records import Test
from scheduler.results import open_shutdown
from scheduler.routes import PeriodName, existing, listed
from scheduler.tonight import next_in, tonights_walk
from scheduler.views import SIGNALLING, is_pressed, views

add_templates("scheduler")
pages = guarded("viewer", "/tests", documented=False)
routers = (pages,)

_ROWS = 1000
_Static = Literal["tester.js", "tests.css", "list.js", "photo.js", "queue.js", "saved.js", "worker.js"]


@pages.get("")
async def checklist(request: Request, period: PeriodName = None, device: Term = "") -> Response:
    center, tests = center_of(request), await listed(request, period, device or None)
    now, zone = center.clock(), center.settings.zone
    months = [period_of("monthly", now, zone)]
    first_end = await read(request, records.first_end) or now
    while len(months) < 13 and first_end <= months[-1].starts_at:
        months.append(period_of("monthly", months[-1].starts_at - timedelta(days=1), zone))
    ours = [] if period or device else await tonights_walk(request, tests)
    # What needs attention first. The sort is stable, so each group keeps the order of the walk.
    order = {"failed": 0, "missed": 1, "due": 2}
    above = {test.id for test in ours[:_ROWS]}
    rest = sorted((t for t in tests if t.id not in above), key=lambda test: order.get(test.status, 3))
    return render(
        request,
        "tests.html",
        tonight=views(center, ours[:_ROWS]),
        tests=views(center, rest[:_ROWS]),
        unlisted=max(0, len(rest) - _ROWS),
        counts=Counter(test.status for test in tests),
        attested=sum(test.evidence == "attested" for test in tests),
        period=period or "",
        device=device,
        months=[month.name for month in months[1:]],
    )


@pages.get("/static/{name}")
async def static(name: _Static) -> Response:
    # The service worker looks after /tests itself, which is above its own folder.
    return FileResponse(Path(__file__).parent / "static" / name, headers={"service-worker-allowed": "/tests"})


@pages.get("/paper")
async def paper(request: Request, only: Literal["", "tonight"] = "") -> Response:
    tests = await listed(request, None, None)
    due = await tonights_walk(request, tests) if only else [t for t in tests if t.status == "due"]
    return render(request, "paper.html", tests=due, checklists=_checklists(due))


@pages.get("/labels")
def labels(request: Request, building: Term = "") -> Response:
    """Not a coroutine: drawing hundreds of codes must not hold up the feeds."""
    center = center_of(request)
    base = str(center.settings.web.public_url or request.base_url).rstrip("/")
    devices = [d for d in center.bus.inventory if d.kind in (*SIGNALLING, "generator") and not d.retired]
    chosen = sorted((d for d in devices if building in ("", d.building)), key=lambda d: (d.building, d.id))
    codes = [
        (
            device.id,
            place_of(device).location,
            segno.make_qr(f"{base}/tests/device/{quote(device.id, safe='')}"),
        )
        for device in chosen[:300]
    ]
    buildings = sorted({device.building for device in devices} - {""})
    return render(request, "labels.html", codes=codes, total=len(chosen), buildings=buildings, base=base)


@pages.get("/device/{id:path}")
async def for_device(request: Request, id: Term) -> Response:
    """Where a label leads."""
    tests = await listed(request, None, id)
    if not tests:
        raise HTTPException(404, "This device has no test in the current period.")
    first = min(tests, key=lambda test: (test.status != "due", test.missed_after, -test.attempt))
    return RedirectResponse(f"/tests/{first.id}", 303)


def _following(test: Test, due: list[Test]) -> Test | None:
    """The next along the walk, and after the last of them, the first."""
    others = [each for each in due if each.id != test.id]
    return next((each for each in others if each.walk_order > test.walk_order), next(iter(others), None))


@pages.get("/{id}")
async def one(request: Request, id: Term) -> Response:
    center, test = center_of(request), await read(request, partial(existing, id))
    now = center.clock()
    current = await read(request, lambda connection: records.listed(connection, now, None, None))
    ours = await tonights_walk(request, current) if test.owner == "shift" else []
    ahead = [
        each for each in current if each.status == "due" and each.owner == test.owner and each.attempt == 1
    ]
    photos = await read(request, lambda connection: photos_of(connection, test))
    return testers_page(request, test, len(ours), next_in(ours, test) or _following(test, ahead), photos)


def testers_page(
    request: Request, test: Test, left: int, following: Test | None, photos: tuple[Photo, ...] = ()
) -> Response:
    center = center_of(request)
    device = center.bus.inventory.by_id.get(test.device or "")
    stages = (
        verdicts.stages_of(test.rule, device, settings_of(center.settings)) if device and test.rule else []
    )
    unasked = {"started_at", "transferred", *(() if len(stages) > 1 else ("second_minutes", "second_kw"))}
    return render(
        request,
        "test.html",
        has_camera=CAMERA_CHECK in test.checklist,
        test=views(center, [test])[0],
        place=test.place,
        pressed=is_pressed(test),
        rule=verdicts.in_words(test.rule, stages) if stages else "",
        shutdown=open_shutdown(center.board.open_alarms(), test) if test.is_open else "",
        left=left,
        following=following,
        photos=photos,
        labels=LABELS,
        typed=[name for name in TypedLog.model_fields if name not in unasked],
    )


def _checklists(tests: list[Test]) -> dict[str, tuple[str, ...]]:
    """Each plan's, and then what some of its devices add, such as a console."""
    found: dict[str, tuple[str, ...]] = {}
    adding: dict[tuple[str, ...], list[str]] = {}
    for test in sorted(tests, key=lambda test: len(test.checklist)):
        usual = found.setdefault(test.name, test.checklist)
        if more := tuple(item for item in test.checklist if item not in usual):
            adding.setdefault(more, []).append(test.device or "")
    return found | {f"Also for {', '.join(ids)}": more for more, ids in adding.items()}
