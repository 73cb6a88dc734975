"""What falls due by itself: last month's reports, and those that nobody reviewed."""

import threading
from datetime import datetime, timedelta

from msgspec.structs import replace

from alarmd.aside import run_aside
from alarmd.center import Center
from alarmd.errors import Mistake
from alarmd.signals import Signal
from alarmd.store import journal, tables, upsert
from reports import archive, delivery
from reports.months import in_words
from reports.settings import settings_of
from scheduler.periods import period_of
from scheduler.sweeps import schedule_now

RETRY = timedelta(minutes=10)
# The first month still to be reported, as its middle, which no change of time zone can move.
_NEXT = "reports:next"


class Sweeps:
    def __init__(self, center: Center) -> None:
        self._center, self._turn = center, threading.Lock()
        self._failed_at: datetime | None = None

    def make_due(self) -> None:
        center = self._center
        with self._turn:
            if center.board.storage == "ok" and not (
                self._failed_at and abs(center.clock() - self._failed_at) < RETRY
            ):
                while self._make_next():
                    pass

    def _make_next(self) -> bool:
        center, now, zone = self._center, self._center.clock(), self._center.settings.zone
        with center.store.read() as connection:
            reached = journal.read_counters(connection).get(_NEXT)
        if reached is None:
            return self._reach(now)
        month = period_of("monthly", datetime.fromtimestamp(reached, zone), zone)
        if now < month.ends_at:
            return False
        if settings_of(center.settings).automatic:
            schedule_now(center)
            try:
                run_aside(
                    "reports.jobs:issue", center.site, now, month, None, None, "The month is now complete."
                )
            except Mistake as error:
                self._failed_at = now
                self._report("making", f"The reports for {in_words(month.name)} could not be made. {error}")
                return False
            self._report("making", None)
            if not center.settings.email:
                self._report(
                    "mail", "No mail server is set. Download them from the Reports page, and send them."
                )
        return self._reach(month.ends_at)

    def _reach(self, at: datetime) -> bool:
        middle = period_of("monthly", at, self._center.settings.zone).starts_at + timedelta(days=14)
        with self._center.store.write() as connection:
            upsert(connection, tables.counters, [{"name": _NEXT, "value": int(middle.timestamp())}])
        return True

    def _report(self, part: str, problem: str | None) -> None:
        signal = Signal(
            condition="report_failed",
            feed="alarmd",
            address="alarmd:reports",
            part=part,
            place="Monthly reports",
            detail=problem or "",
            active=problem is not None,
            standing=True,
            routine=True,
        )
        self._center.bus.submit(signal)

    def forward_due(self) -> None:
        center, now = self._center, self._center.clock()
        with center.store.read() as connection:
            if not archive.find(connection, archive.columns.due_at <= now):
                return
        with center.store.write() as connection:
            for issue in archive.find(connection, archive.columns.due_at <= now):
                delivery.send_on(connection, center.settings, replace(issue, not_reviewed=True), now)
