"""A large site with a long past, against one a tenth of its size."""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import datetime, timedelta
from functools import partial
from itertools import count, islice

import httpx
import uvloop

from alarmd.alarms import Alarm, Note, Place, Unit
from alarmd.helpers.clock import system_clock
from alarmd.readiness import evidence
from alarmd.rules.change import Entry
from alarmd.store import Row, Store, alarms, insert, journal, tables
from benchmarks.server import Server, serve
from benchmarks.signals import press_times

SIGNALS_A_DEVICE = 20
SIGNALS_AN_ALARM = 5
_AT_ONCE = 5000
_TURNS = 101
# Each search has the same matches at either size.
PAGES = {
    "Desk": "/",
    "Idle desk, its picture": "/api/v1/shift",
    "Health": "/health",
    "Readiness, API": "/api/v1/readiness",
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
    with store.write() as connection:
        # Nine devices in ten have been proven.
        proofs = [(f"P-{n}", "check_in", now) for n in range(1, devices + 1) if n % 10]
        evidence.publish(connection, evidence.News(proofs=proofs))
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


def _client(server: Server) -> httpx.Client:
    url, headers = f"http://127.0.0.1:{server.web_port}", {"authorization": f"Bearer {server.token}"}
    return httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60)


def median_times(database: Callable[[], str | None]) -> Iterator[tuple[str, float, float]]:
    """Each measure at the smaller site and the larger. They take turns, since the machine's speed drifts."""
    with ExitStack() as stack:
        servers = [stack.enter_context(serve(n, database(), fill=partial(_fill, n))) for n in (5_000, 50_000)]
        for server in servers:
            server.wait_until_idle()
        clients = [stack.enter_context(_client(server)) for server in servers]
        for name, path in PAGES.items():
            yield name, *_medians([[_page_time(client, path) for client in clients] for _ in range(_TURNS)])
        devices = count(1)
        presses = [
            [statistics.median(uvloop.run(press_times(s, "HTTP", islice(devices, 10)))) for s in servers]
            for _ in range(30)
        ]
        yield "Press to workstation", *_medians(presses)


def _medians(pairs: list[list[float]]) -> tuple[float, float]:
    return statistics.median(pair[0] for pair in pairs), statistics.median(pair[1] for pair in pairs)
