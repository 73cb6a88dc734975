"""Tonight's walk, with the doubtful devices first."""

import threading
from collections import Counter

from fastapi import Request

from alarmd.center import Center
from alarmd.readiness.asking import ask
from alarmd.readiness.shift import ShiftSources, Tonight
from alarmd.readiness.states import walk_rank
from alarmd.readiness.tally import Tally
from alarmd.readiness.tracker import Tracker
from alarmd.web.access import center_of
from scheduler import records
from scheduler.periods import night_began
from scheduler.records import Test
from scheduler.schedule import tonight
from scheduler.sweeps import schedule_now


def _doubts(tests: list[Test], tally: Tally) -> dict[str | None, int]:
    standings = (tally.standings.get(test.device or "") for test in tests)
    return {each.device.id: walk_rank(each.readiness) for each in standings if each}


async def tonights_walk(request: Request, tests: list[Test]) -> list[Test]:
    center, doubts = center_of(request), await ask(request, lambda tally: _doubts(tests, tally))
    return tonight(tests, center.clock(), center.settings.zone, doubts)


def next_in(walk: list[Test], test: Test) -> Test | None:
    """The next test. It is the walk's first if this one is the last, is done or is not on the walk."""
    ids = [each.id for each in walk]
    at = ids.index(test.id) if test.id in ids else -1
    return next(iter(walk[at + 1 :] + walk[: max(0, at)]), None)


class Progress:
    """How tonight's walk stands, for the idle desk. The tests are read again only when they have changed."""

    def __init__(self, center: Center) -> None:
        self._center, self._lock = center, threading.Lock()
        self._known: tuple[object, Tonight] | None = None

    def __call__(self) -> Tonight:
        center = self._center
        now, zone = center.clock(), center.settings.zone
        with self._lock:
            began = night_began(now, zone)
            as_of = schedule_now(center), center.part(Tracker).tests_changed, began
            if not self._known or self._known[0] != as_of:
                with center.store.read() as connection:
                    tests = records.find(connection, records.columns.ends_at > began)
                done = Counter(
                    t.status for t in tests if t.owner == "shift" and t.done_at and t.done_at >= began
                )
                left = len(tonight([test for test in tests if test.ends_at > now], now, zone))
                self._known = as_of, Tonight(left, done["passed"], done["failed"])
            return self._known[1]


def add_parts(center: Center) -> None:
    center.part(ShiftSources).tonight = Progress(center)
