"""Durable signals a second, and the time from a press to the workstation's socket.

Every signal is a panic from a different listed device, so each makes a new alarm and CAD event.
"""

import asyncio
import json
import sqlite3
import statistics
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing
from functools import partial
from itertools import islice
from tempfile import TemporaryDirectory

from websockets.asyncio.client import ClientConnection, connect

from adapters.transports.dc09.framing import wrap
from benchmarks.posting import Press, posting, rate
from benchmarks.server import ACCOUNT, Server

PRESSES = 300


@asynccontextmanager
async def sender(server: Server, route: str) -> AsyncIterator[Press]:
    """One connection, which waits for each acknowledgment before it sends again."""
    if route == "HTTP":
        body = '{{"device": "P-{0}", "condition": "panic", "id": "{0}"}}'.format
        async with posting(server.web_port, "/api/v1/signals", body, server.token) as post:
            yield post
        return
    reader, writer = await asyncio.open_connection("127.0.0.1", server.dc09_port)

    async def by_dc09(n: int) -> None:
        writer.write(wrap(f'"SIA-DCS"{n % 9999 + 1:04d}L0#{ACCOUNT}[#{ACCOUNT}|Nri1/PA{n}]'.encode()))
        if b'"ACK"' not in await reader.readuntil(b"\r"):
            raise SystemExit("A frame was refused.")

    yield by_dc09
    writer.close()


def workstation(server: Server) -> connect:
    headers = {"Authorization": f"Bearer {server.token}"}
    url = f"ws://127.0.0.1:{server.web_port}/api/v1/stream"
    return connect(url, additional_headers=headers, proxy=None, max_size=None, close_timeout=0.5)


async def shown(screen: ClientConnection, device: str) -> float:
    while (alarm := json.loads(await screen.recv()).get("alarm", {})).get("device") != device or not alarm[
        "cad_number"
    ]:
        pass
    return time.perf_counter()


async def press_times(server: Server, route: str, devices: Iterator[int], pause: float = 0.01) -> list[float]:
    times = []
    async with sender(server, route) as press, workstation(server) as screen:
        await screen.recv()
        for n in islice(devices, PRESSES):
            await asyncio.sleep(pause)
            arrival, start = asyncio.create_task(shown(screen, f"P-{n}")), time.perf_counter()
            await press(n)
            times.append((await arrival - start) * 1000)
    return times


def summary(times: list[float]) -> str:
    slow = statistics.quantiles(times, n=100)[98]
    return f"median {statistics.median(times):.1f} ms, 99th percentile {slow:.1f} ms"


async def throughput(server: Server, route: str, devices: Iterator[int], signals: int) -> float:
    before = server.cad_events()
    per_second = await rate(partial(sender, server, route), islice(devices, signals), signals)
    if (stored := server.cad_events() - before) != signals:
        raise SystemExit(f"{signals} were acknowledged, and {stored} are in the database.")
    return per_second


def disk_commit() -> float:
    """The median, in ms, of a one-row commit to SQLite with alarmd's sync settings, at the presses' pace."""
    times = []
    with (
        TemporaryDirectory(prefix=".bench-", dir=".") as folder,
        closing(sqlite3.connect(f"{folder}/db")) as db,
    ):
        db.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE t (x)")
        for _ in range(PRESSES):
            time.sleep(0.01)
            start = time.perf_counter()
            with db:
                db.execute("INSERT INTO t VALUES (zeroblob(200))")
            times.append((time.perf_counter() - start) * 1000)
    return statistics.median(times)
