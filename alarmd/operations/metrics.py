"""`GET /metrics`, for Prometheus. It answers from memory while the database is down."""

import asyncio
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, get_args

from fastapi import Request, Response
from sqlalchemy import Connection, func, select

from alarmd.bus.board import Storage
from alarmd.center import Center
from alarmd.operations.self_test import SelfTest
from alarmd.outbox import WAITING
from alarmd.readiness.asking import ask
from alarmd.readiness.tally import Tally
from alarmd.store import journal, tables
from alarmd.supervision.disk import space
from alarmd.web.access import center_of, guarded
from alarmd.web.replies import read_if_up

if TYPE_CHECKING:
    from prometheus_client import Metric

viewers = guarded("viewer", documented=False)
routers = (viewers,)

# A name, what it means, and its value; or its values by the label named last.
Gauge = tuple[str, str, float | None] | tuple[str, str, Mapping[str, float], str]


@viewers.get("/metrics")
async def metrics(request: Request) -> Response:
    center = center_of(request)
    stored = await read_if_up(request, lambda connection: list(_from_database(center, connection)))
    stored.append(("readiness", "Devices in each state.", await ask(request, Tally.counts), "state"))
    # Off the event loop, since there may be tens of thousands of open troubles to count.
    text = await asyncio.to_thread(lambda: _written([*_from_memory(center), *stored]))
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")


def _from_memory(center: Center) -> Iterator[Gauge]:
    alarms, now = center.board.open_alarms(), center.clock()
    waiting = [alarm for alarm in alarms if alarm.state == "unacknowledged"]
    for name, text, some in (
        ("open", "Open alarms.", alarms),
        ("unacknowledged", "Those unacknowledged.", waiting),
    ):
        counts = Counter(alarm.category for alarm in some)
        yield f"{name}_alarms", text, {kind: counts[kind] for kind in ("emergency", "trouble")}, "category"
    since = min((a.resounded_at or a.raised_at for a in waiting if a.category == "emergency"), default=now)
    yield "longest_unacknowledged_seconds", "Of the emergencies now sounding.", (now - since).total_seconds()
    states = {state: state == center.board.storage for state in get_args(Storage)}
    yield "storage", "1 for the state that storage is in.", states, "state"
    feeds = {f.name: not center.feeds.fault(f) for f in list(center.feeds.all.values()) if f.supervised}
    yield "feed_up", "Each feed that can tell when it is lost.", feeds, "feed"
    yield "devices", "Listed devices.", len(center.bus.inventory.by_id)
    yield "workstations", "Live workstations at this node.", center.attendance.here
    yield "attended", "1 while any node has a live workstation.", center.attendance.live
    yield "disk_free_bytes", "On the disk of the site's folder.", space(center.site.folder).free
    yield "build_info", "The version.", {version("alarmd"): 1}, "version"
    yield from _upkeep(center)


def _upkeep(center: Center) -> Iterator[Gauge]:
    from alarmd.operations.schedule import BackupSchedule

    for sweep in center.node_sweeps:
        if isinstance(sweep, SelfTest):
            yield "self_test_ok", "1 if the latest self-test passed.", sweep.passing
            yield "self_test_seconds", "How long the last to pass took.", sweep.seconds_taken or None
            yield "self_test_timestamp_seconds", "When one last passed.", _timestamp(sweep.passed_at)
    if backups := center.find(BackupSchedule):
        yield "backup_timestamp_seconds", "Of the latest scheduled backup.", _timestamp(backups.made_at)


def _timestamp(at: datetime | None) -> float:
    return at.timestamp() if at else 0


def _from_database(center: Center, connection: Connection) -> Iterator[Gauge]:
    o = tables.outbox.c
    waiting = dict.fromkeys((lane.destination.name for lane in center.lanes), 0)
    waiting.update(connection.execute(select(o.lane, func.count()).where(WAITING).group_by(o.lane)).all())
    yield "messages_waiting", "Outgoing messages not yet delivered.", waiting, "destination"
    yield "journal_entries", "The number of the latest entry.", journal.read_head(connection).seq


def _written(gauges: list[Gauge]) -> bytes:
    from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
    from prometheus_client.core import GaugeMetricFamily

    class Reading:
        def collect(self) -> Iterator["Metric"]:
            for name, text, value, *label in gauges:
                family = GaugeMetricFamily(f"alarmd_{name}", text, labels=label)
                values: Mapping[Any, Any] = value if isinstance(value, Mapping) else {None: value}
                for key, each in values.items():
                    if each is not None:
                        family.add_metric([key] if label else [], float(each))
                yield family

    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(Reading())
    return generate_latest(registry)
