"""A made-up year of tests for the demo, and a month that is partly done."""

import random
from datetime import timedelta

from msgspec.structs import replace

from alarmd.center import Center
from alarmd.devices import Device
from alarmd.signals import new_id
from alarmd.store.devices import load_inventory
from scheduler import records, schedule
from scheduler.logs import TypedLog, from_form
from scheduler.periods import periods
from scheduler.plans import TestSettings, settings_of
from scheduler.records import Proof, Test


def add_history(center: Center) -> None:
    now, zone, settings, dice = (
        center.clock(),
        center.settings.zone,
        settings_of(center.settings),
        random.Random(7),
    )
    tests: list[Test] = []
    with center.store.write() as connection:
        devices = sorted(load_inventory(connection), key=lambda device: device.id)
        for key, plan in settings.in_force(center.settings.site.policy).items():
            covered = [device for device in devices if plan.covers(device)]
            for period in periods("monthly", now - timedelta(days=366), now, zone):
                for n, device in enumerate(covered):
                    test = schedule.new_test(key, plan, device, period, period.starts_at, zone)
                    # The first of each kind is left for the visitor to test.
                    if period.ends_at <= now or n % 2:
                        at = test.starts_at + (min(now, test.ends_at) - test.starts_at) * dice.uniform(
                            0.1, 0.7
                        )
                        tests += _done(replace(test, done_at=at, entered_at=at), device, settings, dice)
        records.save(connection, tests)


def _done(test: Test, device: Device, settings: TestSettings, dice: random.Random) -> list[Test]:
    at, luck = test.done_at or test.starts_at, dice.random()
    signed = replace(test, status="passed", tester="Unit 236", entered_by="demo")
    if test.rule:
        kw = round((device.rated_kw or 0) * dice.uniform(0.35, 0.5))
        form = TypedLog(
            started_at=at, transferred=True, loaded_minutes=32, lowest_kw=kw, average_kw=kw + 3, hz=60
        )
        log = from_form(form, at, test.rule, device, settings)
        return [replace(signed, tester="Facilities", evidence="attested", log=log)]
    passed = replace(signed, evidence="signal", proof=Proof(new_id(), "demo", at))
    if luck < 0.04:
        failed = replace(passed, status="failed", failed_items=test.checklist[:1])
        return [failed, replace(passed, id=schedule.another_try(failed, at)[0].id, attempt=2, cause=test.id)]
    if luck < 0.07:
        return [replace(signed, evidence="attested", reason="Tested from the paper list, with no network.")]
    return [passed]
