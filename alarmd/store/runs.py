"""Generators' runs and samples, as they are stored."""

import re
from collections.abc import Collection, Iterable
from datetime import datetime, timedelta
from statistics import median

import msgspec
from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from alarmd.store import tables
from alarmd.store.damage import records

# Above this, a generator is carrying a load.
LOADED_KW = 0.5
_GAS = re.compile(r"gas|propane|petrol|\b(?:lpg?|[cl]?ng)\b", re.IGNORECASE)
_NOT_GAS = re.compile(r"diesel|oil", re.IGNORECASE)
# The conditions that stop an engine.
SHUTDOWNS = ("shutdown", "emergency_stop")

_s, _r = tables.samples.c, tables.runs.c


def burns_gas(fuel: str) -> bool:
    return bool(_GAS.search(fuel) and not _NOT_GAS.search(fuel))


class Sample(msgspec.Struct, frozen=True, omit_defaults=True):
    at: datetime
    # Only good readings.
    values: dict[str, float]
    engine: str | None = None
    loaded: bool | None = None
    utility: bool | None = None


def median_reading(samples: Iterable[Sample], name: str) -> float | None:
    found = [sample.values[name] for sample in samples if name in sample.values]
    return median(found) if found else None


class Fault(msgspec.Struct, frozen=True):
    condition: str
    detail: str = ""


class Run(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    device: str
    started_at: datetime
    # When it was last seen running.
    seen_at: datetime
    ended: bool = False
    # The utility was lost at some time in it. Any other run counts as a test.
    outage: bool = False
    # Only time that was watched counts: a gap in the samples adds nothing.
    loaded_seconds: float = 0
    unseen_seconds: float = 0
    highest_kw: float | None = None
    # Those present at any time in it, and the shutdown that ended it.
    faults: tuple[Fault, ...] = ()
    # The lowest battery voltage seen while it was starting, and how long that took. None if it was not seen.
    crank_v: float | None = None
    crank_seconds: float | None = None

    @property
    def length(self) -> timedelta:
        return self.seen_at - self.started_at


def latest_sample(connection: Connection, device: str) -> Sample | None:
    query = select(_s.device, _s.data).where(_s.device == device).order_by(_s.at.desc()).limit(1)
    return next(iter(records(connection, "a sample from", Sample, query)), None)


def samples(connection: Connection, device: str, since: datetime, until: datetime) -> list[Sample]:
    query = select(_s.device, _s.data).where(_s.device == device, _s.at.between(since, until))
    return records(connection, "a sample from", Sample, query.order_by(_s.at))


def runs(
    connection: Connection, device: str, since: datetime | None = None, limit: int | None = None
) -> list[Run]:
    """Newest first."""
    query = select(_r.id, _r.record).where(_r.device == device, *([_r.started_at >= since] if since else []))
    return records(connection, "run", Run, query.order_by(_r.started_at.desc()).limit(limit))


def started_since(connection: Connection, since: datetime) -> list[Run]:
    """Of every generator, oldest first."""
    query = select(_r.id, _r.record).where(_r.started_at >= since).order_by(_r.started_at)
    return records(connection, "run", Run, query)


def by_ids(connection: Connection, ids: Collection[str]) -> list[Run]:
    """Oldest first."""
    query = select(_r.id, _r.record).where(_r.id.in_(ids)).order_by(_r.started_at)
    return records(connection, "run", Run, query)


_COUNT_SINCE = select(func.count()).where(_r.started_at >= bindparam("since"))


def count_since(connection: Connection, since: datetime) -> int:
    return connection.scalar(_COUNT_SINCE, {"since": since}) or 0


def samples_around(connection: Connection, run: Run, lead_in: timedelta) -> list[Sample]:
    """A run's samples and its lead-in, out to the nearest on each side that knew the engine's state."""

    def nearest(*where: ColumnElement[bool], order: ColumnElement[datetime]) -> list[Sample]:
        query = select(_s.device, _s.data).where(_s.device == run.device, *where).order_by(order).limit(100)
        found = records(connection, "a sample from", Sample, query)
        return next(([sample] for sample in found if sample.engine), [])

    since = run.started_at - lead_in
    return [
        *nearest(_s.at < since, order=_s.at.desc()),
        *samples(connection, run.device, since, run.seen_at),
        *nearest(_s.at > run.seen_at, order=_s.at.asc()),
    ]
