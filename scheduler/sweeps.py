"""What falls due by itself: new periods, missed tests, reminders, and the repairs that failures call for."""

import threading
from datetime import datetime
from weakref import WeakKeyDictionary

from msgspec.structs import replace

from alarmd.center import Center
from alarmd.helpers.text import spaced
from alarmd.rules.change import Entry
from alarmd.signals import Signal
from alarmd.store import journal
from scheduler import records, reminders, schedule
from scheduler.generators import Runs
from scheduler.records import Test, columns
from scheduler.stored_plans import CHANGES
from scheduler.views import is_pressed

_lock = threading.Lock()
_scheduled: WeakKeyDictionary[Center, object] = WeakKeyDictionary()


def schedule_now(center: Center) -> object:
    """Costs one small query unless the devices, the plans or the site's date have changed, which it gives."""
    with _lock:
        with center.store.read() as connection:
            changes = CHANGES.all(connection)
        state = center.bus.inventory.version, changes, center.clock().astimezone(center.settings.zone).date()
        if _scheduled.get(center) != state:
            schedule.bring_up_to_date(center)
            _scheduled[center] = state
        return state


def failure(device: str | None, plan: str, detail: str, active: bool = True) -> Signal:
    address = f"device:{device}" if device else "alarmd:site"
    return Signal(
        condition="test_failed",
        feed="alarmd",
        address=address,
        part=plan,
        place="The whole site",
        detail=detail,
        active=active,
        standing=True,
    )


def settle_repair(center: Center, test: Test) -> None:
    """The debt is stored with the result, and struck off afterwards, so a crash cannot lose the repair."""
    failed = test.failed_items and f"Failed: {'; '.join(test.failed_items)}."
    run = test.log.reason if test.log and test.log.verdict == "fail" else ""
    silent = "No signal from it was confirmed." if is_pressed(test) and not test.proof else ""
    detail = spaced(f"{test.name}, by {test.tester}.", failed or "", run, silent, test.note)
    center.bus.submit(failure(test.device, test.plan, detail, test.status == "failed")).result(10)
    with center.store.write() as connection:
        records.save(connection, [replace(test, repair_owed=False)])


class Sweeps:
    def __init__(self, center: Center) -> None:
        self._center, self._runs, self._turn = center, Runs(center), threading.Lock()

    def sweep(self) -> None:
        center = self._center
        if center.board.storage != "ok":
            return
        with self._turn:
            now = center.clock()
            schedule_now(center)
            try:
                self._runs.sweep(now)
            finally:
                self._pass_deadlines(now)

    def remind(self) -> None:
        schedule_now(self._center)
        reminders.remind(self._center, self._center.clock())

    def _pass_deadlines(self, now: datetime) -> None:
        center = self._center
        with center.store.read() as connection:
            due = records.due(connection, now)
        for test in due:
            if test.repair_owed:
                settle_repair(center, test)
        if not (ids := [test.id for test in due if test.status == "due"]):
            return
        with center.store.write() as connection:
            found = records.find(connection, columns.id.in_(ids), columns.status == "due")
            # A run that met the rule in time only wants its signature, so the appointment was kept.
            kept = [t for t in found if t.log and t.log.supports_a_pass and now < t.ends_at]
            missed = [replace(test, status="missed") for test in found if test not in kept]
            records.save(connection, [*missed, *(replace(test, missed_after=test.ends_at) for test in kept)])
            records.add(
                connection,
                [again for test in missed for again in schedule.another_try(test, now, test.missed_after)],
            )
            entries = [
                Entry(
                    now, "test_missed", f"{t.name} missed in {t.period}: {t.location}.", data={"test": t.id}
                )
                for t in missed
            ]
            journal.record(connection, entries)
            if missed:
                reminders.tell_missed(connection, center, missed)
