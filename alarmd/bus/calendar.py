"""Work that is due at a time of day, on APScheduler: line checks, reminders, reports and backups.

A job does only what its own stored mark says is owed, so an extra run is harmless. Every job therefore runs
whenever a time may have been missed: at a start, on gaining the lead, after an outage and after a clock step.
"""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.cron import CronTrigger

from alarmd.helpers.clock import Clock, system_clock
from alarmd.store import is_outage

log = logging.getLogger(__name__)
# It would log two lines for each run.
logging.getLogger("apscheduler").setLevel(logging.WARNING)

RETRY = timedelta(minutes=1)
_AFTER_OUTAGE = timedelta(seconds=1)
_STEP_SECONDS = 2
_STOP_SECONDS = 10

# May give a time at which to run again, if that is before its next time on the calendar.
Work = Callable[[], datetime | None]


class LocalCron(BaseTrigger):  # type: ignore[misc]
    """A crontab line, read off the face of the site's clock.

    Given a zone with daylight saving, CronTrigger skips some days and runs twice on others.
    """

    def __init__(self, line: str, zone: ZoneInfo) -> None:
        self._cron, self._zone = CronTrigger.from_crontab(line, UTC), zone

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        face: datetime = now.astimezone(self._zone).replace(tzinfo=UTC)
        while True:
            face = self._cron.get_next_fire_time(None, face + timedelta(microseconds=1))
            # A time that comes twice counts the first time. One that is skipped comes an hour later.
            due: datetime = face.replace(tzinfo=self._zone, fold=0).astimezone(UTC)
            if due > now:
                return due


@dataclass(eq=False)
class _Job:
    name: str
    trigger: LocalCron
    work: Work
    every_node: bool
    due_at: datetime | None = None
    # It must run as soon as it can, whatever the time.
    owed: bool = True
    turn: threading.Lock = field(default_factory=threading.Lock)


class Calendar:
    def __init__(
        self, zone: ZoneInfo, clock: Clock, leading: Callable[[], bool], storing: Callable[[], bool]
    ) -> None:
        self._zone, self._clock, self._leading, self._storing = zone, clock, leading, storing
        self._jobs: list[_Job] = []
        self._scheduler: BackgroundScheduler | None = None
        self._looked = clock(), time.monotonic()
        self._stopped = False

    def add(self, name: str, cron: str, work: Work, *, every_node: bool = False) -> None:
        """Call before the center runs, or from a feed's factory. `cron` is a crontab line, in site time."""
        self._jobs.append(_Job(name, LocalCron(cron, self._zone), work, every_node))

    def start(self) -> None:
        self._stopped = False
        # APScheduler can follow only the system's clock. With any other, the sweeps run what is due.
        if self._clock is not system_clock:
            return
        defaults = {"misfire_grace_time": None, "coalesce": True, "max_instances": 2}
        self._scheduler = scheduler = BackgroundScheduler(timezone=UTC, job_defaults=defaults)
        for job in self._jobs:
            scheduler.add_job(self._wake, job.trigger, [job], id=job.name, name=job.name)
        scheduler.start()

    def stop(self) -> None:
        self._stopped, deadline = True, time.monotonic() + _STOP_SECONDS
        if self._scheduler:
            self._scheduler.shutdown()
        for job in self._jobs:
            if job.turn.acquire(timeout=max(0, deadline - time.monotonic())):
                job.turn.release()

    def sweep(self) -> None:
        """On every node. It only compares clocks and flags, and asks nothing of the database."""
        (then, ticks), now = self._looked, self._clock()
        self._looked = now, time.monotonic()
        drift = (now - then).total_seconds() - (self._looked[1] - ticks)
        stepped = abs(drift) > _STEP_SECONDS if self._scheduler else now < then
        for job in self._jobs:
            job.owed = job.owed or stepped or not self._may_run(job)
        self._catch_up(every_node=True)

    def sweep_as_leader(self) -> None:
        self._catch_up(every_node=False)

    def _may_run(self, job: _Job) -> bool:
        return self._storing() and (job.every_node or self._leading())

    def _catch_up(self, every_node: bool) -> None:
        for job in self._jobs:
            if job.every_node != every_node or not self._storing():
                continue
            if not self._scheduler:
                self._run(job)
            elif job.owed and not job.turn.locked():
                self._schedule(job, self._clock())

    def _schedule(self, job: _Job, at: datetime) -> None:
        if self._scheduler and not self._stopped:
            self._scheduler.modify_job(job.name, next_run_time=at)

    def _wake(self, job: _Job) -> None:
        job.owed = True
        if self._may_run(job) and not job.turn.locked():
            # Not on APScheduler's pool, which Python waits for at exit: a report can take minutes.
            threading.Thread(target=self._run, args=[job], name=job.name, daemon=True).start()

    def _run(self, job: _Job) -> None:
        with job.turn:
            began = self._clock()
            if self._stopped or not (job.owed or (job.due_at and job.due_at <= began)):
                return
            job.owed = False
            try:
                again = job.work()
            except Exception as error:
                again = self._clock() + (_AFTER_OUTAGE if is_outage(error) else RETRY)
                if not is_outage(error):  # The bus reports an outage.
                    log.exception("The calendar's job %r failed. It will run again in a minute.", job.name)
            next_time = job.trigger.get_next_fire_time(None, began)
            job.due_at = due_at = min(next_time, again or next_time)
        self._schedule(job, due_at)
