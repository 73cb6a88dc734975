"""A large site with a long past, against one a tenth of its size."""

import statistics
import time
from datetime import datetime, timedelta
from functools import partial
from itertools import count

import httpx
import uvloop

from alarmd.alarms import Alarm, Note, Place, Unit
from alarmd.clock import system_clock
from alarmd.rules.change import Entry
from alarmd.store import Row, Store, alarms, insert, journal, tables
from benchmarks.server import Server, serve
from benchmarks.signals import press_times

SIGNALS_A_DEVICE = 20
SIGNALS_AN_ALARM = 5
_AT_ONCE = 5000
# Each search has the same matches at either size.
PAGES = {
    "Desk": "/",
    "Open alarms, API": "/api/v1/alarms",
    "History": "/history",
    "Signals": "/signals",
    "Devices": "/devices",
    "All alarms, API, with its total": "/api/v1/alarms?state=all",
    "Signals of one device, API": "/api/v1/signals?device=P-4321",
    "Search, CAD number": "/history?q=25001234",
    "Search, device": "/api/v1/alarms?q=bicycle+P-4321",
    "Search, device list": "/devices?q=P-4321+432",
    "Search, every call matching": "/history?q=panic",
}


def _fill(devices: int, store: Store) -> None:
    total, now = devices * SIGNALS_A_DEVICE // SIGNALS_AN_ALARM, system_clock()
    for first in range(0, total, _AT_ONCE):
        past = [
            _alarm(n, n % devices + 1, now - timedelta(minutes=total - n))
            for n in range(first, first + _AT_ONCE)
        ]
        rows = [alarms.as_row(alarm) for alarm in past]
        entries = [Entry(a.raised_at, kind, kind, alarm=a.id) for a in past for kind in ("raised", "cleared")]
        with store.write() as connection:
            insert(connection, tables.alarms, rows)
            insert(connection, tables.signals, [_signal(a, n) for a in past for n in range(SIGNALS_AN_ALARM)])
            digests = {row["id"]: journal.digest(row["record"]) for row in rows}
            journal.append(connection, journal.read_head(connection), entries, digests)
    if store.is_shared:
        with store.write() as connection:
            connection.exec_driver_sql("ANALYZE")


def _alarm(n: int, device: int, at: datetime) -> Alarm:
    return Alarm(
        id=f"{n:023x}",
        subject=f"device:P-{device}",
        device=f"P-{device}",
        category="emergency",
        condition="panic",
        title="Panic alarm",
        place=Place(building=f"Hall {device // 10}", room=str(device)),
        priority=1,
        state="cleared",
        raised_at=at,
        last_at=at,
        cleared_at=at,
        cad_number=f"25{n:06d}",
        units=(Unit("236", at, at, at),),
        notes=(
            Note(at, "operator", "Knocked by a bicycle." if device % 1000 == 321 else "Pressed by mistake."),
        ),
        dispositions=("accidental_press",),
    )


def _signal(alarm: Alarm, n: int) -> Row:
    texts = dict.fromkeys(("detail", "flags"), "") | {
        "feed": "api",
        "condition": "panic",
        "outcome": "joined",
    }
    where = {"address": alarm.subject, "device": alarm.device, "alarm": alarm.id}
    return {"id": f"{alarm.id}{n}", "at": alarm.raised_at, "active": True, "raw": b"{}", **texts, **where}


def _page_time(client: httpx.Client, path: str) -> float:
    start = time.perf_counter()
    client.get(path).raise_for_status()
    return (time.perf_counter() - start) * 1000


def _measure(server: Server) -> dict[str, float]:
    server.wait_until_idle()
    url, headers = f"http://127.0.0.1:{server.web_port}", {"authorization": f"Bearer {server.token}"}
    with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60) as client:
        pages = {
            name: statistics.median(_page_time(client, path) for _ in range(41))
            for name, path in PAGES.items()
        }
    return {
        "Press to workstation": statistics.median(uvloop.run(press_times(server, "HTTP", count(1)))),
        **pages,
    }


def median_times(devices: int, database: str | None) -> dict[str, float]:
    with serve(devices, database, fill=partial(_fill, devices)) as server:
        return _measure(server)
