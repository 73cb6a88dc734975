"""What falls due by itself: last month's reports, and those that nobody reviewed."""

import threading
from datetime import datetime, timedelta

from msgspec.structs import replace
from sqlalchemy import func, select

from alarmd.center import Center
from alarmd.helpers.errors import Mistake
from alarmd.repairs.links import AnswerLinks
from alarmd.signals import Signal
from alarmd.store import journal, tables, upsert
from reports import archive, delivery, issuing
from reports.months import in_words
from reports.settings import settings_of
from scheduler.periods import Period, period_of
from scheduler.sweeps import schedule_now

RETRY = timedelta(minutes=10)
# The first month still to be reported, as its middle, which no change of time zone can move.
NEXT = "reports:next"
# What that was before the clock went far back, as when a server starts with a dead clock battery.
BEFORE, FAR = "reports:before", timedelta(days=70)


class Sweeps:
    def __init__(self, center: Center) -> None:
        self._center, self._turn = center, threading.Lock()
        self._failed_at: datetime | None = None

    def make_due(self) -> datetime | None:
        """One month at a time, so that a stop never waits for a year of them. Gives when to come again."""
        center, zone = self._center, self._center.settings.zone
        with self._turn:
            now = center.clock()
            if center.board.storage != "ok":
                return now
            if self._failed_at and abs(now - self._failed_at) < RETRY:
                return self._failed_at + RETRY
            with center.store.read() as connection:
                counters = journal.read_counters(connection)
            reached, before = counters.get(NEXT), counters.get(BEFORE, 0)
            if reached and before - reached > FAR.total_seconds():
                resumed = period_of("monthly", datetime.fromtimestamp(before, zone), zone)
                # The clock is right again. The months between were never lived through.
                if now >= resumed.starts_at:
                    self._reach(resumed.starts_at)
                    return now
            month = reached and period_of("monthly", datetime.fromtimestamp(reached, zone), zone)
            # A month that is still to come was reached by a clock that has since been put right.
            if reached and month and now < month.starts_at:
                self._reach(now, before or reached)
            elif not month or (now >= month.ends_at and not settings_of(center.settings).automatic):
                self._reach(now)
            elif now >= month.ends_at:
                if not self._made(month):
                    return center.clock() + RETRY
                self._reach(month.ends_at)
                return now
            return None

    def _made(self, month: Period) -> bool:
        center, name = self._center, in_words(month.name)
        schedule_now(center)
        try:
            issuing.issue_aside(center, month)
        except Mistake as error:
            self._failed_at = center.clock()
            self._report("making", f"The reports for {name} could not be made. {error}")
            return False
        self._report("making", None)
        by_hand = f"No mail server is set. Download those for {name} from the Reports page, and send them."
        self._report("mail", None if center.settings.email else by_hand)
        return True

    def _reach(self, at: datetime, before: int = 0) -> None:
        middle = period_of("monthly", at, self._center.settings.zone).starts_at + timedelta(days=14)
        with self._center.store.write() as connection:
            marks = {NEXT: int(middle.timestamp()), BEFORE: before}
            upsert(connection, tables.counters, [{"name": name, "value": v} for name, v in marks.items()])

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

    def forward_due(self) -> datetime | None:
        """Gives the next deadline."""
        center, now, due_at = self._center, self._center.clock(), archive.columns.due_at
        with center.store.read() as connection:
            first: datetime | None = connection.scalar(select(func.min(due_at)))
        if not first or first > now:
            return first
        with center.store.write() as connection:
            for issue in archive.find(connection, due_at <= now):
                unreviewed = replace(issue, not_reviewed=True)
                delivery.send_on(connection, center.settings, unreviewed, now, links=center.part(AnswerLinks))
            later: datetime | None = connection.scalar(select(func.min(due_at)).where(due_at > now))
            return later
