"""Durable signals a second, and the time from a press to the workstation's socket.

Every signal is a panic from a different listed device, so each makes a new alarm and CAD event.
"""

import argparse
import asyncio
import json
import os
import statistics
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager
from itertools import count, islice

import uvloop
from websockets.asyncio.client import ClientConnection, connect

from adapters.transports.dc09.framing import wrap
from benchmarks.server import ACCOUNT, Server, serve

CLIENTS = 16
PRESSES = 300

Press = Callable[[int], Awaitable[None]]


@asynccontextmanager
async def sender(server: Server, route: str) -> AsyncIterator[Press]:
    """One connection, which waits for each acknowledgment before it sends again."""
    reader, writer = await asyncio.open_connection(
        "127.0.0.1", server.web_port if route == "HTTP" else server.dc09_port
    )

    async def by_dc09(n: int) -> None:
        writer.write(wrap(f'"SIA-DCS"{n % 9999 + 1:04d}L0#{ACCOUNT}[#{ACCOUNT}|Nri1/PA{n}]'.encode()))
        if b'"ACK"' not in await reader.readuntil(b"\r"):
            raise SystemExit("A frame was refused.")

    async def by_http(n: int) -> None:
        body = f'{{"device": "P-{n}", "condition": "panic"}}'
        head = f"POST /api/v1/signals HTTP/1.1\r\nHost: alarmd\r\nAuthorization: Bearer {server.token}\r\n"
        writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        if not (await reader.readuntil(b"}")).startswith(b"HTTP/1.1 202"):
            raise SystemExit("A request was refused.")

    yield by_http if route == "HTTP" else by_dc09
    writer.close()


def workstation(server: Server) -> connect:
    headers = {"Authorization": f"Bearer {server.token}"}
    url = f"ws://127.0.0.1:{server.web_port}/api/v1/stream"
    return connect(url, additional_headers=headers, proxy=None, max_size=None)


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


async def throughput(server: Server, route: str, devices: Iterator[int], signals: int) -> str:
    waiting, before = islice(devices, signals), server.cad_events()

    async def client() -> None:
        async with sender(server, route) as press:
            for n in waiting:
                await press(n)

    async def watch(screen: ClientConnection) -> None:
        async for _ in screen:
            pass

    async with workstation(server) as screen:
        await screen.recv()
        watching, start = asyncio.create_task(watch(screen)), time.perf_counter()
        await asyncio.gather(*(client() for _ in range(CLIENTS)))
        seconds = time.perf_counter() - start
    await watching
    stored = server.cad_events() - before
    if stored != signals:
        raise SystemExit(f"{signals} were acknowledged, and {stored} are in the database.")
    return f"{signals / seconds:,.0f} a second"


def disk(server: Server) -> str:
    times = []
    with (server.folder / "probe").open("wb", buffering=0) as file:
        for _ in range(200):
            start = time.perf_counter()
            file.write(bytes(4096))
            os.fsync(file.fileno())
            times.append((time.perf_counter() - start) * 1000)
    return f"median {statistics.median(times):.2f} ms"


async def measure(server: Server, signals: int) -> None:
    devices = count(1)
    print(f"One synced write on this disk: {disk(server)}")
    for route in ("DC-09", "HTTP"):
        print(f"Press to workstation, {route}: {summary(await press_times(server, route, devices))}")
    for route in ("DC-09", "HTTP"):
        rate = await throughput(server, route, devices, signals)
        print(f"Durable new alarms, {route}, {CLIENTS} senders: {rate}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--signals", type=int, default=10_000, help="for each route")
    parser.add_argument("--database", help="the URL of an empty PostgreSQL database; else SQLite")
    options = parser.parse_args()
    with serve(2 * (options.signals + PRESSES), options.database) as server:
        uvloop.run(measure(server, options.signals))


if __name__ == "__main__":
    main()
