"""What a month's reports are worked out from, read in one view of the database."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from operator import attrgetter
from typing import Any

import msgspec
from msgspec.structs import force_setattr
from sqlalchemy import Connection, select

from alarmd.alarms import Alarm
from alarmd.devices import Device, Inventory
from alarmd.readiness.states import State
from alarmd.readiness.stored import tally
from alarmd.repairs.keeper import fault_of
from alarmd.repairs.records import Repair
from alarmd.site.settings import Settings
from alarmd.store import damage, journal, tables
from alarmd.store.alarms import read_alarm
from alarmd.store.devices import load_inventory
from reports.months import Span, merged, up_to
from scheduler import records
from scheduler.periods import Period
from scheduler.records import Test

_REPEATED = (
    "plan",
    "name",
    "owner",
    "checklist",
    "device",
    "kind",
    "place",
    "period",
    "tester",
    "entered_by",
)
_repeated = attrgetter(*_REPEATED)


@dataclass(frozen=True)
class Facts:
    connection: Connection
    settings: Settings
    now: datetime
    # The twelve that end with the report's own.
    months: list[Period]
    devices: list[Device]
    # By device, from those twelve months on.
    tests: dict[str | None, list[Test]]
    # Those open at any time in the twelve months.
    repairs: list[Repair]
    # Those raised in the month, or still unresolved as it began.
    alarms: list[Alarm]
    # The ids of those that began to chatter in the month. An alarm's record forgets that once it settles.
    chattered: set[str]
    campus: str = ""

    @property
    def month(self) -> Period:
        return self.months[-1]

    @property
    def start(self) -> datetime:
        return self.month.starts_at

    @property
    def end(self) -> datetime:
        return min(self.now, self.month.ends_at)

    def local(self, at: datetime | None) -> datetime | None:
        return at and at.astimezone(self.settings.zone).replace(tzinfo=None)

    def at_campus(self, campus: str) -> "Facts":
        """What belongs to no device, such as a feed, bears on every campus."""
        if not campus:
            return self
        devices = [d for d in self.devices if d.campus.casefold() == campus.casefold()]
        ours = {device.id for device in devices}
        return replace(
            self,
            campus=campus,
            devices=devices,
            tests={id: tests for id, tests in self.tests.items() if id in ours},
            repairs=[repair for repair in self.repairs if repair.device in ours],
            alarms=[
                alarm
                for alarm in self.alarms
                if alarm.place.campus.casefold() == campus.casefold()
                or (alarm.category == "trouble" and not alarm.device)
            ],
        )

    @cached_property
    def earlier(self) -> "Facts | None":
        """The month before, with no year behind it. None if the site has no record from then."""
        month, tests = self.months[-2], (test for found in self.tests.values() for test in found)
        repairs = [repair for repair in self.repairs if repair.opened_at < month.ends_at]
        alarms = _alarms(self.connection, month, repairs, self.now)
        if not (alarms or any(min(t.created_at, t.done_at or t.created_at) < self.start for t in tests)):
            return None
        return replace(self, months=[month], repairs=repairs, alarms=alarms).at_campus(self.campus)

    @cached_property
    def inventory(self) -> Inventory:
        return Inventory(self.devices)

    @cached_property
    def states(self) -> dict[str, State]:
        """Each device's readiness now."""
        standings = tally(self.connection, self.inventory, self.now, self.settings.zone).standings
        return {id: standing.readiness.state for id, standing in standings.items()}

    def listed(self, *kinds: str) -> list[Device]:
        """Those in the inventory during the month."""
        return [device for device in self.devices if device.kind in kinds and device.id in self._listed]

    @cached_property
    def _listed(self) -> set[str]:
        return {device.id for device in self.devices if self._was_listed(device)}

    def _was_listed(self, device: Device) -> bool:
        tests = [test for test in self.tests.get(device.id, ()) if test.starts_at < self.month.ends_at]
        if device.retired:
            return any(t.ends_at > self.start and (t.status != "skipped" or t.entered_by) for t in tests)
        added = min(device.added_at or self.start, self.now)
        return bool(tests) or added < self.month.ends_at or device.id in self._alarmed

    @cached_property
    def _alarmed(self) -> set[str | None]:
        return {alarm.device for alarm in self.alarms}

    @cached_property
    def has_campuses(self) -> bool:
        return len({device.campus.casefold() for device in self.devices}) > 1

    @cached_property
    def open_repairs(self) -> list[Repair]:
        """As the month ended, oldest first. One whose fault went before anyone took it up needed nothing."""
        return [
            repair
            for repair in self.repairs
            if not (
                (over := (not repair.taken and repair.normal_since) or repair.closed_at) and over <= self.end
            )
        ]

    @cached_property
    def _repairs_by_fault(self) -> dict[str, list[Repair]]:
        found = defaultdict(list)
        for repair in self.repairs:
            found[repair.fault].append(repair)
        return found

    def lasted(self, alarm: Alarm) -> list[Span]:
        """When in the month a trouble's fault was present."""
        last = alarm.restored_at or alarm.cleared_at or self.now
        if alarm.cleared_at and not alarm.restored_at:
            # Clearing an alarm mends nothing, so its repair says when the fault ended.
            for repair in self._repairs_by_fault.get(fault_of(alarm), ()):
                if repair.opened_at <= last:
                    last = max(last, repair.normal_since or repair.closed_at or self.now)
        spans, since = list[Span](), [alarm.raised_at]
        for entry in journal.timeline(self.connection, alarm.id) if alarm.count > 1 else ():
            if entry.kind == "restored" and since:
                spans.append((since.pop(), entry.at))
            elif entry.kind == "repeated" and not since:
                since.append(entry.at)
        return merged([*spans, *((at, last) for at in since)], self.start, self.end)


