"""A made-up year of tests for the demo, and a month that is partly done."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection

from alarmd.center import Center
from alarmd.demo.campus import UNITS
from alarmd.demo.past import Past, feed_of
from alarmd.devices import Device
from alarmd.rules.change import Entry
from alarmd.signals import Signal, new_id
from alarmd.store import insert, tables
from alarmd.store.runs import Run, Sample
from scheduler import logs, records, schedule
from scheduler.periods import Period, night_began, periods
from scheduler.plans import settings_of
from scheduler.records import Proof, Test
from scheduler.sweeps import failure

_RUN_MINUTES, _SAMPLE_SECONDS = 38, 10
# Of every 200 tests, how many failed and how many were missed. This month comes first.
_MISHAPS = (
    (3, 0),
    (5, 3),
    (2, 0),
    (1, 1),
    (3, 0),
    (2, 4),
    (1, 0),
    (2, 0),
    (3, 1),
    (1, 0),
    (2, 2),
    (2, 0),
    (1, 0),
)
# By a word of the checklist's item, what was done about it.
_MENDS = {
    "audio": "New speaker fitted.",
    "place": "The desk had its old place. Corrected.",
    "amp": "Lamp replaced.",
    "reach": "A cabinet had been put in front of it. Moved.",
    "Signs": "New sign fitted.",
}
# However early or late in the month it is, this many are done, and this share is left for the visitor.
_DONE_AT_LEAST, _LEFT_AT_LEAST = 3, 0.08


def add_history(center: Center) -> None:
    add_year(past := Past(center))
    past.store()


def add_year(past: Past) -> None:
    plans = settings_of(past.center.settings).in_force(past.center.settings.site.policy)
    months = list(periods("monthly", past.month_start(12), past.now, past.zone))
    # Only the period differs from one month's test to the next, so each is worked out once.
    blanks = [
        (schedule.new_test(key, plan, device, months[0], months[0].starts_at, past.zone), device)
        for key, plan in plans.items()
        for device in past.devices
        if plan.covers(device)
    ]
    walk = sorted((pair for pair in blanks if not pair[0].rule), key=lambda pair: pair[0].walk_order)
    generators = [pair for pair in blanks if pair[0].rule]
    with past.center.store.write() as connection:
        for months_ago, month in reversed(list(enumerate(reversed(months)))):
            tests = [
                *_walked(past, walk, month, months_ago),
                *_load_tested(past, connection, generators, month, months_ago),
            ]
            records.save(connection, tests)
            for test in tests if months_ago < 2 else ():
                _journal(past, test)
        for _, device in generators[:1]:
            _power_cut(past, connection, device)


def _in(month: Period, blank: Test) -> Test:
    return replace(
        blank,
        id=records.id_for(blank.plan, blank.device, month.name),
        period=month.name,
        starts_at=month.starts_at,
        created_at=month.starts_at,
        ends_at=month.ends_at,
        missed_after=month.ends_at,
    )


def _journal(past: Past, test: Test) -> None:
    if test.entered_at:
        text, data = f"{test.name} {test.status}: {test.location}.", {"test": test}
        past.remark(Entry(test.entered_at, f"test_{test.status}", text, test.entered_by, data=data))


def _walked(past: Past, walk: list[tuple[Test, Device]], month: Period, months_ago: int) -> Iterator[Test]:
    """The midnight shift takes the same route each month, so each device's turn comes about a month apart."""
    failures, misses = (len(walk) * count // 200 for count in _MISHAPS[months_ago])
    unlucky = past.dice.sample(range(_DONE_AT_LEAST, len(walk)), failures) if failures else []
    # A busy night cuts the walk short, so those that are missed stand together.
    missed = range(20 * months_ago, 20 * months_ago + misses)
    nights = (month.ends_at - month.starts_at + timedelta(hours=2)).days - 2
    starts = [past.at_hour(month.starts_at + timedelta(days=night, hours=12), 1) for night in range(nights)]
    done_by = min(month.ends_at - timedelta(hours=2), night_began(past.now, past.zone))
    for n, (blank, device) in enumerate(walk):
        test, (night, share) = _in(month, blank), divmod(n * nights / len(walk), 1)
        at = past.working_from(device, past.after(starts[int(night)], share * 9000, share * 9000 + 500))
        # A key on someone's computer is left for its self-test.
        left = months_ago < 2 and device.kind == "panic" and device.person and not device.sources
        if not months_ago and n < _DONE_AT_LEAST:
            at = min(at, month.starts_at + (past.now - month.starts_at) * (n + 1) / (_DONE_AT_LEAST + 1))
        elif months_ago and (left or n in missed or at > month.ends_at - timedelta(hours=2)):
            yield replace(test, status="missed")
            continue
        elif not months_ago and (left or at > done_by or n > len(walk) * (1 - _LEFT_AT_LEAST)):
            yield test
            continue
        at, tester = min(at, past.now), f"Unit {UNITS[int(night) % len(UNITS)]}"
        passed = _passed(past, test, device, at, tester)
        yield from _failed(past, passed, device, at) if n in unlucky else [passed]


def _passed(past: Past, test: Test, device: Device, at: datetime, tester: str) -> Test:
    return replace(
        test,
        status="passed",
        tester=tester,
        evidence="signal",
        proof=Proof(past.test_signal(device, at), feed_of(device), at),
        done_at=at,
        entered_at=at,
        entered_by="relief",
    )


def _failed(past: Past, passed: Test, device: Device, at: datetime) -> Iterator[Test]:
    """Its signal came, and something on the checklist was wrong. It is mended, and tested again."""
    mends = [(item, work) for item in passed.checklist for word, work in _MENDS.items() if word in item]
    if not mends or at > past.now - timedelta(hours=1):
        yield passed
        return
    item, work = past.dice.choice(mends)
    yield (failed := replace(passed, status="failed", failed_items=(item,)))
    again = min(at + timedelta(days=past.dice.randint(1, 6)), passed.ends_at - timedelta(hours=1))
    detail = f"{failed.name}, by {failed.tester}. Failed: {item}."
    past.fault(failure(device.id, failed.plan, detail), at, again, work)
    retest = schedule.another_try(failed, at)[0]
    is_done = again <= past.now and past.working_from(device, again) < past.now + timedelta(hours=1)
    yield _passed(past, retest, device, again, failed.tester) if is_done else retest


def _load_tested(
    past: Past, connection: Connection, generators: list[tuple[Test, Device]], month: Period, months_ago: int
) -> Iterator[Test]:
    """Facilities test one a day, early in the month. They typed their logs until last month."""
    settings = settings_of(past.center.settings)
    for n, (blank, device) in enumerate(generators):
        test, day = _in(month, blank), month.starts_at + timedelta(days=2 + n % 8, hours=12)
        at = past.at_hour(day, past.dice.uniform(9, 11))
        if (entered_at := at + timedelta(hours=1)) > past.now:
            yield test
            continue
        signed = replace(
            test,
            status="passed",
            tester="Facilities",
            done_at=at,
            entered_at=entered_at,
            entered_by="manager",
        )
        if months_ago < 2:
            run, samples = _watched(connection, device, at)
            log = logs.from_run(run, samples, test.rule, device, settings)
        else:
            kw = round((device.rated_kw or 0) * past.dice.uniform(0.35, 0.5))
            form = logs.TypedLog(
                started_at=at, transferred=True, loaded_minutes=32, lowest_kw=kw, average_kw=kw + 3, hz=60
            )
            log = logs.from_form(form, at, test.rule, device, settings)
        yield replace(signed, evidence="telemetry" if log.run else "attested", log=log)


def _power_cut(past: Past, connection: Connection, device: Device) -> None:
    at = past.at_hour(past.month_start(1) + timedelta(days=11, hours=12), 15.2)
    _watched(connection, device, at, outage=True)
    lost = Signal(condition="utility_lost", feed=feed_of(device), address=f"device:{device.id}")
    past.fault(lost, at - timedelta(seconds=4), at + timedelta(minutes=_RUN_MINUTES - 5))


def _watched(
    connection: Connection, device: Device, at: datetime, outage: bool = False
) -> tuple[Run, list[Sample]]:
    samples = [_sample(at, second, device, outage) for second in range(0, _RUN_MINUTES * 60, _SAMPLE_SECONDS)]
    run = Run(
        id=new_id(),
        device=device.id,
        started_at=at,
        seen_at=samples[-1].at,
        ended=True,
        outage=outage,
        loaded_seconds=_SAMPLE_SECONDS * (sum(bool(sample.loaded) for sample in samples) - 1),
        highest_kw=max(sample.values["kw"] for sample in samples),
    )
    row = {"id": run.id, "device": device.id, "started_at": at, "record": msgspec.json.encode(run).decode()}
    insert(connection, tables.runs, [row])
    rows = [
        {"device": device.id, "at": s.at, "run": run.id, "data": msgspec.json.encode(s).decode()}
        for s in (*samples, Sample(run.seen_at + timedelta(seconds=2), {}, "stopped", False, True))
    ]
    insert(connection, tables.samples, rows)
    return run, samples


def _sample(start: datetime, second: int, device: Device, outage: bool) -> Sample:
    cooling = second > (_RUN_MINUTES - 5) * 60
    loaded = second > 0 and not cooling
    kw = (
        loaded
        * (device.rated_kw or 0)
        * (0.45 + 0.03 * math.sin(second / 200) + 0.01 * math.sin(second / 35))
    )
    values = {
        "kw": round(kw, 1),
        "hz": 60,
        "output_v": 208,
        "oil_kpa": 380,
        "battery_v": 13.9,
        "fuel_pct": 84,
    }
    values["coolant_c"] = min(84, 38 + second / 12)
    engine = "cooling" if cooling else "running"
    return Sample(start + timedelta(seconds=second), values, engine, loaded, cooling or not outage)
