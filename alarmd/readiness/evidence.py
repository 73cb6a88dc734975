"""What is stored about each device, and the numbered news by which every node keeps up with it.

The bus adds one row of news to a batch, and reads no device's record. Old news is folded into the records.
"""

from collections.abc import Iterable, MutableMapping
from datetime import datetime
from typing import Any, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace
from sqlalchemy import Connection, delete, select

from alarmd.readiness.trends import Battery, Forecast
from alarmd.store import Row, run, tables, upsert
from alarmd.store.damage import readable
from alarmd.store.entries import Entries

T = TypeVar("T")
_e = tables.entries.c
_RECORDS, _NEWS = "evidence", "evidence news"
# It numbers its own row, as `_id` would, so that a batch of presses waits for one statement and not two.
_ADD_NEWS = (
    f"INSERT INTO entries (list, id, record) VALUES ('{_NEWS}', substr(CAST({10**16 + 1} + coalesce("
    f"CAST((SELECT max(id) FROM entries WHERE list = '{_NEWS}') AS BIGINT), 0) AS TEXT), 2)"
)
# Few enough to a transaction that alarms never wait long for the write lock.
_ROWS_FOLDED, _DEVICES_FOLDED = 200, 300
# By month and feed, the devices that its loss cut off. Reports are made where no feed is running.
CUT_OFF = Entries("cut off", frozenset[str])


class Evidence(Struct, frozen=True, omit_defaults=True, gc=False):
    # The latest of each kind in `states.PROOFS`.
    proofs: dict[str, datetime] = {}
    battery: Battery | None = None
    # Those that an adapter made.
    forecasts: tuple[Forecast, ...] = ()


NO_EVIDENCE = Evidence()


class Level(Struct, frozen=True, array_like=True):
    reading: str
    value: float
    low: float
    at: datetime


class News(Struct, omit_defaults=True):
    """What one batch of signals showed. Each field but `normal` is keyed by a device's id."""

    proofs: list[tuple[str, str, datetime]] = []
    levels: dict[str, Level] = {}
    forecasts: dict[str, tuple[Forecast, ...]] = {}
    # Faults that ended with no alarm open, which changes their repairs and nothing else.
    normal: list[str] = []

    @property
    def devices(self) -> set[str]:
        return {*(proof[0] for proof in self.proofs), *self.levels, *self.forecasts}

    def add_to(self, records: MutableMapping[str, Evidence]) -> None:
        for id, kind, at in self.proofs:
            old = records.get(id, NO_EVIDENCE)
            records[id] = replace(old, proofs=old.proofs | {kind: at})
        for id, level in self.levels.items():
            old = records.get(id, NO_EVIDENCE)
            points = old.battery.points if old.battery and old.battery.reading == level.reading else ()
            battery = Battery(level.reading, level.low, points).with_level(level.value, level.at)
            records[id] = replace(old, battery=battery)
        for id, forecasts in self.forecasts.items():
            records[id] = replace(records.get(id, NO_EVIDENCE), forecasts=forecasts)


def _id(number: int) -> str:
    return f"{number:016d}"


def _row(name: str, id: str, record: object) -> Row:
    return {"list": name, "id": id, "record": msgspec.json.encode(record).decode()}


def _find(
    connection: Connection, name: str, shape: type[T], *where: Any, limit: int | None = None
) -> dict[str, T]:
    query = select(_e.id, _e.record).where(_e.list == name, *where).order_by(_e.id).limit(limit)
    rows, decode = ((row[0], row) for row in connection.execute(query)), msgspec.json.Decoder(shape).decode
    return dict(readable(connection, f"{name} entry", lambda row: (row[0], decode(row[1])), rows))


def first_number(connection: Connection) -> int:
    return int(run(connection, f"SELECT min(id) FROM entries WHERE list = '{_NEWS}'")[0][0] or 1)


def last_number(connection: Connection) -> int:
    return int(run(connection, f"SELECT max(id) FROM entries WHERE list = '{_NEWS}'")[0][0] or 0)


def publish(connection: Connection, news: News) -> None:
    """Call under the write lock."""
    if news.proofs or news.levels or news.forecasts or news.normal:
        mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"
        run(connection, f"{_ADD_NEWS}, {mark})", [msgspec.json.encode(news).decode()])


def news_after(connection: Connection, number: int) -> Iterable[News]:
    return _find(connection, _NEWS, News, _e.id > _id(number)).values()


def load(connection: Connection) -> dict[str, Evidence]:
    records = _find(connection, _RECORDS, Evidence)
    for news in news_after(connection, 0):
        news.add_to(records)
    return records


def fold(connection: Connection, before: int) -> bool:
    """Moves some of the news before this number into the records. True if there may be more."""
    # The last row always stays, since the next takes its number from it.
    before = min(before, last_number(connection))
    chosen, devices = dict[str, News](), set[str]()
    for id, news in _find(connection, _NEWS, News, _e.id < _id(before), limit=_ROWS_FOLDED).items():
        chosen[id] = news
        devices |= news.devices
        if len(devices) >= _DEVICES_FOLDED:
            break
    if not chosen:
        return False
    records = _find(connection, _RECORDS, Evidence, _e.id.in_(devices))
    for news in chosen.values():
        news.add_to(records)
    upsert(connection, tables.entries, [_row(_RECORDS, id, record) for id, record in records.items()])
    connection.execute(delete(tables.entries).where(_e.list == _NEWS, _e.id <= max(chosen)))
    return True


def cut_off(connection: Connection, month: str) -> dict[str, frozenset[str]]:
    """By the subject of the feed's alarm."""
    found = _find(connection, "cut off", frozenset[str], _e.id.startswith(f"{month} "))
    return {id.partition(" ")[2]: devices for id, devices in found.items()}
