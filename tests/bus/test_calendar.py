"""Work at a time of day is never missed, and asks nothing of the database in between."""

import time
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import event

from alarmd.bus import calendar
from alarmd.bus.calendar import Calendar, LocalCron
from alarmd.helpers.clock import system_clock
from tests.support.desk import Clock
from tests.support.waiting import until

ZONES = ["America/Chicago", "Europe/London", "America/Santiago"]
NEVER = "0 0 29 2 *"


def local_times(cron, zone):
    trigger, at = LocalCron(cron, zone), datetime(2026, 1, 1, tzinfo=zone) - timedelta(seconds=1)
    while (at := trigger.get_next_fire_time(None, at)).astimezone(zone).year == 2026:
        yield at.astimezone(zone)


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("hour", [0, 1, 2])
def test_a_daily_job_runs_once_on_every_day_of_the_year(zone, hour):
    times = list(local_times(f"30 {hour} * * *", ZoneInfo(zone)))
    assert [at.date() for at in times] == [date(2026, 1, 1) + timedelta(n) for n in range(365)]
    assert sum((at.hour, at.minute) != (hour, 30) for at in times) <= 1


@pytest.mark.parametrize("zone", ZONES)
def test_a_monthly_job_skips_no_month(zone):
    times = local_times("0 0 1 * *", ZoneInfo(zone))
    assert [(at.month, at.day, at.hour) for at in times] == [(month, 1, 0) for month in range(1, 13)]


class Node:
    """One job on a calendar of its own."""

    def __init__(self, clock, cron=NEVER, work=lambda runs: None):
        self.leading, self.storing, self.runs = True, True, []
        self.calendar = Calendar(ZoneInfo("UTC"), clock, lambda: self.leading, lambda: self.storing)
        self.calendar.add("job", cron, lambda: self.runs.append(clock()) or work(len(self.runs)))
        self.calendar.start()

    def sweep(self):
        self.calendar.sweep()
        if self.leading:
            self.calendar.sweep_as_leader()
        return len(self.runs)


@pytest.fixture
def real():
    """On the system's clock, so on APScheduler."""
    nodes = []
    yield lambda **options: nodes.append(Node(system_clock, **options)) or nodes[-1]
    for node in nodes:
        node.calendar.stop()


def test_apscheduler_wakes_a_job_at_its_time_with_no_sweep(real):
    node = real(work=lambda runs: system_clock() + timedelta(seconds=0.1) if runs < 3 else None)
    node.sweep()
    until(lambda: len(node.runs) == 3)
    assert node.runs[2] - node.runs[0] >= timedelta(seconds=0.2)


def test_a_job_that_fails_is_logged_and_tried_again(real, monkeypatch, caplog):
    monkeypatch.setattr(calendar, "RETRY", timedelta(seconds=0.05))
    node = real(work=lambda runs: None if runs > 1 else 1 / 0)
    node.sweep()
    until(lambda: len(node.runs) == 2)
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("lost", ["leading", "storing"])
def test_a_job_runs_as_soon_as_the_lead_or_the_database_is_back(real, lost):
    node = real()
    until(lambda: node.sweep() == 1)
    setattr(node, lost, False)
    assert node.sweep() == 1
    setattr(node, lost, True)
    until(lambda: node.sweep() >= 2)


@pytest.mark.parametrize("step", [3600, -3600])
def test_a_step_of_the_clock_makes_every_job_due(real, monkeypatch, step):
    node, monotonic = real(), time.monotonic
    until(lambda: node.sweep() == 1)
    monkeypatch.setattr(calendar, "time", type("Time", (), {"monotonic": lambda: monotonic() - step}))
    until(lambda: node.sweep() >= 2)


def test_under_a_test_s_clock_it_runs_at_the_start_and_then_only_at_its_times():
    clock = Clock(datetime(2026, 3, 1, 1, tzinfo=UTC))
    node = Node(clock, "0 3 * * *")
    for _ in range(48):
        node.sweep()
        clock.now += timedelta(hours=1)
    assert [(at.day, at.hour) for at in node.runs] == [(1, 1), (1, 3), (2, 3)]


def test_monthly_work_asks_nothing_of_the_database_each_second(lite):
    lite.advance(0)
    asked = []
    event.listen(lite.center.store.engine, "before_cursor_execute", lambda *call: asked.append(call[2]))
    for _ in range(5):
        lite.advance(1)
    assert asked and not [sql for sql in asked if "FROM reports" in sql]
    lite.advance(3600)
    assert [sql for sql in asked if "FROM reports" in sql]