def gather(connection: Connection, settings: Settings, month: Period, now: datetime) -> Facts:
    months, j, r = up_to(month, 12, settings.zone), tables.journal.c, tables.repairs.c
    stored = select(r.id, r.record).where(r.opened_at < month.ends_at).order_by(r.opened_at)
    repairs = [
        repair
        for repair in damage.records(connection, "repair", Repair, stored)
        if (repair.closed_at or now) >= months[0].starts_at
    ]
    tests, alarms = _tests(connection, months[0].starts_at), _alarms(connection, month, repairs, now)
    chatter = select(j.alarm).where(j.kind == "chattering", j.at >= month.starts_at, j.at < month.ends_at)
    devices, chattered = sorted(load_inventory(connection), key=walk_order), set(connection.scalars(chatter))
    return Facts(connection, settings, now, months, devices, tests, repairs, alarms, chattered)


def _tests(connection: Connection, since: datetime) -> dict[str | None, list[Test]]:
    """Each record repeats its plan and its place. Keeping one copy of each takes a quarter of the memory."""
    found, once = defaultdict(list), dict[Any, Any]().setdefault
    query = select(records.columns.id, records.columns.record).where(records.columns.ends_at > since)
    rows = connection.execute(query.execution_options(yield_per=1000))
    for test in damage.readable(connection, "test", msgspec.json.Decoder(Test).decode, rows):
        for name, value in zip(_REPEATED, _repeated(test), strict=True):
            force_setattr(test, name, once(value, value))
        found[test.device].append(test)
    return dict(found)


def _alarms(connection: Connection, month: Period, repairs: list[Repair], now: datetime) -> list[Alarm]:
    a, j = tables.alarms.c, tables.journal.c
    touched = a.id.in_(select(j.alarm).where(j.at >= month.starts_at))
    unresolved = (a.category == "trouble") & ((a.state != "cleared") | touched)
    wanted = (
        a.category != "test",
        a.raised_at < month.ends_at,
        (a.raised_at >= month.starts_at) | unresolved,
    )
    found = dict(connection.execute(select(a.id, a.record).where(*wanted)).all())
    for repair in repairs:
        if repair.alarm not in found and (repair.closed_at or now) >= month.starts_at:
            found.update(connection.execute(select(a.id, a.record).where(a.id == repair.alarm)).all())
    return sorted((read_alarm(connection, *row) for row in found.items()), key=lambda a: a.raised_at)


def walk_order(device: Device) -> str:
    """Hall 2 comes before Hall 10."""
    place = "\0".join((device.campus, device.building, device.floor, device.room, device.id))
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(9), place.casefold())
