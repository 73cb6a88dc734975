"""Making tests due, and choosing tonight's. Each step is safe to repeat."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from itertools import islice
from zoneinfo import ZoneInfo

from msgspec.structs import replace
from sqlalchemy import Connection, delete, select

from alarmd.alarms import Place
from alarmd.cameras import CAMERA_CHECK
from alarmd.center import Center
from alarmd.devices import Device, Inventory
from alarmd.links.addresses import CONSOLE_CHECKS
from alarmd.rules.intake import place_of
from alarmd.store import journal, tables, upsert
from scheduler import records
from scheduler.periods import Period, night_began, period_of, periods, read_appointment
from scheduler.plans import Plan
from scheduler.records import Test, columns
from scheduler.stored_plans import plans_in_force

# Few enough rows to a transaction that alarms never wait long for the write lock.
CHUNK = 300
ROLLING = {"as needed": timedelta(days=365), "36 months": timedelta(days=1095)}


def _checklist(plan: Plan, device: Device | None) -> tuple[str, ...]:
    console = CONSOLE_CHECKS if device and device.console_url else ()
    camera = (CAMERA_CHECK,) if device and device.snapshot_url else ()
    return tuple(dict.fromkeys((*plan.checklist, *console, *camera)))


def new_test(
    key: str, plan: Plan, device: Device | None, period: Period, now: datetime, zone: ZoneInfo
) -> Test:
    appointment = read_appointment(plan.appointment).within(period, zone) if plan.appointment else None
    missed_after = appointment + timedelta(hours=plan.grace_hours) if appointment else period.ends_at
    # Nobody can keep an appointment that passed before the test existed.
    if missed_after <= now:
        appointment, missed_after = None, period.ends_at
    return Test(
        id=records.id_for(key, device.id if device else None, period.name),
        plan=key,
        name=plan.name,
        owner=plan.owner,
        checklist=_checklist(plan, device),
        rule=plan.rule,
        device=device.id if device else None,
        kind=device.kind if device else "",
        place=place_of(device) if device else Place(name="The whole site"),
        period=period.name,
        starts_at=period.starts_at,
        ends_at=period.ends_at,
        created_at=now,
        appointment=appointment,
        missed_after=missed_after,
    )


def another_try(test: Test, now: datetime, since: datetime | None = None) -> list[Test]:
    """After a failure or a missed appointment, while the period lasts."""
    if now >= test.ends_at:
        return []
    same = ("plan", "name", "owner", "checklist", "rule", "device", "kind", "place", "period", "starts_at")
    retest = Test(
        id=records.id_for(test.plan, test.device, test.period, test.attempt + 1),
        attempt=test.attempt + 1,
        cause=test.id,
        ends_at=test.ends_at,
        missed_after=test.ends_at,
        created_at=since or now,
        **{name: getattr(test, name) for name in same},
    )
    return [retest]


def roll(connection: Connection, center: Center, key: str, device: Device, cause: str | None = None) -> None:
    """Makes due a test that counts from today, not from the calendar, unless one is due already."""
    plan = plans_in_force(connection, center.settings).get(key)
    if not plan or plan.interval not in ROLLING or device.retired:
        return
    earlier = records.find(connection, columns.plan == key, columns.device == device.id)
    if any(test.status == "due" for test in earlier):
        return
    now, zone = center.clock(), center.settings.zone
    period = Period(f"{now.astimezone(zone):%Y}", now, now + ROLLING[plan.interval])
    test = new_test(key, plan, device, period, now, zone)
    id = records.id_for(key, device.id, f"{period.name}/{len(earlier)}")
    records.save(connection, [replace(test, id=id, cause=cause)])


def bring_up_to_date(center: Center) -> None:
    """Gives every device its test for each period since this last ran, however long ago that was."""
    inventory, now, store = center.bus.inventory, center.clock(), center.store
    zone = center.settings.zone
    with store.read() as connection:
        plans = plans_in_force(connection, center.settings)
        reached = {k: v for k, v in journal.read_counters(connection).items() if k.startswith("plan:")}
        due = records.find(connection, columns.status == "due", columns.ends_at > now)
        skipped = records.find(connection, columns.status == "skipped", columns.ends_at > now)
        known = set(connection.scalars(select(columns.id).where(columns.ends_at > now)))
    for key, plan in plans.items():
        if plan.interval in ROLLING:
            waiting = {test.device for test in due if test.plan == key}
            for device in (d for d in inventory if plan.covers(d) and d.id not in waiting):
                with store.write() as connection:
                    roll(connection, center, key, device)
            continue
        since = min(now, datetime.fromtimestamp(reached.get(f"plan:{key}", now.timestamp()), now.tzinfo))
        wanted = _wanted(key, plan, inventory, since, now, zone, known)
        while chunk := list(islice(wanted, CHUNK)):
            with store.write() as connection:
                records.add(connection, chunk)
    changed = {test.id: test for test in due if _refreshed(test, plans, inventory, now, zone) != test}
    ids = iter(changed)
    while some := list(islice(ids, CHUNK)):
        with store.write() as connection:
            still_due = records.find(connection, columns.id.in_(some), columns.status == "due")
            records.save(connection, [_refreshed(test, plans, inventory, now, zone) for test in still_due])
    with store.write() as connection:
        # alarmd skipped these itself, and the device or the plan has since come back.
        back = [
            _refreshed(t, plans, inventory, now, zone)
            for t in skipped
            if not t.entered_by
            and not _withdrawn(t, plans, inventory, zone)
            and plans[t.plan].interval not in ROLLING
        ]
        records.add(connection, [again for test in back for again in another_try(test, now)])
        # A plan that is turned on again starts afresh.
        connection.execute(delete(tables.counters).where(tables.counters.c.name.in_(list(reached))))
        upsert(
            connection, tables.counters, [{"name": f"plan:{k}", "value": int(now.timestamp())} for k in plans]
        )


def _wanted(
    key: str,
    plan: Plan,
    inventory: Inventory,
    since: datetime,
    now: datetime,
    zone: ZoneInfo,
    known: set[str],
) -> Iterator[Test]:
    devices: list[Device | None] = [device for device in inventory if plan.covers(device)]
    for period in periods(plan.interval, since, now, zone):
        for device in devices or [None] * plan.site_wide:
            id, added = (device.id, min(now, device.added_at or since)) if device else (None, since)
            if added < period.ends_at and records.id_for(key, id, period.name) not in known:
                yield new_test(key, plan, device, period, max(since, added, period.starts_at), zone)


def _withdrawn(test: Test, plans: dict[str, Plan], inventory: Inventory, zone: ZoneInfo) -> str | None:
    """Why the test is no longer called for."""
    plan, device = plans.get(test.plan), inventory.by_id.get(test.device or "")
    if device and device.retired:
        return "The device was retired."
    if not plan or (device and plan.interval != "as needed" and not plan.covers(device)):
        return "It was taken off the plan."
    if not test.device and not plan.site_wide:
        return "It was taken off the plan."
    # By its middle, which stays in the same period if the site's time zone is corrected.
    middle = test.starts_at + (test.ends_at - test.starts_at) / 2
    if plan.interval not in ROLLING and period_of(plan.interval, middle, zone).name != test.period:
        return f"The plan is now {plan.interval}."
    return None


def _refreshed(
    test: Test, plans: dict[str, Plan], inventory: Inventory, now: datetime, zone: ZoneInfo
) -> Test:
    """A test that is still due follows its plan and its device."""
    if reason := _withdrawn(test, plans, inventory, zone):
        return replace(test, status="skipped", reason=reason, done_at=now, entered_at=now)
    plan, device = plans[test.plan], inventory.by_id.get(test.device or "")
    place = place_of(device) if device else test.place
    # Not once a run is logged or the time has passed: a change of plan must not undo either.
    if not test.log and test.missed_after > now:
        test = replace(test, rule=plan.rule)
        if test.attempt == 1 and plan.interval not in ROLLING:
            fresh = new_test(
                test.plan, plan, device, Period(test.period, test.starts_at, test.ends_at), now, zone
            )
            test = replace(test, appointment=fresh.appointment, missed_after=fresh.missed_after)
    return replace(test, name=plan.name, owner=plan.owner, checklist=_checklist(plan, device), place=place)


def tonight(
    tests: list[Test], now: datetime, zone: ZoneInfo, doubts: Mapping[str | None, int] = {}
) -> list[Test]:
    """The shift's share of what remains, which shrinks as they work, and does not refill.

    The devices that come lowest in `doubts` are taken first, and then in the order given.
    """
    began, ours = night_began(now, zone), [test for test in tests if test.owner == "shift"]
    chosen: set[str] = set()
    for ends_at in {test.ends_at for test in ours}:
        group = [test for test in ours if test.ends_at == ends_at]
        done = sum(bool(test.entered_by and test.done_at and test.done_at >= began) for test in group)
        # A device that failed tonight waits for its repair, and any retest for the rest of the walk.
        left = [t for t in group if t.status == "due" and not (t.attempt > 1 and t.created_at >= began)]
        left.sort(key=lambda test: (test.attempt > 1, doubts.get(test.device, 0)))
        # A shift that starts at midnight has no use of the night on which the period ends.
        nights = max(1, (ends_at - began) // timedelta(days=1))
        chosen.update(test.id for test in left[: max(0, math.ceil((len(left) + done) / nights) - done)])
    return sorted((test for test in ours if test.id in chosen), key=lambda test: doubts.get(test.device, 0))
