"""Reading what readiness rests on from the database."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import msgspec
from sqlalchemy import Connection, func, select, tuple_

from alarmd.devices import Inventory
from alarmd.readiness import evidence
from alarmd.readiness.states import Result
from alarmd.readiness.tally import Tally, lost_feed
from alarmd.repairs import records as repairs
from alarmd.store import alarms, damage, tables

_t, _j = tables.tests.c, tables.journal.c
# The kinds of journal entry that change a test or a repair, and no alarm.
_RESULTS = ("test_passed", "test_failed")
_OTHERS = ("test_skipped", "test_missed", "repair_closed")


class _Journalled(msgspec.Struct):
    test: Result | None = None


def results(connection: Connection, now: datetime) -> list[Result]:
    """The recent ones, and each device's last however old it is. A retest comes after its failure."""
    done = _t.status.in_(("passed", "failed"))
    last = select(_t.device, func.max(_t.ends_at)).where(done).group_by(_t.device).correlate(None)
    wanted = (_t.ends_at > now - timedelta(days=40)) | tuple_(_t.device, _t.ends_at).in_(last)
    query = select(_t.id, _t.record).where(done, wanted).order_by(_t.status)
    return damage.records(connection, "test", Result, query)


def journalled(connection: Connection, after: int) -> tuple[set[str], list[Result]]:
    """Which of the kinds above have been written since this entry, and the results among them."""
    query = select(_j.kind, _j.data).where(_j.seq > after, _j.kind.in_(_RESULTS + _OTHERS)).order_by(_j.seq)
    rows = connection.execute(query).all()
    found = (msgspec.json.decode(data, type=_Journalled).test for kind, data in rows if kind in _RESULTS)
    return {kind for kind, _ in rows}, [result for result in found if result]


def tally(connection: Connection, inventory: Inventory, now: datetime, zone: ZoneInfo) -> Tally:
    """For a process with no running center, such as a report's."""
    found, open_alarms = Tally(zone), alarms.open_alarms(connection)
    found.set_inventory(inventory)
    found.set_stored(evidence.load(connection), results(connection, now))
    found.add_alarms(open_alarms)
    found.set_repairs(waiting := repairs.open_for(connection), waiting)
    cut_off = evidence.cut_off(connection, f"{now.astimezone(zone):%Y-%m}")
    lost = (a for a in open_alarms if a.condition == "link_lost" and not a.restored_at)
    found.set_lost_feeds({a.subject: lost_feed(a, cut_off[a.subject]) for a in lost if a.subject in cut_off})
    found.settle(now)
    return found
