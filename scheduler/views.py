"""A test as the API and the pages see it."""

from datetime import datetime

from msgspec import Struct

from alarmd.alarms import Alarm
from alarmd.center import Center
from alarmd.web.views import CoverView, cover_view
from scheduler.generators import allowance
from scheduler.records import Log, Proof, Test

# Those that a tester presses.
SIGNALLING = ("panic", "codeblue", "elevator")
_COPIED = (
    *("id", "plan", "name", "owner", "device", "location", "period", "attempt", "checklist", "appointment"),
    *(
        "tester",
        "proof",
        "earlier_logs",
        "log",
        "done_at",
        "entered_at",
        "entered_by",
        "late",
        "reason",
        "note",
        "failed_items",
    ),
)


class TestView(Struct, kw_only=True):
    id: str
    plan: str
    name: str
    owner: str
    device: str | None
    location: str
    period: str
    attempt: int
    checklist: tuple[str, ...]
    appointment: datetime | None
    due_by: datetime
    status: str
    tester: str
    evidence: str | None
    verdict: str | None
    proof: Proof | None
    log: Log | None
    earlier_logs: tuple[Log, ...]
    # While a phone's or button's test is running.
    progress: CoverView | None
    done_at: datetime | None
    entered_at: datetime | None
    entered_by: str | None
    late: bool
    reason: str
    note: str
    failed_items: tuple[str, ...]
    now: datetime


def is_pressed(test: Test) -> bool:
    return test.kind in SIGNALLING


def running_covers(center: Center) -> dict[str, Alarm]:
    return {each.cover.test: each for each in center.board.open_tests() if each.cover}


def views(center: Center, tests: list[Test]) -> list[TestView]:
    covers, now = running_covers(center), center.clock()
    return [_view(center, test, covers.get(test.id), now) for test in tests]


def _view(center: Center, test: Test, cover: Alarm | None, now: datetime) -> TestView:
    progress = cover_view(cover) if cover else None
    signalled = test.proof or (progress and progress.presses)
    so_far = "signal" if signalled else "telemetry" if test.log else None
    device = center.bus.inventory.by_id.get(test.device or "")
    begun = bool(
        test.started_at
        and device
        and not is_pressed(test)
        and not (test.log and test.log.ended_at >= test.started_at)
        and now < test.started_at + allowance(center, test.rule, device)
    )
    return TestView(
        **{name: getattr(test, name) for name in _COPIED},
        due_by=test.missed_after,
        status="running" if test.status == "due" and (cover or begun) else test.status,
        evidence=so_far if test.is_open else test.evidence,
        verdict=test.log.verdict if test.log else None,
        progress=progress,
        now=now,
    )
