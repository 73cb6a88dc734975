"""The demo's made-up year agrees with itself, whenever and wherever it is started."""

import asyncio
from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import select

from alarmd.alarms import Alarm
from alarmd.bus.sweeps import run_sweep
from alarmd.demo.run import built
from alarmd.maps.records import with_pins
from alarmd.net import free_port
from alarmd.readiness import stored
from alarmd.repairs.records import Repair
from alarmd.store import damage, tables
from alarmd.store.devices import last_heard, load_inventory
from alarmd.store.verify import verify
from scheduler import records
from tests.support.desk import Clock

STARTS = [
    ("America/Chicago", "2027-01-01 00:00:30"),
    ("America/New_York", "2026-11-01 01:30"),
    ("America/Los_Angeles", "2027-03-14 03:00"),
    ("Pacific/Auckland", "2028-02-29 23:59"),
    ("UTC", "2026-08-31 11:00"),
]


def with_demo(zone, local, look):
    clock = Clock(datetime.fromisoformat(local).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC))

    async def main():
        async with built(free_port(), zone, clock) as demo:
            await look(demo.center, clock)

    asyncio.run(main())


def everything(connection, table, shape):
    return damage.records(connection, table.name, shape, select(table.c.id, table.c.record))


def check_tests(connection, now, zone):
    tests, heard = records.find(connection), last_heard(connection, list(load_inventory(connection).by_id))
    signals = {row.id: row for row in connection.execute(select(tables.signals))}
    assert max(signal.at for signal in signals.values()) <= now
    for test in (test for test in tests if test.done_at):
        assert test.opens_at <= test.done_at <= test.entered_at <= now and test.done_at < test.ends_at
        if test.evidence == "signal":
            signal = signals[test.proof.signal]
            assert (signal.device, signal.at) == (test.device, test.done_at)
            assert heard[test.device] >= test.done_at
        else:
            assert test.log.verdict == "pass"
    by_month = {
        month: Counter(t.status for t in tests if t.period == month) for month in {t.period for t in tests}
    }
    *_, before, last, this = (by_month[month] for month in sorted(by_month))
    assert len(by_month) == 13 and max(by_month) == f"{now.astimezone(zone):%Y-%m}"
    assert this["passed"] and this["due"] and last["failed"] > before["failed"] > 0
    assert sum(month["due"] for month in by_month.values()) == this["due"]
    return tests


def check_alarms(connection, now, tests):
    alarms, repairs = (
        everything(connection, tables.alarms, Alarm),
        everything(connection, tables.repairs, Repair),
    )
    assert all(alarm.cleared_at and alarm.cleared_at <= now for alarm in alarms)
    calls = sorted((alarm for alarm in alarms if alarm.is_call), key=lambda alarm: alarm.raised_at)
    assert len(calls) > 60 and all(call.dispositions and not call.skipped for call in calls)
    assert [call.cad_number for call in calls] == sorted({call.cad_number for call in calls})
    assert {repair.alarm for repair in repairs} == {alarm.id for alarm in alarms if not alarm.is_call}
    failed = {(test.device, test.done_at) for test in tests if test.status == "failed"}
    assert failed == {(r.device, r.opened_at) for r in repairs if r.condition == "test_failed"}
    used = [(t.device, t.done_at) for t in tests if t.proof] + [(c.device, c.raised_at) for c in calls]
    for repair in (repair for repair in repairs if repair.condition == "unreachable"):
        until = repair.normal_since or now
        assert not [at for device, at in used if device == repair.device and repair.opened_at <= at <= until]


@pytest.mark.parametrize(("zone", "local"), STARTS)
def test_the_past_is_consistent_and_verifies(zone, local, caplog):
    async def look(center, clock):
        with center.store.read() as connection:
            assert verify(connection).problems == []
            check_alarms(connection, clock.now, check_tests(connection, clock.now, center.settings.zone))
            inventory = load_inventory(connection)
            tally = stored.tally(connection, inventory, clock.now, center.settings.zone)
            (_, pins), *_ = with_pins(connection, inventory)
        counts, total = tally.counts(), len(inventory.by_id)
        assert 190 <= total <= 220 and counts["ready"] > 0.8 * total and min(counts.values()) > 0
        assert len({(p.pin.x, p.pin.y) for p in pins if not p.doubt}) == total - 1

    with_demo(zone, local, look)
    assert caplog.messages == []


def test_left_running_with_nobody_there_it_raises_nothing(monkeypatch):
    # Drawing each month's reports is slow, and is tested in tests/reports.
    monkeypatch.setattr("reports.issuing.issue_aside", lambda *_: [])

    async def look(center, clock):
        async with center.running():
            for hours in (0, 26, 40 * 24):
                clock.now += timedelta(hours=hours)
                for sweep in (*center.node_sweeps, *center.sweeps) * 2:
                    await asyncio.to_thread(run_sweep, sweep)
                await asyncio.wrap_future(center.bus.flush())
                assert [(a.condition, a.device) for a in center.board.open_alarms()] == []

    with_demo("America/Chicago", "2026-12-26 15:00", look)
