"""A made-up year of tests for the demo, and a month that is partly done."""

import math
import random
from datetime import datetime, timedelta

import msgspec
from msgspec.structs import replace
from sqlalchemy import Connection

from alarmd.center import Center
from alarmd.devices import Device
from alarmd.signals import new_id
from alarmd.store import insert, tables
from alarmd.store.devices import load_inventory
from alarmd.store.runs import Run, Sample
from scheduler import logs, records, schedule
from scheduler.periods import periods
from scheduler.plans import TestSettings, settings_of
from scheduler.records import Proof, Test

_RUN_MINUTES, _SAMPLE_SECONDS = 38, 10


def add_history(center: Center) -> None:
    now, zone, dice = center.clock(), center.settings.zone, random.Random(7)
    settings, months = settings_of(center.settings), list(periods("monthly", now - timedelta(366), now, zone))
    with center.store.write() as connection:
        devices = sorted(load_inventory(connection), key=lambda device: device.id)
        for key, plan in settings.in_force(center.settings.site.policy).items():
            covered, tests = [device for device in devices if plan.covers(device)], []
            for month in months:
                for n, device in enumerate(covered):
                    test = schedule.new_test(key, plan, device, month, month.starts_at, zone)
                    at = _some_time(test, now, dice)
                    signed = replace(test, status="passed", done_at=at, entered_at=at, entered_by="demo")
                    # The first of each kind is left for the visitor to test.
                    # So is a key on someone's computer, for its self-test.
                    left = n % 2 == 0 or (device.kind == "panic" and device.person and not device.sources)
                    if month == months[-1] and (left or at > now - timedelta(hours=1)):
                        continue
                    if month == months[-2] and n % 50 == 2:
                        tests.append(replace(test, status="missed"))
                    elif test.rule and month == months[-2]:
                        tests.append(_watched(connection, signed, at, device, settings))
                    elif test.rule:
                        tests.append(_typed(signed, at, device, settings, dice))
                    else:
                        tests += _pressed(signed, at, now, dice)
            records.save(connection, tests)


def _some_time(test: Test, now: datetime, dice: random.Random) -> datetime:
    """The midnight shift walks the phones, and Facilities works by day."""
    day = int((min(now, test.ends_at) - test.starts_at).days * dice.uniform(0.1, 0.7))
    return test.starts_at + timedelta(days=day, hours=dice.uniform(1, 4) + 8 * bool(test.rule))


def _pressed(signed: Test, at: datetime, now: datetime, dice: random.Random) -> list[Test]:
    signed, luck = replace(signed, tester=dice.choice(("Unit 236", "Unit 240"))), dice.random()
    passed = replace(signed, evidence="signal", proof=Proof(new_id(), "demo", at))
    if luck < 0.04 and (later := at + timedelta(days=2)) < now:
        failed = replace(passed, status="failed", failed_items=signed.checklist[:1])
        retest = replace(passed, id=schedule.another_try(failed, at)[0].id, attempt=2, cause=signed.id)
        return [
            failed,
            replace(retest, done_at=later, entered_at=later, proof=Proof(new_id(), "demo", later)),
        ]
    if luck < 0.07:
        return [replace(signed, evidence="attested", reason="Tested from the paper list, with no network.")]
    return [passed]


def _typed(signed: Test, at: datetime, device: Device, settings: TestSettings, dice: random.Random) -> Test:
    kw = round((device.rated_kw or 0) * dice.uniform(0.35, 0.5))
    form = logs.TypedLog(
        started_at=at, transferred=True, loaded_minutes=32, lowest_kw=kw, average_kw=kw + 3, hz=60
    )
    log = logs.from_form(form, at, signed.rule, device, settings)
    return replace(signed, tester="Facilities", evidence="attested", log=log)


def _watched(
    connection: Connection, signed: Test, at: datetime, device: Device, settings: TestSettings
) -> Test:
    samples = [_sample(at, second, device) for second in range(0, _RUN_MINUTES * 60, _SAMPLE_SECONDS)]
    run = Run(
        id=new_id(),
        device=device.id,
        started_at=at,
        seen_at=samples[-1].at,
        ended=True,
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
    log = logs.from_run(run, samples, signed.rule, device, settings)
    return replace(signed, tester="Facilities", evidence="telemetry", log=log)


def _sample(start: datetime, second: int, device: Device) -> Sample:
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
    return Sample(
        start + timedelta(seconds=second), values, "cooling" if cooling else "running", loaded, True
    )
